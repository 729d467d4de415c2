"""From expression to components that are smooth in space. Start at `embed`."""
