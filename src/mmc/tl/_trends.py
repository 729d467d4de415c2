"""`mmc.tl.trends`: the genes that change along a measure."""

import pandas as pd

from mmc._anndata.containers import Container
from mmc._inputs.expression import curves_along
from mmc._inputs.labelled import Tissue
from mmc._runtime.checks import check_integer


def trends(
    adata: Container,
    along: str,
    *,
    n_genes: int | None = None,
    layer: str | None = None,
    gene_symbols: str | None = None,
    spatial_key: str | None = None,
    library_key: str | None = None,
    table_key: str | None = None,
) -> pd.DataFrame:
    """Return the genes that change along a numeric column, such as depth, the strongest first.

    Spots are put in up to 24 steps, so a gene may rise, fall or peak anywhere. What differs
    between sections is taken out first. Spots are not replicates, so there is no p-value.

    Parameters
    ----------
    adata
        An AnnData, or a SpatialData.
    along
        A numeric column of ``obs``. Spots with no value are left out.
    n_genes
        How many genes to list. By default all that :func:`markers` would consider.
    layer, gene_symbols
        As in :func:`markers`.
    spatial_key, library_key, table_key
        As in :func:`regions`. No positions are needed.

    Returns
    -------
    A row for each ``gene``. Its ``score`` is the share of its variance that the steps explain, less
    what chance would. ``peak`` is where it is highest, ``correlation`` is positive if it rises, and
    ``change`` is its highest mean of logged counts less its lowest.

    Examples
    --------
    >>> adata = mmc.datasets.simulated_cortex()
    >>> mmc.tl.depth(adata, "L1", "WM", key="ground_truth")
    >>> table = mmc.tl.trends(adata, "depth", n_genes=20)
    >>> bool(adata.var.loc[table["gene"], "marker_of"].notna().all())
    True
    """
    check_integer("n_genes", n_genes, 1, None)
    curves, genes, _ = curves_along(
        Tissue.whole(adata, spatial_key, library_key, table_key), along, layer, gene_symbols
    )
    table = pd.DataFrame(
        {
            "gene": genes,
            "score": curves.explained,
            "peak": curves.peaks,
            "correlation": curves.correlations,
            "change": curves.means.max(axis=0) - curves.means.min(axis=0),
        }
    )
    return table.sort_values("score", ascending=False, kind="stable", ignore_index=True)[:n_genes]
