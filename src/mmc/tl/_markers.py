"""`mmc.tl.markers`: the genes that mark each domain."""

import warnings

import numpy as np
import pandas as pd
from anndata import AnnData

from mmc import _anndata
from mmc._runtime.checks import check_integer
from mmc._tissue.markers import adjusted, logged_sample, replication
from mmc._tissue.normalise import only_genes
from mmc._tissue.panels import measured_genes

_COLUMNS = {
    "scores": "score",
    "logfoldchanges": "log2_fold_change",
    "pct_nz_group": "detected_inside",
    "pct_nz_reference": "detected_outside",
}


def markers(
    adata: _anndata.Container,
    key: str = "mmc",
    *,
    n_genes: int | None = 10,
    layer: str | None = None,
    gene_symbols: str | None = None,
    library_key: str | None = None,
    table_key: str | None = None,
) -> pd.DataFrame:
    """Return the marker genes of each domain, best first. `adata` is not changed.

    Counts are normalised and logged, and ``scanpy.tl.rank_genes_groups`` ranks each domain against
    the rest with Welch's statistic, on about 30,000 spots at most. Its p-values are left out:
    neighbouring spots are not replicates. Those given here treat each section as one.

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
        :func:`mmc.pp.spatial_pca`. Logged values are used as they are.
    gene_symbols
        A column of ``var`` that names the genes instead of ``var_names``.
    library_key
        The column that names the sections; by default the one that the labels were made with.
    table_key
        The table to use, if `adata` is a SpatialData with several.

    Returns
    -------
    A row for each ``domain`` and ``gene``, with its ``score``, ``log2_fold_change``, and the
    shares of spots ``detected_inside`` and ``detected_outside`` the domain. With several sections
    there are also ``sections``, those with ten spots both inside and outside; ``sections_higher``,
    those in which the gene is higher inside; and the ``p_value`` of a one-sided t-test over them,
    with ``p_adjusted`` for the number of genes. Domains that were found from the same genes make
    even these optimistic.

    Examples
    --------
    >>> adata = mmc.datasets.simulated_cortex()
    >>> table = mmc.tl.markers(adata, "ground_truth", n_genes=3)
    >>> set(adata.var.loc[table.query("domain == 'WM'")["gene"], "marker_of"])
    {'WM'}
    """
    adata = _anndata.table(adata, table_key)
    check_integer("n_genes", n_genes, 1, None)
    adata = _anndata.tissue_rows(adata, key).of(adata)
    labels = _anndata.column(adata, key)
    labels = labels.set_categories(labels.categories[np.asarray(labels.value_counts()) > 1])
    if len(labels.categories) < 2:
        raise ValueError(f"obs[{key!r}] has fewer than two domains, so no gene can mark one.")
    sections = _anndata.section_names(adata, _anndata.keys_of(adata, key, None, library_key)[1])
    counts = _anndata.read_counts(adata, layer, stacklevel=2)
    X, is_usable = counts.X, counts.usable(adata)
    if has_replicates := len(sections.categories) > 1:
        _anndata.warn_if_unlike(counts, sections, stacklevel=2)
        is_usable &= measured_genes(X, sections.codes, None).all(axis=0)
    names = counts.names(adata, gene_symbols)[is_usable]
    rows, values = logged_sample(only_genes(X, is_usable), labels.codes)
    values, codes = values[:, is_usable], labels.codes[rows]
    if not len(names) or not np.isfinite(values.data).all():
        raise ValueError(
            "The counts hold NaN, or no gene of all sections. Name others with `layer`."
        )

    if is_scaled := bool((values.data < 0).any()):
        warnings.warn(
            f"{counts.name} is scaled and no counts were found, so there are no fold changes or "
            "shares of spots. Name the counts with `layer`.",
            UserWarning,
            stacklevel=2,
        )

    tables = []
    for code, ranked in enumerate(_ranked_by_scanpy(values, codes)):
        genes = ranked["names"].astype(int).to_numpy()[:n_genes]
        table = ranked.iloc[:n_genes][list(_COLUMNS)].rename(columns=_COLUMNS).astype(float)
        if is_scaled:
            table.loc[:, table.columns != "score"] = np.nan
        table.insert(0, "gene", names[genes])
        table.insert(0, "domain", labels[[np.argmax(labels.codes == code)] * len(genes)])
        if has_replicates:
            found = replication(values, codes == code, sections.codes[rows])
            table["sections"], table["sections_higher"] = found.n_sections, found.n_higher[genes]
            table["p_value"] = found.p_values[genes]
            table["p_adjusted"] = adjusted(found.p_values)[genes]
        tables.append(table)
    return pd.concat(tables, ignore_index=True)


def _ranked_by_scanpy(values: _anndata.Matrix, codes: np.ndarray) -> list[pd.DataFrame]:
    """Return scanpy's table for each domain. Genes go by number, as names may repeat."""
    import scanpy as sc

    sample = AnnData(values)
    sample.obs["domain"] = pd.Categorical(codes.astype(str))
    with warnings.catch_warnings():
        # Scaled values have no fold change, and many domains make pandas complain of its frames.
        warnings.simplefilter("ignore", RuntimeWarning)
        warnings.simplefilter("ignore", pd.errors.PerformanceWarning)
        sc.tl.rank_genes_groups(sample, "domain", method="t-test", pts=True)
    return [sc.get.rank_genes_groups_df(sample, str(code)) for code in range(codes.max() + 1)]
