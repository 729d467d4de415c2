"""Marker genes across the ordered domains."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import NDArray
from scipy import sparse

from mmc import _anndata
from mmc._runtime.blocks import take_rows
from mmc._runtime.checks import listing
from mmc.pl._colors import domain_colors
from mmc.pl._figure import AS_TYPED, Drawn, finish, panels
from mmc.pl._order import anatomical_order
from mmc.pl._tissue import sections_if_placed

_SPOTS_PER_DOMAIN = 5000


def layers(
    adata: _anndata.Container,
    key: str = "mmc",
    *,
    genes: str | Sequence[str] | None = None,
    n_genes: int = 4,
    layer: str | None = None,
    gene_symbols: str | None = None,
    cmap: str = "Reds",
    spatial_key: str | None = None,
    library_key: str | None = None,
    table_key: str | None = None,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Drawn:
    """Draw marker genes across the domains, in anatomical order, to help you name them.

    Each gene runs from its lowest to its highest mean over the domains, with all sections
    pooled. Means come from up to 5,000 spots of each domain. Unless the data has negative
    values, they are corrected for the domain's sequencing depth.

    Parameters
    ----------
    adata
        An AnnData or a SpatialData.
    key
        The result of :func:`mmc.tl.cluster`, or any other column of labels in ``obs``.
    genes
        The genes to draw. By default, those that peak in each domain and stand out most
        against their spread over spots. This is a ranking, not a statistical test.
    n_genes
        How many genes to pick for each domain when `genes` is not given.
    layer
        The layer to read. By default the counts are found as in :func:`mmc.pp.spatial_pca`.
    gene_symbols
        A column of ``var`` that names the genes instead of ``var_names``.
    cmap
        The name of a Matplotlib colour map.
    spatial_key, library_key, table_key, ax, show
        As in :func:`domains`.

    Returns
    -------
    The axes, or None if the figure was shown.
    """
    adata = _anndata.table(adata, table_key)
    labels = _anndata.column(adata, key)
    order = anatomical_order(labels, sections_if_placed(adata, key, spatial_key, library_key))
    if len(order) < 2:
        raise ValueError(f"obs[{key!r}] has fewer than two domains, so no gene can mark one.")
    if not adata.n_vars:
        raise ValueError("This object has no genes to plot. Use one that holds the counts.")
    counts = _anndata.read_counts(adata, layer, stacklevel=None)
    names = counts.names(adata, gene_symbols)
    means, spread = _profiles(counts.X, labels, order)
    chosen = _markers(means, spread, n_genes) if genes is None else _positions(genes, names)
    shown = means[:, chosen] - means[:, chosen].min(axis=0)
    shown /= np.where(shown.any(axis=0), shown.max(axis=0), 1)

    (axis,) = panels(ax, (2.5 + 0.24 * len(chosen), 1.9 + 0.27 * len(order)))
    heat = axis.imshow(shown, cmap=cmap, vmin=0, vmax=1, aspect="auto", interpolation="nearest")
    axis.set_xticks(range(len(chosen)), names[chosen], rotation=90, fontsize="small", **AS_TYPED)
    axis.set_yticks(range(len(order)), labels.categories[order].astype(str), **AS_TYPED)
    axis.set_ylabel(key, **AS_TYPED)
    axis.grid(False)
    axis.tick_params(axis="y", length=8, width=8)
    colors = domain_colors(adata, key, len(labels.categories))
    for tick, code in zip(axis.yaxis.get_major_ticks(), order, strict=True):
        tick.tick1line.set_markeredgecolor(colors[code])
    bar = axis.figure.colorbar(heat, ax=axis, ticks=[0, 1], pad=0.02, label="mean expression")
    bar.set_ticklabels(["lowest", "highest"])
    return finish([axis], show, ax)


def _profiles(
    values: _anndata.Matrix, labels: pd.Categorical, order: list[int]
) -> tuple[NDArray, NDArray]:
    """Return each domain's mean of each gene, and each gene's spread within domains."""
    rng = np.random.default_rng(0)
    moments, is_scaled = [], False
    for code in order:
        rows = rng.permutation(np.flatnonzero(labels.codes == code))[:_SPOTS_PER_DOMAIN]
        block = sparse.csr_array(take_rows(values, np.sort(rows)).astype(np.float64))
        is_scaled |= bool((block.data < 0).any())
        moments.append([block.mean(axis=0), block.power(2).mean(axis=0)])
    means, squares = np.nan_to_num(moments).transpose(1, 0, 2)
    deviations = np.sqrt(np.maximum(squares - means**2, 0))
    depth = means.sum(axis=1, keepdims=True)
    if not is_scaled:
        depth[depth == 0] = 1
        means, deviations = means / depth, deviations / depth
    return means, np.sqrt((deviations**2).mean(axis=0))


def _markers(means: NDArray, spread: NDArray, n_genes: int) -> list[int]:
    if n_genes < 1:
        raise ValueError(f"`n_genes` must be 1 or more, not {n_genes}.")
    # Where there are many domains, one other may share a marker: a layer is often split in two.
    rival = -3 if len(means) > 4 else -2
    lead = means.max(axis=0) - np.sort(means, axis=0)[rival]
    ranked = np.argsort(-lead / np.maximum(spread, 1e-12), kind="stable")
    peaks = means.argmax(axis=0)[ranked]
    return [gene for domain in range(len(means)) for gene in ranked[peaks == domain][:n_genes]]


def _positions(genes: str | Sequence[str], names: pd.Index) -> list[int]:
    wanted = [genes] if isinstance(genes, str) else list(genes)
    if not wanted:
        raise ValueError("`genes` is empty. Name some, or leave it out to have markers picked.")
    if absent := [gene for gene in wanted if gene not in names]:
        raise KeyError(
            f"No gene is named {listing(absent)}. Names here look like "
            f"{listing(names[:3])}; `gene_symbols` picks another column of var."
        )
    return names.get_indexer_for(wanted).tolist()
