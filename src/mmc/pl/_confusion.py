"""Domains against true labels, spot by spot."""

import numpy as np
from matplotlib.axes import Axes

from mmc import metrics
from mmc._anndata.columns import column
from mmc._anndata.containers import Container, table_of
from mmc.metrics._scores import match_by_f1
from mmc.pl._borders import overlap
from mmc.pl._figure import AS_TYPED, Drawn, Save, file_for, finish, panels


def confusion(
    adata: Container,
    key: str = "mmc",
    *,
    truth: str = "ground_truth",
    table_key: str | None = None,
    ax: Axes | None = None,
    show: bool | None = None,
    save: Save = None,
    dpi: float | None = None,
) -> Drawn:
    """Draw how the spots of each true class are shared among the domains.

    Numbers count spots, and colour is their share of the class. Domains are ordered so that
    matches lie along the diagonal. Sections are pooled; spots with no label are left out.

    Parameters
    ----------
    adata
        An AnnData or a SpatialData.
    key
        The result of :func:`mmc.tl.cluster`, or any other column of labels in ``obs``.
    truth
        The column of true labels.
    table_key, ax, show, save, dpi
        As in :func:`domains`.

    Returns
    -------
    The axes, or None if the figure was shown.

    Examples
    --------
    >>> adata = mmc.datasets.simulated_cortex()
    >>> mmc.pp.spatial_pca(adata)
    >>> mmc.tl.cluster(adata, 4)
    >>> mmc.pl.confusion(adata, truth="ground_truth", show=False).images[0].get_array().shape
    (7, 4)
    """
    file = file_for(save, "confusion", dpi)
    adata = table_of(adata, table_key)
    labels = column(adata, key).remove_unused_categories()
    classes = column(adata, truth).remove_unused_categories()
    title = f"ARI {metrics.ari(classes, labels):.2f}, F1 {metrics.f1(classes, labels):.2f}"
    counts = overlap(classes, labels)
    home = counts.argmax(axis=0) + 0.5  # an unmatched domain follows the class that it is most in
    matched_classes, matched_domains, _ = match_by_f1(counts)
    home[matched_domains] = matched_classes
    order = np.argsort(home, kind="stable")
    counts = counts[:, order]
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)

    rows, columns = classes.categories.astype(str), labels.categories[order].astype(str)
    cell_inches = 0.12 + 0.08 * max(3, len(str(counts.max())))
    width = 1.8 + 0.08 * max(map(len, rows)) + cell_inches * len(columns)
    (axis,) = panels(ax, (width, 1.3 + 0.36 * len(rows)))
    heat = axis.imshow(shares, cmap="Blues", vmin=0, vmax=1, aspect="auto", interpolation="nearest")
    for y, x in np.argwhere(counts):
        color = "white" if shares[y, x] > 0.55 else "black"
        axis.text(x, y, counts[y, x], ha="center", va="center", color=color, size=8)
    axis.set_xticks(
        range(len(columns)), columns, rotation=90 * (max(map(len, columns)) > 3), **AS_TYPED
    )
    axis.set_yticks(range(len(rows)), rows, **AS_TYPED)
    axis.set_xlabel(key, **AS_TYPED)
    axis.set_ylabel(truth, **AS_TYPED)
    axis.set_title(title)
    axis.grid(False)
    axis.figure.colorbar(heat, ax=axis, label="share of the class", pad=0.03)
    return finish([axis], show, ax, file, dpi)
