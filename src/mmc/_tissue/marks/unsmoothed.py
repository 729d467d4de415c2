"""Recompute the components that an embedding had before it was smoothed."""

from functools import partial
from typing import NamedTuple

import numpy as np

from mmc._runtime.blocks import Rows, all_rows, is_remote
from mmc._runtime.parallel import single_threaded_blas
from mmc._tissue.embedding.gene_choice import PatchValues, shared_level_weights
from mmc._tissue.embedding.model import Model, column_spreads
from mmc._tissue.embedding.projection import PooledCounts
from mmc._tissue.normalise import MatrixSummary
from mmc._tissue.pools import Pooling


class EmbeddingSource(NamedTuple):
    """The matrix that an embedding was made from, and the `loadings` of some of its `columns`."""

    X: Rows
    summary: MatrixSummary
    columns: np.ndarray
    loadings: np.ndarray
    corrects_batches: bool


def unsmoothed_components(source: EmbeddingSource, smoothed: Rows, pooling: Pooling) -> Rows:
    """Project each pool's counts on the loadings. `smoothed` is the embedding of the same pools."""
    tiles, counts = pooling.coarse, PooledCounts.of(source.X, source.summary, pooling)
    with single_threaded_blas():
        sample, totals = counts.sample(np.zeros(tiles.n_sections))
        model = Model(source.loadings, _spreads(source, sample), tau=np.nan)
        components = counts.projected(model, source.columns, sample, totals).persist()
    # Each section takes the mean that it has in the embedding, and with it any batch correction.
    mean = partial(np.mean, axis=0, dtype=float)
    wanted, present = (
        tiles.section_means(values.map(all_rows).map(mean).gather())
        for values in (tiles.split(smoothed), components)
    )
    shifted = tiles.shifted(components, wanted - present)
    return tiles.join_lazily(shifted) if is_remote(smoothed) else tiles.join(shifted)


def _spreads(source: EmbeddingSource, sample: PatchValues) -> np.ndarray:
    """Measure again what the model divided each column by, since that is not stored."""
    variances, weights, are_genes = [], [], source.summary.kind != "embedding"
    for genes in sample.batches(source.columns):
        values = sample.centred(genes, by_section=source.corrects_batches)
        variances.append(values.var(axis=0))
        weights.append(shared_level_weights(values, sample.centred(genes, by_section=False)))
    spreads = column_spreads(*map(np.concatenate, (variances, weights)), are_genes=are_genes)
    return np.where(spreads > 0, spreads, 1)  # in a subset, most genes may have no count
