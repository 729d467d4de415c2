"""Numbers on the tissue, on one colour scale."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from numpy.typing import NDArray

from mmc.pl._colors import MISSING
from mmc.pl._figure import AS_TYPED, GivenAxes, panels
from mmc.pl._tissue import DrawnSection, Names
from mmc.pl._view import View, titles_for

# A few extreme spots would otherwise leave one colour for all the others.
_TOP_QUANTILE = 0.995


class ValueMap(NamedTuple):
    """A title, a value for each spot, and the domains that may be outlined or named on it."""

    subject: str
    values: NDArray
    codes: list[int]


class Shades(NamedTuple):
    """What the colours measure, between which values, and the labels and lines that go on top."""

    quantity: str
    limits: tuple[float, float]
    cmap: str
    labels: pd.Categorical | None
    line_colors: Mapping[int, str]


def draw_maps(
    given: GivenAxes,
    sections: list[DrawnSection],
    maps: list[ValueMap],
    shades: Shades,
    view: View,
    title: Names,
    ncols: int | None,
) -> list[Axes]:
    view = replace(view, alpha=1) if view.alpha is None else view
    sections = view.framed(sections)
    titles = titles_for(title, [(s, drawn.subject, True) for drawn in maps for s in sections])
    colors = colormaps.get_cmap(shades.cmap).with_extremes(bad=MISSING)
    scale = ScalarMappable(Normalize(*shades.limits), colors)
    if ncols is None:
        ncols = len(sections) if len(sections) > 1 and len(maps) > 1 else 4
    width, height = view.panel_size(sections, 0.9 / max(1, min(ncols, len(titles))))
    shrink = 0.75 if len(titles) > 3 else 1
    axes = panels(given, (shrink * width, shrink * height), len(titles), ncols)
    labels = shades.labels
    regions = [None if labels is None else view.regions(s, labels.codes) for s in sections]
    remaining = iter(zip(axes, titles, strict=True))
    for drawn in maps:
        rgba = scale.to_rgba(drawn.values)
        names = {} if labels is None else {c: str(labels.categories[c]) for c in drawn.codes}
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
        is_cut = any((drawn.values > shades.limits[1]).any() for drawn in maps)
        bar: Any = {"shrink": shrink, "pad": 0.02, "extend": "max" if is_cut else "neither"}
        axes[0].figure.colorbar(scale, ax=beside, **bar).set_label(shades.quantity, **AS_TYPED)
    return axes


def shades_for(name: str, values: NDArray, cmap: str | None) -> Shades:
    """Choose a scale for a measurement. One with both signs is centred on 0."""
    if not len(known := values[np.isfinite(values)]):
        raise ValueError(f"{name!r} has no value in the spots that are drawn.")
    low, high = float(known.min()), float(np.quantile(known, _TOP_QUANTILE))
    high = high if high > low else max(float(known.max()), low + 1)
    if is_signed := low < 0 < high:
        low, high = min(low, -high), max(high, -low)
    return Shades(name, (low, high), cmap or ("RdBu_r" if is_signed else "viridis"), None, {})
