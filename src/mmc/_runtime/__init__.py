"""How work is run and arguments are checked. Nothing here knows of clustering."""
