"""The colours of labels that have none yet."""

from contextlib import suppress
from itertools import cycle, islice

from anndata import AnnData
from numpy.typing import NDArray

from mmc._anndata.colors import colors_by_name, spare_colors
from mmc._anndata.positions import read_sections
from mmc._anndata.provenance import keys_of
from mmc._inputs.labelled import Labelled
from mmc._tissue.color_contrast import arrange_colors
from mmc._tissue.domains.result import Domains
from mmc._tissue.space import Section


def new_colors(labels: NDArray, n_colors: int, sections: list[Section]) -> list[str]:
    return arrange_colors(list(islice(cycle(spare_colors(n_colors)), n_colors)), labels, sections)


def numbered_colors(found: Domains, sections: list[Section]) -> dict[str, str]:
    colors = new_colors(found.labels, found.mass.shape[1], sections)
    return {str(number): color for number, color in enumerate(colors)}


def colors_of(adata: AnnData, key: str) -> dict[str, str]:
    """Return the stored colours of a column, or else those that any plot of it would choose."""
    if stored := colors_by_name(adata, key):
        return stored
    tissue, sections = Labelled(adata, key, *keys_of(adata, key, None, None, quiet=True)), []
    # Marks are few and far apart, and keep their colours as more are added.
    if tissue.labels.notna().mean() > 0.5:
        with suppress(KeyError, ValueError):  # the positions only help to arrange them
            sections = read_sections(tissue.spots, tissue.spatial_key, tissue.library_key)
    names = [str(name) for name in tissue.labels.categories]
    return dict(zip(names, new_colors(tissue.labels.codes, len(names), sections), strict=True))
