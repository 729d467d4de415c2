"""Mass and confidence on the tissue."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from numpy.typing import NDArray

from mmc._anndata.columns import column, numeric_column
from mmc._anndata.containers import Container, table_of
from mmc._anndata.matrices import read_embedding
from mmc._anndata.stored import result_record
from mmc.pl._colors import MISSING, domain_colors
from mmc.pl._figure import Drawn, GivenAxes, Save, file_for, finish, panels
from mmc.pl._order import listing_order
from mmc.pl._stored import stored_domains
from mmc.pl._tissue import DrawnSection, Names, chosen_codes, sections_of
from mmc.pl._view import Crop, Flip, Units, View, titles_for


class _ValueMap(NamedTuple):
    """A title, a value for each spot, and the domains that may be outlined or named on it."""

    subject: str
    values: NDArray
    codes: list[int]


class _Shades(NamedTuple):
    """What the colours measure, up to which value, and the labels and lines that go on top."""

    quantity: str
    top: float
    cmap: str
    labels: pd.Categorical
    line_colors: Mapping[int, str]


def mass(
    adata: Container,
    key: str = "mmc",
    *,
    groups: Names = None,
    cmap: str = "viridis",
    palette: Any = None,
    alpha: float | None = None,
    outline: bool = False,
    legend_loc: str | None = "right margin",
    title: Names = None,
    ncols: int | None = None,
    library_id: Names = None,
    crop: Crop = None,
    flip: Flip = None,
    scale_bar: bool | float | None = None,
    microns_per_unit: Units = None,
    image: bool = True,
    size: float = 1.0,
    spatial_key: str | None = None,
    library_key: str | None = None,
    table_key: str | None = None,
    ax: GivenAxes = None,
    show: bool | None = None,
    save: Save = None,
    dpi: float | None = None,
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
    palette, outline
        With `outline`, a line is drawn around the domains: white, or in this palette's colours.
    legend_loc
        ``"on data"`` writes the domains' names on them. None leaves the colour bar out.
    title, alpha, ncols, library_id, crop, flip, scale_bar, microns_per_unit, image, size
        As in :func:`domains`.
    spatial_key, library_key, table_key, ax, show, save, dpi
        As in :func:`domains`.

    Returns
    -------
    The axes (a list, if there are several), or None if the figure was shown.

    Examples
    --------
    >>> adata = mmc.datasets.simulated_cortex()
    >>> mmc.pp.spatial_pca(adata)
    >>> mmc.tl.cluster(adata, 4)
    >>> [ax.get_title() for ax in mmc.pl.mass(adata, groups=["0", "3"], show=False)]
    ['domain 0', 'domain 3']
    """
    adata, file = table_of(adata, table_key), file_for(save, "mass", dpi)
    view = View(size, alpha, outline, legend_loc, crop, flip, scale_bar, microns_per_unit)
    _, columns = stored_domains(adata, key)
    masses, labels = read_embedding(adata, f"{key}_mass"), column(adata, key)
    sections = sections_of(adata, key, spatial_key, library_key, image, library_id)
    codes = chosen_codes(groups, labels)
    if groups is None:
        codes = listing_order(adata, key, sections, view.directions).codes
    names = [str(name) for name in labels.categories]
    maps = [_ValueMap(f"domain {names[c]}", np.asarray(masses[:, columns[c]]), [c]) for c in codes]
    top = max(float(drawn.values.max()) for drawn in maps)
    shades = _Shades("mass", top, cmap, labels, _line_colors(adata, key, palette))
    return finish(_draw_maps(ax, sections, maps, shades, view, title, ncols), show, ax, file, dpi)


