"""One module for each producer of data. `registry.py` lists them, and says how to add one."""
