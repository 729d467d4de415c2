"""A number for each spot: a column of `obs`, or a gene."""

from functools import partial

import numpy as np
from anndata import AnnData
from scipy import sparse

from mmc._anndata.columns import gene_names, in_memory, is_no_grouping, numeric_column
from mmc._anndata.positions import section_names
from mmc._anndata.provenance import keys_of
from mmc._inputs.counts import genes_by_section, read_counts
from mmc._runtime.blocks import Block, map_rows


def measurement(
    adata: AnnData, key: str, layer: str | None, gene_symbols: str | None, library_key: str | None
) -> np.ndarray | None:
    """Return the values of `key`, with NaN where it was not measured; None if it is labels."""
    if key in adata.obs.columns:
        if adata.obs[key].dtype.kind not in "iuf":
            return None
        values = numeric_column(adata, key).astype(float)
        has_fractions = (np.nan_to_num(values, posinf=0, neginf=0) % 1).any()
        return values if has_fractions or is_no_grouping(adata, key) else None
    if key not in (names := gene_names(in_memory(adata.var), gene_symbols)):
        return None
    gene, counts = names.get_indexer_for([key])[0], read_counts(adata, layer or "X")
    values = map_rows(partial(_column, gene), counts.X)
    sections = section_names(adata, keys_of(adata, None, None, library_key, quiet=True)[1])
    return np.where(
        genes_by_section(adata, counts, sections, None)[sections.codes, gene], values, np.nan
    )


def _column(gene: int, block: Block) -> np.ndarray:
    values = block[:, [gene]]
    return np.ravel(values.toarray() if sparse.issparse(values) else values).astype(float)
