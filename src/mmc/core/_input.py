"""Check and scale the data that estimators are given."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from numbers import Integral, Real
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.utils.validation import validate_data

from mmc.core import _dask
from mmc.core._blocks import Block, Lazy, Rows, map_rows, sum_rows, take_rows

_REMEDY = "Drop those rows, or replace the values with finite ones, such as the column's median."


def read_rows(estimator: BaseEstimator, X: Any, *, reset: bool) -> Rows:
    """Return `X` as finite numeric rows, uncopied where possible. `reset` is true in ``fit``."""
    if _dask.is_dask(X):
        X = _dask.in_row_chunks(X)
        _check_not_empty(X)
        # A stand-in lets scikit-learn check the shape and type without computing anything.
        validate_data(estimator, np.zeros((1, *X.shape[1:]), X.dtype), reset=reset)
        return Lazy(X, finite_block)
    _check_not_empty(X)
    X = validate_data(estimator, X, reset=reset, accept_sparse="csr", ensure_all_finite=False)
    bad = np.flatnonzero(map_rows(_is_not_finite, X, n_jobs=1))
    if len(bad):
        raise ValueError(
            f"X has NaN or infinity in {len(bad)} row(s), first in row {bad[0]}. {_REMEDY}"
        )
    return X


def is_remote(X: Rows) -> bool:
    """Tell whether the rows come from a Dask array."""
    return is_remote(X.source) if isinstance(X, Lazy) else _dask.is_dask(X)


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


def check_integer(name: str, value: Any, least: int, alternative: Any = ...) -> None:
    """Refuse a setting that is neither an integer from `least` up nor the `alternative`."""
    if isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= least:
        return
    _refuse_unless(name, value, f"an integer of at least {least}", alternative)


def check_share(name: str, value: Any, alternative: Any = ...) -> None:
    """Refuse a setting that is neither in [0, 1) nor the `alternative`."""
    if not (isinstance(value, Real) and 0 <= float(value) < 1):
        _refuse_unless(name, value, "a number that is at least 0 and below 1", alternative)


def check_positive(name: str, value: Any, alternative: Any = ...) -> None:
    """Refuse a setting that is neither a finite positive number nor the `alternative`."""
    if not (isinstance(value, Real) and 0 < float(value) < np.inf):
        _refuse_unless(name, value, "a positive number", alternative)


def check_option(name: str, value: Any, options: tuple[Any, ...]) -> None:
    """Refuse a setting that is not among the `options`."""
    if value not in options:
        _refuse_unless(name, value, "one of " + ", ".join(map(repr, options)), ...)


def check_psi_fits(psi: int, n_rows: int) -> None:
    """Refuse more centres than there are rows to draw them from."""
    if psi > n_rows:
        remedy = f"Use psi={n_rows} or less." if n_rows > 1 else "Give at least 2 rows."
        raise ValueError(
            f"psi={psi} is more than the number of rows (n_samples={n_rows}), and each "
            f"partitioning draws psi different rows. {remedy}"
        )


def random_generator(random_state: Any) -> np.random.Generator:
    """Accept what scikit-learn accepts as a `random_state`, and a ``Generator``."""
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(random_state.randint(2**31))
    if not isinstance(random_state, np.random.Generator):
        check_integer("random_state", random_state, 0, None)
    return np.random.default_rng(random_state)


def _refuse_unless(name: str, value: Any, expected: str, alternative: Any) -> None:
    if alternative is not ...:
        if isinstance(value, type(alternative)) and value == alternative:
            return
        expected += f", or {alternative!r}"
    raise ValueError(f"{name} must be {expected}; got {value!r}.")


def _check_not_empty(X: Any) -> None:
    shape = getattr(X, "shape", ())
    if shape and shape[0] == 0:
        raise ValueError(f"X is empty: it has 0 samples (shape={shape}). Give at least one row.")


def _is_not_finite(block: Block) -> np.ndarray:
    bad = np.zeros(block.shape[0], bool)
    finite = np.isfinite(block.data if sparse.issparse(block) else block)
    if not finite.all():
        bad[block.tocoo().row[~finite] if sparse.issparse(block) else ~finite.all(axis=1)] = True
    return bad


def finite_block(block: Block) -> Block:
    """Return `block`, unless it has NaN or infinity: the check for rows that are read lazily."""
    if _is_not_finite(block).any():
        raise ValueError(f"X has rows with NaN or infinity. {_REMEDY}")
    return block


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
