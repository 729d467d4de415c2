"""From an embedding to domains. Start at `find`."""
