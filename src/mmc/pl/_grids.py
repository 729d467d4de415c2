"""Domains against their neighbours, and against other labels, as grids of dots."""

from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from mmc import tl
from mmc._anndata.columns import column
from mmc._anndata.containers import Container, table_of
from mmc.pl._figure import AS_TYPED, Drawn, Save, file_for, finish, legend, panels
from mmc.pl._order import listing_order
from mmc.pl._tissue import sections_if_placed

_CELL_INCHES, _LETTER_INCHES = 0.24, 0.075
_MOST_LOG2 = 3.0


def contacts(
    adata: Container,
    key: str = "mmc",
    *,
    connectivity_key: str | None = None,
    spatial_key: str | None = None,
    library_key: str | None = None,
    table_key: str | None = None,
    ax: Axes | None = None,
    show: bool | None = None,
    save: Save = None,
    dpi: float | None = None,
) -> Drawn:
    """Draw the table of :func:`mmc.tl.contacts`, with the sections added up.

    A dot's area is the share of the row's contacts that are with the column. It is red if that is
    more than their sizes predict.

    Parameters
    ----------
    adata, key, connectivity_key
        As in :func:`mmc.tl.contacts`.
    spatial_key, library_key, table_key, ax, show, save, dpi
        As in :func:`domains`.

    Returns
    -------
    The axes, or None if the figure was shown.

    Examples
    --------
    >>> adata = mmc.datasets.simulated_cortex()
    >>> len(mmc.pl.contacts(adata, "ground_truth", show=False).collections[0].get_offsets())
    12
    """
    file, adata = file_for(save, "contacts", dpi), table_of(adata, table_key)
    keys: Any = {"spatial_key": spatial_key, "library_key": library_key}
    table = tl.contacts(adata, key=key, connectivity_key=connectivity_key, **keys)
    if not table["contacts"].any():
        raise ValueError(f"No two domains of obs[{key!r}] touch, so there is nothing to draw.")
    sums = table.groupby(["domain", "neighbour"], observed=True)[["contacts", "expected"]].sum()
    order = _in_order(adata, key, spatial_key, library_key)
    counts, expected = (sums[name].unstack().loc[order, order] for name in sums)
    ratios = np.log2((counts + 0.5) / (expected + 0.5))
    axis = _draw_grid(
        ax, counts.div(counts.sum(axis=1), axis=0), ratios, "share of the\nrow's contacts"
    )
    _label(axis, "neighbour", key)
    return finish([axis], show, ax, file, dpi)


def enrichment(
    adata: Container,
    of: str,
    *,
    key: str = "mmc",
    spatial_key: str | None = None,
    library_key: str | None = None,
    table_key: str | None = None,
    ax: Axes | None = None,
    show: bool | None = None,
    save: Save = None,
    dpi: float | None = None,
) -> Drawn:
    """Draw the table of :func:`mmc.tl.enrichment`.

    A dot's area is the label's share of the domain. It is red if that is more than expected. Labels
    are sorted by the domain in which they are most enriched.

    Parameters
    ----------
    adata, of, key
        As in :func:`mmc.tl.enrichment`.
    spatial_key, library_key, table_key, ax, show, save, dpi
        As in :func:`domains`.

    Returns
    -------
    The axes, or None if the figure was shown.

    Examples
    --------
    >>> adata = mmc.datasets.simulated_cortex()
    >>> adata.obs["cell_type"] = np.where(adata.obs["ground_truth"] == "WM", "glia", "neuron")
    >>> ax = mmc.pl.enrichment(adata, "cell_type", key="ground_truth", show=False)
    >>> [label.get_text() for label in ax.get_xticklabels()]
    ['neuron', 'glia']
    """
    file, adata = file_for(save, "enrichment", dpi), table_of(adata, table_key)
    table = tl.enrichment(adata, of, key=key, spatial_key=spatial_key, library_key=library_key)
    shares, ratios = (
        table.pivot(index="domain", columns="label", values=v) for v in ("share", "log2_ratio")
    )
    rows = [
        name for name in _in_order(adata, key, spatial_key, library_key) if name in shares.index
    ]
    columns = ratios.columns[np.argsort(ratios.loc[rows].to_numpy().argmax(axis=0), kind="stable")]
    axis = _draw_grid(
        ax, shares.loc[rows, columns], ratios.loc[rows, columns], "share of\nthe domain"
    )
    _label(axis, of, key)
    return finish([axis], show, ax, file, dpi)


def _in_order(
    adata: AnnData, key: str, spatial_key: str | None, library_key: str | None
) -> list[Any]:
    order = listing_order(adata, key, sections_if_placed(adata, key, spatial_key, library_key))
    return column(adata, key).categories[order.codes].tolist()


def _draw_grid(given: Axes | None, shares: pd.DataFrame, ratios: pd.DataFrame, title: str) -> Axes:
    rows, columns = ([str(name) for name in names] for names in shares.axes)
    left, below = (_LETTER_INCHES * max(map(len, names)) for names in (rows, columns))
    width, height = (max(_CELL_INCHES * len(names), 1.6) for names in (columns, rows))
    (axis,) = panels(given, (left + width + 2.3, below + max(height, 2.6) + 0.6))
    largest = (72 * _CELL_INCHES * 0.95) ** 2
    y, x = np.nonzero(shares.to_numpy() > 0)
    sizes, colors = largest * shares.to_numpy()[y, x] + 2, ratios.to_numpy()[y, x]
    style: Any = {"edgecolors": "#555555", "linewidths": 0.3, "zorder": 3}
    dots = axis.scatter(
        x, y, sizes, colors, cmap="RdBu_r", vmin=-_MOST_LOG2, vmax=_MOST_LOG2, **style
    )
    is_short = max(map(len, columns)) < 3
    axis.set_xticks(
        range(len(columns)), columns, rotation=90 * (not is_short), size="small", **AS_TYPED
    )
    axis.set_yticks(range(len(rows)), rows, size="small", **AS_TYPED)
    axis.set(xlim=(-0.6, len(columns) - 0.4), ylim=(len(rows) - 0.4, -0.6))
    axis.grid(True, color="#eeeeee", linewidth=0.6)
    examples = [0.1, 0.5, 1.0]
    handles = [
        Line2D([], [], marker="o", ls="", color="grey", ms=np.sqrt(largest * s)) for s in examples
    ]
    beside: Any = {"loc": "upper left", "bbox_to_anchor": (1.02, 1), "labelspacing": 1.1}
    legend(
        axis, handles, [f"{s:.0%}" for s in examples], title=title, title_fontsize="small", **beside
    )
    shrink = min(0.4, 1.4 / height)
    bar = axis.figure.colorbar(
        dots, ax=axis, shrink=shrink, aspect=9, anchor=(0, 0), pad=0.02, extend="both"
    )
    bar.set_ticks([-2, 0, 2], labels=["1/4", "as expected", "4 times"], size="small")
    return axis


def _label(axis: Axes, across: str, down: str) -> None:
    axis.set_xlabel(across, **AS_TYPED)
    axis.set_ylabel(down, **AS_TYPED)
