"""Find the counts or components that one of our embeddings was made from, if they are there."""

from collections.abc import Hashable

import numpy as np

from mmc._anndata.counts import read_expression
from mmc._anndata.embeddings import Representation, embedding_mask_var
from mmc._anndata.matrices import read_embedding
from mmc._anndata.tissue import Tissue
from mmc._runtime.blocks import Rows
from mmc._tissue.gene_panels import zero_other_genes
from mmc._tissue.marks.unsmoothed import EmbeddingSource
from mmc._tissue.normalise import summarise_matrix

# An object may have been cut down to its variable genes since. Fewer would be mostly noise.
_LEAST_SHARE_OF_LOADINGS = 0.25


def read_embedding_source(
    tissue: Tissue, embedding: Representation, n_jobs: int | None
) -> EmbeddingSource | None:
    """Return the matrix behind an embedding with its loadings, or None if it is gone."""
    params, loadings = embedding.record["params"], np.asarray(embedding.record["loadings"])
    try:
        X, columns = _matrix_and_columns(tissue, embedding, n_jobs)
    except (KeyError, ValueError):  # the matrix was deleted, or has no genes left
        return None
    # Users keep the leading columns of an embedding, and leave its record as it is.
    loadings, is_found = loadings[:, : embedding.values.shape[1]], columns >= 0
    if len(columns) != len(loadings) or loadings.shape[1] != embedding.values.shape[1]:
        return None
    if np.sum(loadings[is_found] ** 2) < _LEAST_SHARE_OF_LOADINGS * np.sum(loadings**2):
        return None
    summary = summarise_matrix(X, n_jobs, is_embedding="use_rep" in params)
    if not (np.isfinite(summary.spot_totals).all() and summary.n_detected.any()):
        return None
    corrects = bool(params.get("batch_correction")) and len(tissue.section_names.categories) > 1
    return EmbeddingSource(X, summary, columns[is_found], loadings[is_found], corrects)


def _matrix_and_columns(
    tissue: Tissue, embedding: Representation, n_jobs: int | None
) -> tuple[Rows, np.ndarray]:
    """Return the matrix, and its column for each row of the loadings; -1 if that is missing."""
    params = embedding.record["params"]
    if "use_rep" in params:
        X = read_embedding(tissue.spots, params["use_rep"])
        return X, np.arange(X.shape[1])
    expression = embedding.expression or read_expression(
        tissue, params.get("layer"), embedding_mask_var(tissue.spots), n_jobs
    )
    names, is_usable = expression.counts.var.index, expression.is_usable
    # A name that several genes share does not say which of them was meant.
    known = np.flatnonzero(is_usable & ~names.duplicated(keep=False))
    columns = np.append(known, -1)[names[known].get_indexer(embedding.record["genes"])]
    return zero_other_genes(expression.counts.X, is_usable), columns


def state_of_source(tissue: Tissue, embedding: Representation) -> Hashable:
    """Return a value that changes if an embedding's source is removed, without reading that."""
    adata, params = tissue.adata, embedding.record.get("params", {})
    if "use_rep" in params:
        return params["use_rep"] in adata.obsm
    has_x = adata.is_view or adata.X is not None  # a view would copy its X
    return has_x, adata.raw is None, tuple(adata.layers), hash(tuple(adata.var_names.tolist()))
