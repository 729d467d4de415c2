"""From an embedding to named tissue domains, and tables of them."""

from mmc.tl._annotate import annotate
from mmc.tl._cluster import cluster
from mmc.tl._composition import composition
from mmc.tl._cut import cut
from mmc.tl._markers import markers
from mmc.tl._rename import rename
from mmc.tl._transfer import transfer

__all__ = ["annotate", "cluster", "composition", "cut", "markers", "rename", "transfer"]
