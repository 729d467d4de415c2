"""Other programs' files, in and out."""

from mmc.io._loupe import write_loupe
from mmc.io._read import read, read_space_ranger

__all__ = ["read", "read_space_ranger", "write_loupe"]
