"""Get counts back from normalised or logged values, where that is exact.

Normalising multiplies a spot's counts by one factor, so its values are whole multiples of it.
"""

from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np
from scipy import sparse

from mmc._runtime.blocks import Block, Lazy, Rows, is_remote, take_rows
from mmc._tissue.normalise import block_rows, summarise_matrix
from mmc._tissue.space import evenly_spaced

Scaling = tuple[np.ndarray, np.ndarray]  # each gene's mean and standard deviation

_N_EXAMPLE_ROWS, _ROWS_PER_SECTION = 400, 50
_LARGEST_LEAST_COUNT = 64
_TOLERANCE = 2e-5  # relative: a logarithm in float32 keeps six digits
_LARGEST_EXPONENT = 30
_ROUNDED_ZERO = 1e-4


def example_rows(X: Rows) -> Block:
    """Return a few rows: from all over, or the first if they are costly to read."""
    count = min(X.shape[0], _N_EXAMPLE_ROWS)
    return take_rows(X, np.arange(count) if is_remote(X) else evenly_spaced(X.shape[0], count))


def are_counts(block: Block) -> bool:
    """Tell whether all finite values are whole and not negative."""
    values = block.data if sparse.issparse(block) else block
    if values.dtype.kind != "f":
        return not (values < 0).any()
    return not ((values < 0) | ((values != np.rint(values)) & ~np.isnan(values))).any()


def sections_of_different_kinds(X: Rows, section_of: np.ndarray) -> tuple[int, int] | None:
    """Return a section of counts and one of logged or scaled values, if there are both."""
    order = np.argsort(section_of, kind="stable")
    sections = np.split(order, np.cumsum(np.bincount(section_of))[:-1])
    firsts = [own[:_ROWS_PER_SECTION] for own in sections]
    rows, ends = take_rows(X, np.concatenate(firsts)), np.cumsum([0, *map(len, firsts)])
    blocks = [rows[start:stop] for start, stop in pairwise(ends)]
    whole = [i for i, block in enumerate(blocks) if are_counts(block) and (block > 0).sum()]
    others = [i for i, block in enumerate(blocks) if not are_counts(block)]
    kinds = {i: summarise_matrix(blocks[i], 1, is_embedding=False).kind for i in others}
    others = [i for i, kind in kinds.items() if kind != "counts"]
    return (whole[0], others[0]) if whole and others else None


def same_zeros(transformed: Block, other: Block) -> bool:
    """Tell whether `other` detects the same genes in the same spots, so may be the source."""
    ours, theirs = (b.toarray() if sparse.issparse(b) else b for b in (transformed, other))
    is_seen = np.nan_to_num(ours) > np.minimum(np.nan_to_num(ours).min(axis=0), 0)
    return bool((theirs > 1).any() and (is_seen != (theirs > 0)).sum() <= 0.05 * is_seen.sum())


def recover_counts(X: Rows, some: Block, scaling: Scaling | None) -> Rows | None:
    """Return the counts behind `X` if those behind `some` of its rows are all whole."""
    is_scaled = ((some.data if sparse.issparse(some) else some) < 0).any()
    if is_scaled and scaling is None:
        return None
    for log_of_base in (1.0, np.log(2), np.log(10), None):
        inverse = _Inverse(scaling if is_scaled else None, log_of_base)
        rows = inverse(some)
        values = rows.data[~np.isnan(rows.data)]
        if not len(values) or values.min() < 0 or np.isinf(values).any():
            continue
        if _is_whole(values).all() and values.min() > 0.5 and values.max() < 1 / _TOLERANCE**1.5:
            return Lazy(X, partial(_counts, inverse, False), block_rows(X))
        units, is_exact = _units(rows)
        # Any values that were rounded for printing are multiples of one unit, such as 0.01.
        used = units[np.diff(rows.indptr) > 0]
        if is_exact.all() and np.mean(np.isclose(used, np.median(used), rtol=1e-3)) < 0.5:
            return Lazy(X, partial(_counts, inverse, True), block_rows(X))
    return None


@dataclass(frozen=True)
class _Inverse:
    """Undoes scaling and `log1p`, either of which may be None."""

    scaling: Scaling | None
    log_of_base: float | None

    def __call__(self, block: Block) -> sparse.csr_array:
        if self.scaling is not None:
            block = block.toarray() if sparse.issparse(block) else block
            block = block * self.scaling[1] + self.scaling[0]
            block[np.abs(block) < _ROUNDED_ZERO] = 0
        rows = sparse.csr_array(block if sparse.issparse(block) else block.astype(float))
        rows = rows.astype(np.float64, copy=True)
        rows.eliminate_zeros()
        if self.log_of_base is not None:
            exponents = rows.data * self.log_of_base
            rows.data = np.expm1(np.where(exponents > _LARGEST_EXPONENT, np.inf, exponents))
        return rows


def _counts(inverse: _Inverse, is_normalised: bool, block: Block) -> Block:
    rows = inverse(block)
    if is_normalised:
        rows.data /= np.repeat(_units(rows)[0], np.diff(rows.indptr))
    rows.data = np.rint(rows.data).astype(np.float32)
    return rows if sparse.issparse(block) else rows.toarray()


def _units(rows: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """Return the largest value of which each row's are multiples, and whether there is one."""
    lengths = np.diff(rows.indptr)
    least = np.ones(len(lengths))
    least[lengths > 0] = np.fmin.reduceat(rows.data, rows.indptr[:-1][lengths > 0])
    row_of = np.repeat(np.arange(len(lengths)), lengths)
    ratios, units, is_open = rows.data / least[row_of], least.copy(), lengths > 0
    for count in range(1, _LARGEST_LEAST_COUNT + 1):
        fails = np.bincount(row_of[~_is_whole(ratios * count)], minlength=len(lengths)) > 0
        units[is_open & ~fails] /= count
        is_open &= fails
        ratios, row_of = ratios[is_open[row_of]], row_of[is_open[row_of]]
        if not len(row_of):
            break
    units[is_open] /= _LARGEST_LEAST_COUNT  # so that rounding leaves such a row nearly as it is
    return units, ~is_open


def _is_whole(values: np.ndarray) -> np.ndarray:
    """NaN passes: it marks a gene that was not measured."""
    return ~(np.abs(values - np.rint(values)) > _TOLERANCE * values)