def confidence(
    adata: Container,
    key: str = "mmc",
    *,
    groups: Names = None,
    cmap: str = "viridis",
    palette: Any = None,
    alpha: float | None = None,
    outline: bool = False,
    legend_loc: str | None = "right margin",
    title: Names = None,
    ncols: int | None = None,
    library_id: Names = None,
    crop: Crop = None,
    flip: Flip = None,
    scale_bar: bool | float | None = None,
    microns_per_unit: Units = None,
    image: bool = True,
    size: float = 1.0,
    spatial_key: str | None = None,
    library_key: str | None = None,
    table_key: str | None = None,
    ax: GivenAxes = None,
    show: bool | None = None,
    save: Save = None,
    dpi: float | None = None,
) -> Drawn:
    """Draw how sure each spot's label is, from 0 to 1, with a panel for each section.

    Parameters
    ----------
    adata, key
        An AnnData or a SpatialData, and a result of :func:`mmc.tl.cluster` or
        :func:`mmc.tl.transfer` in it.
    groups
        The domains whose spots to colour. The others are grey.
    cmap
        The name of a Matplotlib colour map.
    palette, outline
        With `outline`, a line is drawn around the domains: white, or in this palette's colours.
    legend_loc
        ``"on data"`` writes the domains' names on them. None leaves the colour bar out.
    title, alpha, ncols, library_id, crop, flip, scale_bar, microns_per_unit, image, size
        As in :func:`domains`.
    spatial_key, library_key, table_key, ax, show, save, dpi
        As in :func:`domains`.

    Returns
    -------
    The axes (a list, if there are several), or None if the figure was shown.

    Examples
    --------
    >>> adata = mmc.datasets.simulated_cortex()
    >>> mmc.pp.spatial_pca(adata)
    >>> mmc.tl.cluster(adata, 4)
    >>> mmc.pl.confidence(adata, outline=True, title="How sure?", show=False).get_title()
    'How sure?'
    """
    adata, file = table_of(adata, table_key), file_for(save, "confidence", dpi)
    view = View(size, alpha, outline, legend_loc, crop, flip, scale_bar, microns_per_unit)
    if f"{key}_confidence" not in adata.obs.columns:
        result_record(adata, key)
    values, labels = numeric_column(adata, f"{key}_confidence"), column(adata, key)
    codes = chosen_codes(groups, labels)
    maps = [_ValueMap(key, np.where(np.isin(labels.codes, codes), values, np.nan), codes)]
    sections = sections_of(adata, key, spatial_key, library_key, image, library_id)
    shades = _Shades("confidence", 1.0, cmap, labels, _line_colors(adata, key, palette))
    return finish(_draw_maps(ax, sections, maps, shades, view, title, ncols), show, ax, file, dpi)


def _line_colors(adata: AnnData, key: str, palette: Any) -> dict[int, str]:
    return {} if palette is None else dict(enumerate(domain_colors(adata, key, palette)))


def _draw_maps(
    given: GivenAxes,
    sections: list[DrawnSection],
    maps: list[_ValueMap],
    shades: _Shades,
    view: View,
    title: Names,
    ncols: int | None,
) -> list[Axes]:
    view = replace(view, alpha=1) if view.alpha is None else view
    sections = view.framed(sections)
    titles = titles_for(title, [(s, drawn.subject, True) for drawn in maps for s in sections])
    colors = colormaps.get_cmap(shades.cmap).with_extremes(bad=MISSING)
    scale = ScalarMappable(Normalize(0, shades.top), colors)
    if ncols is None:
        ncols = len(sections) if len(sections) > 1 and len(maps) > 1 else 4
    width, height = view.panel_size(sections, 0.9 / max(1, min(ncols, len(titles))))
    shrink = 0.75 if len(titles) > 3 else 1
    axes = panels(given, (shrink * width, shrink * height), len(titles), ncols)
    regions = [view.regions(section, shades.labels.codes) for section in sections]
    remaining = iter(zip(axes, titles, strict=True))
    for drawn in maps:
        rgba = scale.to_rgba(drawn.values)
        names = {code: str(shades.labels.categories[code]) for code in drawn.codes}
        lines = {code: shades.line_colors.get(code, "white") for code in drawn.codes}
        for section, areas in zip(sections, regions, strict=True):
            axis, (text, style) = next(remaining)
            view.draw(axis, section, rgba)
            axis.set_title(text, **style)
            view.mark(axis, areas, names, lines)
    if view.legend_loc not in (None, "none"):
        shrink = 0.8 / -(-len(axes) // ncols)
        # tight_layout cannot place a bar beside a list.
        beside = axes[0] if len(axes) == 1 else axes
        axes[0].figure.colorbar(scale, ax=beside, label=shades.quantity, shrink=shrink, pad=0.02)
    return axes
