"""From an embedding to tissue domains, written into the AnnData."""

from mmc.tl._cluster import cluster
from mmc.tl._cut import cut

__all__ = ["cluster", "cut"]
