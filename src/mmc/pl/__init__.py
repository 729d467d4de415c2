"""Figures of what `mmc.tl` wrote. Nothing here clusters."""

from mmc.pl._benchmark import benchmark
from mmc.pl._compare import compare
from mmc.pl._composition import composition
from mmc.pl._confusion import confusion
from mmc.pl._domains import domains
from mmc.pl._dot_grids import contacts, enrichment
from mmc.pl._explore import explore
from mmc.pl._hierarchy import hierarchy, n_clusters
from mmc.pl._layers import layers
from mmc.pl._mass import confidence, mass
from mmc.pl._trends import trends

__all__ = [
    "benchmark",
    "compare",
    "composition",
    "confidence",
    "confusion",
    "contacts",
    "domains",
    "enrichment",
    "explore",
    "hierarchy",
    "layers",
    "mass",
    "n_clusters",
    "trends",
]
