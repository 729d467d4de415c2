"""Find the genes that each section measured, and select or reorder the genes of a matrix."""

from functools import partial

import numpy as np
from scipy import sparse

from mmc._runtime.blocks import Block, Lazy, Rows, sum_rows
from mmc._runtime.groups import SumsByGroup, group_sizes
from mmc._runtime.jit import jit
from mmc._tissue.normalise import block_rows

MIN_SHARED_GENES = 10

# No section misses, by chance, a gene that should show in this many of its spots.
_EXPECTED_SPOTS = 20
# Tissue can lack a few genes outright. A section that lacks more has a panel of its own.
_FEW_GENES, _FEW_SHARE = 2, 0.05


def measured_genes(X: Rows, section_of: np.ndarray, n_jobs: int | None) -> np.ndarray:
    """Return which genes each section measured. The others hold only NaN or only zeros there."""
    sizes = group_sizes(section_of, int(section_of.max()) + 1)[:, None]
    tables = sum_rows(_detections, X, section_of, n_jobs=n_jobs, block_rows=block_rows(X))
    seen = np.array([tables.pop(section) for section in range(len(sizes))])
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


def _detections(block: Block, section_of: np.ndarray) -> SumsByGroup:
    block, (sections, own) = sparse.csr_array(block), np.unique(section_of, return_inverse=True)
    values, genes = block.data.astype(np.float32), block.indices.astype(np.int32)
    counts = np.zeros((len(sections), block.shape[1]))
    _count_detections(values, genes, block.indptr.astype(np.int64), own, counts)
    return SumsByGroup(zip(sections.tolist(), counts, strict=True))


@jit
def _count_detections(
    values: np.ndarray, genes: np.ndarray, starts: np.ndarray, own: np.ndarray, counts: np.ndarray
) -> None:
    """Add 1 to a gene's count in its section for each non-zero value, and -1 for each NaN."""
    for spot in range(len(own)):
        for entry in range(starts[spot], starts[spot + 1]):
            value, gene = values[np.uintp(entry)], np.uint32(genes[np.uintp(entry)])
            counts[np.uintp(own[spot]), gene] += (value != 0) - 2 * (value != value)


def reorder_genes(order: np.ndarray, X: Rows) -> Rows:
    """Return ``X[:, order]``. Sums over genes then round alike, which the labels depend on."""
    if (np.diff(order) == 1).all():
        return X
    return Lazy(X, partial(_reordered, order, np.argsort(order)), block_rows(X))


def _reordered(order: np.ndarray, places: np.ndarray, block: Block) -> Block:
    if not sparse.issparse(block):
        return block.take(order, axis=1)
    columns = places.astype(block.indices.dtype).take(block.indices)
    block = sparse.csr_array((block.data, columns, block.indptr), block.shape)
    return block.tocsc().tocsr()  # sorts each row, in linear time


def zero_other_genes(X: Rows, is_kept: np.ndarray) -> Rows:
    """Return `X` with zeros in the other columns, which costs far less than cutting them out."""
    return X if is_kept.all() else Lazy(X, partial(_blank_columns, is_kept), 8192)


def _blank_columns(is_kept: np.ndarray, block: Block) -> Block:
    if not sparse.issparse(block):
        return np.where(is_kept, block, 0)
    values = block.data.copy()
    values[~is_kept.take(block.indices)] = 0
    return sparse.csr_array((values, block.indices, block.indptr), block.shape)


def gene_columns(X: Rows, columns: np.ndarray) -> Rows:
    """Return these columns as sparse float32 rows, so that any two objects can be joined."""
    return Lazy(X, partial(_take_columns, columns), block_rows(X))


def _take_columns(columns: np.ndarray, block: Block) -> Block:
    return sparse.csr_array(block[:, columns], dtype=np.float32)
