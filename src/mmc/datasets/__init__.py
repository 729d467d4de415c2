"""Readers for the instruments' output, data to try mmc on, and files for Loupe Browser."""

from mmc.datasets._dlpfc import DLPFC_SECTIONS, dlpfc
from mmc.datasets._loupe import write_loupe
from mmc.datasets._read import read
from mmc.datasets._simulated import simulated_cortex
from mmc.datasets._space_ranger import read_space_ranger

__all__ = [
    "DLPFC_SECTIONS",
    "dlpfc",
    "read",
    "read_space_ranger",
    "simulated_cortex",
    "write_loupe",
]
