"""All that the rest of the package may take from the private modules of `core`."""

# ruff: noqa: F401

from mmc.core._cells import CELL, MAX_CELLS, CellKernel
from mmc.core._centres import Centres
from mmc.core._gaussian import GaussianFeatures
from mmc.core._hierarchy import cut_linkage
from mmc.core._isolation import IsolationCells, check_psi_fits
from mmc.core._kernel import Kernel
from mmc.core._steps import Clustering, assign_to_seeds, refine, seeds_from_tree
from mmc.core._tree import SpanningTree
