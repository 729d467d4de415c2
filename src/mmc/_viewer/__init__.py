"""The one viewer behind the notebook widget and the report."""
