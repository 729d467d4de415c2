"""Check and scale the data that estimators are given."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.utils.validation import validate_data

from mmc._runtime import dask
from mmc._runtime.blocks import BLOCK_ROWS, Block, Lazy, Rows, map_rows, sum_rows, take_rows
from mmc._runtime.checks import NOT_FINITE_REMEDY, check_limit, finite_block, is_not_finite
from mmc._runtime.memory import check_memory
from mmc.core._cells import MAX_CELLS


def read_rows(estimator: BaseEstimator, X: Any, *, reset: bool) -> Rows:
    """Return `X` as finite numeric rows, uncopied where possible. `reset` is true in ``fit``."""
    if dask.is_dask(X):
        X = dask.in_row_chunks(X)
        _check_not_empty(X)
        # A stand-in lets scikit-learn check the shape and type without computing anything.
        validate_data(estimator, np.zeros((1, *X.shape[1:]), X.dtype), reset=reset)
        return Lazy(X, finite_block)
    _check_not_empty(X)
    X = validate_data(estimator, X, reset=reset, accept_sparse="csr", ensure_all_finite=False)
    bad = np.flatnonzero(map_rows(is_not_finite, X, n_jobs=1))
    if len(bad):
        raise ValueError(
            f"X has NaN or infinity in {len(bad)} row(s), first in row {bad[0]}. "
            + NOT_FINITE_REMEDY
        )
    return X


def values_per_row(X: Rows) -> int:
    """Estimate how many numbers one row stores; 1 for sparse chunks, which cannot be counted."""
    if isinstance(X, Lazy):
        return 1 if sparse.issparse(X.source._meta) else X.source.shape[1]
    return 1 + X.size // X.shape[0]


@contextmanager
def unchanged_on_failure(estimator: BaseEstimator) -> Iterator[None]:
    """Put the estimator's attributes back after an error or Ctrl-C."""
    before = estimator.__dict__.copy()
    try:
        yield
    except BaseException:
        estimator.__dict__ = before
        raise


def minmax_factors(X: Rows, n_jobs: int | None) -> np.ndarray:
    """Return what to multiply each column by to give it a range of 1, or 0 if it is constant.

    Columns are not shifted: that would change no distance, and would fill a sparse matrix.
    """
    extremes = sum_rows(_Extremes, X, n_jobs=n_jobs, block_rows=2**14, description="Scaling")
    ranges = extremes.high - extremes.low
    return np.divide(1, ranges, out=np.zeros_like(ranges), where=ranges > 0)


def scaled(X: Rows, factors: np.ndarray | None) -> Rows:
    """Return `X` with its columns multiplied by `factors`, one block at a time."""
    return X if factors is None else Lazy(X, partial(_scale_block, factors))


def check_enough_distinct_rows(X: Rows, n_clusters: int, n_jobs: int | None) -> None:
    """Refuse more clusters than `X` has distinct rows."""
    find = partial(_distinct_rows, n_clusters)
    if len(find(take_rows(X, np.arange(min(X.shape[0], 4 * n_clusters))))) == n_clusters:
        return
    n_distinct = len(set(sum_rows(find, X, n_jobs=n_jobs)))
    if n_distinct < n_clusters:
        raise ValueError(
            f"n_clusters={n_clusters} is more than the {n_distinct} distinct row(s) of X "
            f"(n_samples={X.shape[0]}). Use n_clusters={n_distinct} or fewer."
        )


def check_partitionings_fit(
    psi: int, n_partitionings: int, n_rows: int, values_per_row: int, n_clusters: int = 1
) -> None:
    """Check the room for an Isolation Kernel: centres, radii, and tables of cell frequencies."""
    n_cells = int(psi) * int(n_partitionings)
    centres = 24 * min(n_cells, n_rows) * values_per_row
    tables = n_cells * (64 + 48 * int(n_clusters)) + 4 * BLOCK_ROWS * int(n_partitionings)
    check_memory(
        centres + tables + 20 * int(psi) ** 2,
        f"psi={psi} with n_partitionings={n_partitionings}",
        "Use smaller values; psi=256 and n_partitionings=200 are ample for most data.",
    )
    for name, value in (("psi", psi), ("n_partitionings", n_partitionings)):
        check_limit(name, value, MAX_CELLS, "Use far fewer.")


def _check_not_empty(X: Any) -> None:
    shape = getattr(X, "shape", ())
    if shape and shape[0] == 0:
        raise ValueError(f"X is empty: it has 0 samples (shape={shape}). Give at least one row.")


def _scale_block(factors: np.ndarray, block: Block) -> Block:
    if not sparse.issparse(block):
        return block * factors
    values = block.data * factors[block.indices]
    return sparse.csr_array((values, block.indices.copy(), block.indptr.copy()), block.shape)


def _distinct_rows(limit: int, block: Block) -> list[bytes]:
    """Return up to `limit` different rows of `block`, as bytes."""
    found: set[bytes] = set()
    for i in range(block.shape[0]):
        row = block[[i]].toarray().ravel() if sparse.issparse(block) else block[i]
        columns = np.flatnonzero(row)
        found.add(columns.tobytes() + row[columns].tobytes())
        if len(found) == limit:
            break
    return list(found)


class _Extremes:
    """The least and greatest value of each column. Adding two gives those of both blocks."""

    def __init__(self, block: Block) -> None:
        if sparse.issparse(block):
            block = block.astype(np.float64)  # a copy, since SciPy may sort it in place
            low, high = block.min(axis=0).toarray().ravel(), block.max(axis=0).toarray().ravel()
        else:
            low, high = block.min(axis=0), block.max(axis=0)
        self.low, self.high = low.astype(np.float64), high.astype(np.float64)

    def __add__(self, other: "_Extremes") -> "_Extremes":
        return _Extremes(np.stack([self.low, self.high, other.low, other.high]))
