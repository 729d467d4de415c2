"""Figures of what `mmc.tl` wrote. Nothing here clusters."""

from mmc.pl._benchmark import benchmark
from mmc.pl._composition import composition
from mmc.pl._confusion import confusion
from mmc.pl._domains import domains
from mmc.pl._hierarchy import hierarchy, n_clusters
from mmc.pl._layers import layers
from mmc.pl._mass import confidence, mass

__all__ = [
    "benchmark",
    "composition",
    "confidence",
    "confusion",
    "domains",
    "hierarchy",
    "layers",
    "mass",
    "n_clusters",
]
