"""Mass and confidence on the tissue."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from numpy.typing import NDArray

from mmc import _anndata
from mmc._runtime.checks import listing
from mmc.pl._colors import MISSING
from mmc.pl._figure import Drawn, GivenAxes, finish, panels
from mmc.pl._order import anatomical_order
from mmc.pl._stored import stored_domains
from mmc.pl._tissue import Section, panel_size, sections_of


def mass(
    adata: _anndata.Container,
    key: str = "mmc",
    *,
    groups: str | Sequence[str] | None = None,
    cmap: str = "viridis",
    image: bool = True,
    size: float = 1.0,
    spatial_key: str | None = None,
    library_key: str | None = None,
    table_key: str | None = None,
    ax: GivenAxes = None,
    show: bool | None = None,
) -> Drawn:
    """Draw each spot's mass with respect to each domain, on one colour scale.

    Parameters
    ----------
    adata
        An AnnData or a SpatialData.
    key
        The result of :func:`mmc.tl.cluster`.
    groups
        The domains to draw, with a panel for each in each section. By default, all.
    cmap
        The name of a Matplotlib colour map.
    image, size, spatial_key, library_key, table_key, ax, show
        As in :func:`domains`.

    Returns
    -------
    The axes (a list, if there are several), or None if the figure was shown.
    """
    adata = _anndata.table(adata, table_key)
    _, columns = stored_domains(adata, key)
    masses = _anndata.embedding(adata, f"{key}_mass")
    labels = _anndata.column(adata, key)
    sections = sections_of(adata, key, spatial_key, library_key, image)
    column_of = dict(zip(map(str, labels.categories), columns, strict=True))
    if groups is None:
        groups = labels.categories[anatomical_order(labels, sections)]
    names = [str(name) for name in np.atleast_1d(groups)]
    if not names or not set(names) <= set(column_of):
        raise ValueError(f"`groups` is {names}. Choose from {listing(column_of)}.")
    maps = {f"domain {name}": masses[:, column_of[name]] for name in names}
    top = max(float(values.max()) for values in maps.values())
    return finish(_draw_maps(ax, sections, maps, "mass", top, cmap, size), show, ax)


def confidence(
    adata: _anndata.Container,
    key: str = "mmc",
    *,
    cmap: str = "viridis",
    image: bool = True,
    size: float = 1.0,
    spatial_key: str | None = None,
    library_key: str | None = None,
    table_key: str | None = None,
    ax: GivenAxes = None,
    show: bool | None = None,
) -> Drawn:
    """Draw how sure each spot's label is, from 0 to 1, with a panel for each section.

    Parameters
    ----------
    adata, key, cmap, image, size, spatial_key, library_key, table_key, ax, show
        As in :func:`mass`.

    Returns
    -------
    The axes (a list, if there are several), or None if the figure was shown.
    """
    adata = _anndata.table(adata, table_key)
    if f"{key}_confidence" not in adata.obs.columns:
        _anndata.result(adata, key)
    maps = {key: _anndata.numbers(adata, f"{key}_confidence")}
    sections = sections_of(adata, key, spatial_key, library_key, image)
    return finish(_draw_maps(ax, sections, maps, "confidence", 1.0, cmap, size), show, ax)


def _draw_maps(
    given: GivenAxes,
    sections: list[Section],
    maps: dict[str, NDArray],
    quantity: str,
    top: float,
    cmap: str,
    size: float,
) -> list[Axes]:
    scale = ScalarMappable(Normalize(0, top), colormaps[cmap].with_extremes(bad=MISSING))
    n_columns = len(sections) if len(sections) > 1 and len(maps) > 1 else 4
    n_panels = len(maps) * len(sections)
    width, height = panel_size(sections, legend_inches=0.9 / min(n_columns, n_panels))
    shrink = 0.75 if n_panels > 3 else 1
    axes = panels(given, (shrink * width, shrink * height), n_panels, n_columns)
    remaining = iter(axes)
    for title, values in maps.items():
        rgba = scale.to_rgba(values)
        for section in sections:
            section.draw(next(remaining), rgba, title, size)
    shrink = 0.8 / -(-n_panels // n_columns)
    beside = axes[0] if len(axes) == 1 else axes  # tight_layout cannot place a bar beside a list
    axes[0].figure.colorbar(scale, ax=beside, label=quantity, shrink=shrink, pad=0.02)
    return axes
