"""`mmc.tl.enrichment`: the cell types, or any other labels, in each domain."""

import numpy as np
import pandas as pd

from mmc._anndata.columns import label_column
from mmc._anndata.containers import Container
from mmc._anndata.tissue import LabelledTissue
from mmc._diagnostics.reading import warn_about_tissue
from mmc._runtime.groups import count_pairs


def enrichment(
    adata: Container,
    of: str,
    *,
    key: str = "mmc",
    spatial_key: str | None = None,
    library_key: str | None = None,
    table_key: str | None = None,
) -> pd.DataFrame:
    """Return what each domain is made of, compared with the sections that it lies in.

    A cell type that is merely common in one section is not enriched in that section's domains.
    Spots are not replicates, so there is no p-value.

    Parameters
    ----------
    adata
        An AnnData, or a SpatialData.
    of
        Another column of labels, such as cell types. Spots that lack either label are left out.
    key
        A column of labels in ``obs``, whoever made it.
    spatial_key, library_key, table_key
        As in :func:`regions`. No positions are needed.

    Returns
    -------
    A row for each ``domain`` and ``label``: its ``n_spots``, its ``share`` of the domain, the
    ``expected_share``, and ``log2_ratio``, for which half a spot is added to both counts.

    Examples
    --------
    >>> adata = mmc.datasets.simulated_cortex()
    >>> adata.obs["cell_type"] = np.where(adata.obs["ground_truth"] == "WM", "glia", "neuron")
    >>> table = mmc.tl.enrichment(adata, "cell_type", key="ground_truth")
    >>> table.query("domain == 'WM' and label == 'glia'")[["share", "expected_share"]].values
    array([[1.  , 0.16]])
    """
    tissue = LabelledTissue.read(adata, key, spatial_key, library_key, table_key)
    kinds = label_column(tissue.spots, of)
    domains, kinds = _where_known(tissue.labels, kinds), _where_known(kinds, tissue.labels)
    shape = len(domains.categories), len(kinds.categories)
    if not all(shape):
        raise ValueError(f"No spot has a label in both obs[{key!r}] and obs[{of!r}].")
    counts = count_pairs(domains.codes, kinds.codes, shape)
    sections, n_sections = tissue.section_names.codes, len(tissue.section_names.categories)
    sizes = count_pairs(sections, domains.codes, (n_sections, shape[0]))
    by_section = count_pairs(sections, kinds.codes, (n_sections, shape[1]))
    expected = sizes.T @ (by_section / np.maximum(by_section.sum(axis=1, keepdims=True), 1))
    totals, (first, second) = counts.sum(axis=1, keepdims=True), np.indices(shape).reshape(2, -1)
    warn_about_tissue(tissue)
    table = pd.DataFrame({"domain": pd.Categorical.from_codes(first, dtype=domains.dtype)})
    table["label"] = pd.Categorical.from_codes(second, dtype=kinds.dtype)
    table["n_spots"] = counts.ravel()
    table["share"] = (counts / totals).ravel()
    table["expected_share"] = (expected / totals).ravel()
    table["log2_ratio"] = np.log2((counts + 0.5) / (expected + 0.5)).ravel()
    return table


def _where_known(labels: pd.Categorical, others: pd.Categorical) -> pd.Categorical:
    codes = np.where(others.isna(), -1, labels.codes)
    return pd.Categorical.from_codes(codes, dtype=labels.dtype).remove_unused_categories()
