"""The domains' shares of each section."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from mmc import _anndata
from mmc.pl._colors import domain_colors
from mmc.pl._figure import AS_TYPED, Drawn, finish, legend, panels

_MOST_NAMED = 60


def composition(
    adata: _anndata.Container,
    key: str = "mmc",
    *,
    groupby: str | None = None,
    library_key: str | None = None,
    table_key: str | None = None,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Drawn:
    """Draw a stacked bar for each section, from the table of :func:`mmc.tl.composition`.

    Parameters
    ----------
    adata
        An AnnData or a SpatialData.
    key
        A column of labels in ``obs``.
    groupby
        A column of ``obs`` with one value for each section, such as its condition. The sections of
        a group stand together, and are never pooled.
    library_key, table_key, ax, show
        As in :func:`domains`.

    Returns
    -------
    The axes, or None if the figure was shown.
    """
    adata = _anndata.table(adata, table_key)
    counts = _anndata.spots_by_section(adata, key, groupby, library_key)
    shares = counts.div(counts.sum(axis=1).clip(lower=1), axis=0)
    colors = domain_colors(adata, key, shares.shape[1])
    group_of, groups = pd.factorize(shares.index.get_level_values(0))
    places = np.arange(len(shares)) + 0.6 * group_of * (groupby is not None)

    (axis,) = panels(ax, (min(2.6 + 0.4 * places[-1], 16), 3.6))
    bottoms = 1 - shares.cumsum(axis=1)  # from the top down, as the legend reads
    bars = [
        axis.bar(places, shares[name], 0.85, bottoms[name], color=color)
        for name, color in zip(shares, colors, strict=True)
    ]
    named = slice(None if len(shares) <= _MOST_NAMED else 0)
    axis.set_xticks(
        places[named], shares.index.get_level_values(-1).astype(str)[named], rotation=90, **AS_TYPED
    )
    if groupby is not None:
        above = axis.secondary_xaxis("top")
        above.set_xticks(
            np.bincount(group_of, places) / np.bincount(group_of), groups.astype(str), **AS_TYPED
        )
        above.tick_params(length=0)
        above.spines["top"].set_visible(False)
    axis.set(ylim=(0, 1), ylabel="share of spots")
    axis.set_xlabel(shares.index.names[-1], **AS_TYPED)
    axis.yaxis.set_major_formatter(PercentFormatter(1))
    axis.spines[["top", "right"]].set_visible(False)
    axis.grid(False)
    legend(
        axis, bars, list(map(str, shares)), title=key, loc="center left", bbox_to_anchor=(1, 0.5)
    )
    return finish([axis], show, ax)
