"""Tell the genes that a section never measured from those that it does not express."""

import numpy as np
from scipy import sparse

from mmc._runtime.blocks import Block, Lazy, Rows
from mmc._runtime.groups import group_totals
from mmc._tissue.normalise import block_rows

MIN_SHARED_GENES = 10

# No section misses, by chance, a gene that should show in this many of its spots.
_EXPECTED_SPOTS = 20
# Tissue can lack a few genes outright. A section that lacks more has a panel of its own.
_FEW_GENES, _FEW_SHARE = 2, 0.05


def measured_genes(X: Rows, section_of: np.ndarray, n_jobs: int | None) -> np.ndarray:
    """Return which genes each section measured. The others hold only NaN or only zeros there."""
    sizes = np.bincount(section_of)[:, None]
    seen = group_totals(Lazy(X, _seen, block_rows(X)), section_of, n_jobs)
    is_measured, rates = seen != -sizes, np.maximum(seen, 0) / sizes
    # The section in which a gene is rarest says how much to expect of it.
    lowest = np.where(rates > 0, rates, np.inf).min(axis=0)
    lowest[np.isinf(lowest)] = 0
    for measured, rate, size in zip(is_measured, rates, sizes, strict=True):
        usual = rates[:, rate > 0]
        usual = usual.sum(axis=0) / np.count_nonzero(usual, axis=0)
        depth = min(1, rate.sum() / max(usual.sum(), 1e-300)) ** 2
        is_expected = measured & (size * depth * lowest >= _EXPECTED_SPOTS)
        if (is_expected & (rate == 0)).sum() > max(_FEW_GENES, _FEW_SHARE * is_expected.sum()):
            measured &= (rate > 0) | (lowest == 0)
    return is_measured


def _seen(block: Block) -> Block:
    """Mark a value with 1, and NaN with -1."""
    block = sparse.csr_array(block)
    marks = (block.data != 0).astype(np.float32) - 2 * np.isnan(block.data)
    return sparse.csr_array((marks, block.indices, block.indptr), block.shape)
