"""From an embedding to named tissue domains, and measurements of them."""

from typing import TYPE_CHECKING

from mmc._runtime.exports import lazy_exports

if TYPE_CHECKING:
    from mmc.tl._annotate import annotate
    from mmc.tl._cluster import cluster
    from mmc.tl._compare import compare
    from mmc.tl._composition import composition
    from mmc.tl._contacts import contacts
    from mmc.tl._cut import cut
    from mmc.tl._depth import depth
    from mmc.tl._distance import distance
    from mmc.tl._enrichment import enrichment
    from mmc.tl._markers import markers
    from mmc.tl._regions import regions
    from mmc.tl._rename import rename
    from mmc.tl._scales import scales
    from mmc.tl._transfer import transfer
    from mmc.tl._trends import trends

__all__ = [
    "annotate",
    "cluster",
    "compare",
    "composition",
    "contacts",
    "cut",
    "depth",
    "distance",
    "enrichment",
    "markers",
    "regions",
    "rename",
    "scales",
    "transfer",
    "trends",
]
__getattr__, __dir__ = lazy_exports(__name__, **{name: f"_{name}" for name in __all__})
