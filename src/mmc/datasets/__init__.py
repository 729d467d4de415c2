"""Data to try mmc on."""

from mmc.datasets._dlpfc import DLPFC_SECTIONS, dlpfc
from mmc.datasets._simulated import simulated_cortex

# Released under these names, which therefore stay.
from mmc.io import read, read_space_ranger
from mmc.io._marks.loupe import write_loupe

__all__ = ["DLPFC_SECTIONS", "dlpfc", "simulated_cortex"]
__all__ += ["read", "read_space_ranger", "write_loupe"]
