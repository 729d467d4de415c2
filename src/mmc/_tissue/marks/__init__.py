"""From some labelled spots to labels for all. Start at `annotate.py` or `transfer.py`."""
