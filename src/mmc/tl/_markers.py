"""`mmc.tl.markers`: the genes that mark each domain."""

import numpy as np
import pandas as pd

from mmc._anndata.containers import Container
from mmc._inputs.counts import noted_log_of_base
from mmc._inputs.expression import sum_expression
from mmc._inputs.labelled import Labelled
from mmc._runtime.checks import check_integer
from mmc._runtime.warn import warn
from mmc._tissue.statistics.differences import compare_domains

_OF_COUNTS = ["log2_fold_change", "detected_inside", "detected_outside"]
_OF_SECTIONS = ["sections", "sections_higher", "p_value", "p_adjusted"]


def markers(
    adata: Container,
    key: str = "mmc",
    *,
    n_genes: int | None = 10,
    layer: str | None = None,
    gene_symbols: str | None = None,
    library_key: str | None = None,
    table_key: str | None = None,
) -> pd.DataFrame:
    """Return the marker genes of each domain, best first. `adata` is not changed.

    Counts are normalised and logged, and each domain is compared with the rest by Welch's
    statistic, on all spots. With several sections it is compared within each, so that a gene that
    marks a donor marks no domain. Neighbouring spots are not replicates, so only sections give
    p-values.

    Parameters
    ----------
    adata
        An AnnData, or a SpatialData.
    key
        A column of labels in ``obs``. Spots with no label, and domains of one spot, are left out.
    n_genes
        How many genes to list for each domain. None lists all that every section measured, but
        for mitochondrial genes and control probes.
    layer
        The layer that holds the counts. By default they are found as in
        :func:`mmc.pp.spatial_pca`. Logged values are used as they are, with the base in
        ``uns["log1p"]``.
    gene_symbols
        A column of ``var`` that names the genes instead of ``var_names``.
    library_key
        The column that names the sections; by default the one that the labels were made with.
    table_key
        The table to use, if `adata` is a SpatialData with several.

    Returns
    -------
    A row for each ``domain`` and ``gene``, with its ``score`` and, over all spots, its
    ``log2_fold_change`` and the shares of spots ``detected_inside`` and ``detected_outside`` the
    domain. With several sections there are also ``sections``, those with ten spots both inside and
    outside; ``sections_higher``, those in which the gene is higher inside; and the ``p_value`` of a
    one-sided t-test over them, with ``p_adjusted`` for the number of genes. Domains that were found
    from the same genes make even these optimistic.

    Examples
    --------
    >>> adata = mmc.datasets.simulated_cortex()
    >>> table = mmc.tl.markers(adata, "ground_truth", n_genes=3)
    >>> set(adata.var.loc[table.query("domain == 'WM'")["gene"], "marker_of"])
    {'WM'}
    """
    check_integer("n_genes", n_genes, 1, None)
    tissue = Labelled.read(adata, key, None, library_key, table_key)
    labels, n_sections = tissue.labels, len(tissue.names.categories)
    labels = labels.set_categories(labels.categories[np.asarray(labels.value_counts()) > 1])
    if len(labels.categories) < 2:
        raise ValueError(f"obs[{key!r}] has fewer than two domains, so no gene can mark one.")
    summed = sum_expression(tissue, labels.codes, layer, gene_symbols)

    log_of_base = noted_log_of_base(tissue.spots) if summed.kind == "logged" else 1.0
    tables = []
    for code, columns in enumerate(compare_domains(*summed[:3], log_of_base)):
        domain = pd.Categorical.from_codes([code] * len(summed.genes), dtype=labels.dtype)
        table = pd.DataFrame({"domain": domain, "gene": summed.genes, **columns})
        tables.append(table.sort_values("score", ascending=False, kind="stable")[:n_genes])
    table = pd.concat(tables, ignore_index=True)

    if summed.kind == "scaled":
        table[_OF_COUNTS] = np.nan
        warn(
            f"{summed.source} is scaled and no counts were found, so there are no fold changes or "
            "shares of spots. Name the counts with `layer`."
        )
    if np.bincount(summed.section_of).max() == 1:
        warn(
            f"obs[{key!r}] has one value in each section, so it compares groups of samples and "
            "not domains, and markers has no p-values for that. Add up the counts with "
            "scanpy.get.aggregate and test them with PyDESeq2, as in the manual's page on "
            "comparing groups."
        )
    return table if n_sections > 1 else table.drop(columns=_OF_SECTIONS)
