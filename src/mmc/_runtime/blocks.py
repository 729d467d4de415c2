"""Run a function over blocks of rows, wherever the rows are.

``Rows`` is an ndarray, a CSR matrix, a Dask array with dense or sparse chunks, or `Lazy` or
`Joined` rows.
The function always receives an ndarray or a CSR matrix, followed by the matching slice of each
`aligned` array. Blocks do not depend on `n_jobs`, and tables are added in the order of the rows.
"""

import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from mmc._runtime import dask
from mmc._runtime.parallel import for_each

Rows: TypeAlias = Any
Block: TypeAlias = Any

BLOCK_ROWS = 4096


@dataclass(frozen=True)
class Lazy:
    """The rows ``transform(source)``, computed one block at a time and never held whole."""

    source: Rows
    transform: Callable[[Block], Block]
    block_rows: int = BLOCK_ROWS

    @property
    def shape(self) -> tuple[int]:
        return (self.source.shape[0],)


@dataclass(frozen=True)
class Joined:
    """The rows of `first` and then those of `second`, which have the same columns and form."""

    first: Rows
    second: Rows

    @property
    def shape(self) -> tuple[int]:
        return (self.first.shape[0] + self.second.shape[0],)


def map_rows(func: Callable[..., Any], X: Rows, *aligned: np.ndarray, **options: Any) -> Any:
    """Concatenate ``func(block, *aligned)``: an array, or a tuple of arrays, with a row per row."""
    return map_and_sum_rows(partial(_rows_only, func), X, *aligned, **options)[0]


def sum_rows(func: Callable[..., Any], X: Rows, *aligned: np.ndarray, **options: Any) -> Any:
    """Add up ``func(block, *aligned)``: a small table, or a tuple of them.

    Tables are added with ``+``, so lists are joined.
    """
    return map_and_sum_rows(partial(_table_only, func), X, *aligned, **options)[1]


def map_and_sum_rows(
    func: Callable[..., tuple[Any, Any]],
    X: Rows,
    *aligned: np.ndarray,
    n_jobs: int | None = None,
    block_rows: int = BLOCK_ROWS,
    description: str | None = None,
) -> tuple[Any, Any]:
    """Concatenate the first and add up the second of the ``(per_row, table)`` that `func` gives."""
    while isinstance(X, Lazy):
        func = partial(_after, X.transform, func)
        X, block_rows = X.source, min(block_rows, X.block_rows)
    if isinstance(X, Joined):
        results, n_first = _Results(X.shape[0]), X.first.shape[0]
        for part, rows in ((X.first, slice(n_first)), (X.second, slice(n_first, None))):
            own = (values[rows] for values in aligned)
            options: Any = {"n_jobs": n_jobs, "block_rows": block_rows, "description": description}
            results.add(map_and_sum_rows(func, part, *own, **options))
        return results.per_row, results.total
    if dask.is_dask(X):
        X = dask.in_row_chunks(X)
        results = _Results(X.shape[0])
        on_chunk = partial(map_and_sum_rows, func, n_jobs=1, block_rows=block_rows)
        dask.for_each_chunk(on_chunk, X, aligned, results.add, description)
        return results.per_row, results.total
    if sparse.issparse(X):
        X = X.tocsr()

    def on_block(start: int) -> tuple[Any, Any]:
        rows = slice(start, start + block_rows)
        return func(_consecutive_rows(X, rows), *(values[rows] for values in aligned))

    results = _Results(X.shape[0])
    for_each(on_block, range(0, max(X.shape[0], 1), block_rows), results.add, n_jobs, description)
    return results.per_row, results.total


def take_rows(X: Rows, indices: np.ndarray) -> Block:
    """Bring the rows at `indices`, in that order, into memory as an ndarray or a CSR matrix."""
    if isinstance(X, Lazy):
        return X.transform(take_rows(X.source, indices))
    if isinstance(X, Joined):
        is_second = indices >= X.first.shape[0]
        wanted = (X.first, indices[~is_second]), (X.second, indices[is_second] - X.first.shape[0])
        blocks = stack([take_rows(part, rows) for part, rows in wanted if len(rows)])
        return blocks[np.argsort(np.argsort(is_second, kind="stable"))]
    if dask.is_dask(X):
        parts, order = dask.fetch_rows(X, np.asarray(indices))
        return stack(parts)[order]
    return X.tocsr()[indices] if sparse.issparse(X) else X[indices]


def all_rows(X: Rows) -> Block:
    """Return all rows as an ndarray or a CSR matrix."""
    if dask.is_dask(X):
        return map_rows(dask.identity, X)
    return take_rows(X, np.arange(X.shape[0])) if isinstance(X, Lazy | Joined) else X


def with_columns(X: Rows, columns: np.ndarray) -> Rows:
    """Return ``X[:, columns]`` for a dense array, here or on Dask, whose chunks stay whole."""
    if not dask.is_dask(X):
        return X.take(columns, axis=1)
    X = dask.in_row_chunks(X)
    return X.map_blocks(np.take, columns, 1, chunks=(X.chunks[0], len(columns)), meta=X._meta)


def source_of(X: Rows) -> Rows:
    """Return the stored rows behind any `Lazy` ones; of `Joined` ones, the costlier to read."""
    if isinstance(X, Joined):
        return source_of(X.first if is_remote(X.first) else X.second)
    return source_of(X.source) if isinstance(X, Lazy) else X


def fingerprint(X: Rows) -> Any:
    """Return a small value that changes with the content, since arrays can change in place."""
    if dask.is_dask(X):
        return X.name
    parts = (X.data, X.indices, X.indptr) if sparse.issparse(X) else [X]
    return X.shape, *(zlib.crc32(np.ascontiguousarray(part).data) for part in parts)


def is_remote(X: Rows) -> bool:
    """Tell whether any of the rows come from a Dask array."""
    return dask.is_dask(source_of(X))


def stack(blocks: list[Block]) -> Block:
    """Put blocks below each other. One block is not copied."""
    if len(blocks) == 1:
        return blocks[0].tocsr() if sparse.issparse(blocks[0]) else blocks[0]
    return sparse.vstack(blocks, format="csr") if sparse.issparse(blocks[0]) else np.vstack(blocks)


def sample_indices(n_rows: int, size: int, rng: np.random.Generator) -> np.ndarray:
    """Draw ``min(size, n_rows)`` row numbers without replacement, in increasing order."""
    if size >= n_rows:
        return np.arange(n_rows)
    return np.sort(rng.choice(n_rows, size, replace=False))


class _Results:
    """Takes the results of consecutive blocks, and never holds a second copy of them."""

    def __init__(self, n_rows: int) -> None:
        self.per_row: Any = None
        self.total: Any = None
        self._n_rows = n_rows
        self._filled = 0

    def add(self, result: tuple[Any, Any]) -> None:
        per_row, table = result
        if per_row is not None:
            self._append(per_row)
        if self.total is None:
            self.total = table
        elif isinstance(table, tuple):
            self.total = tuple(a + b for a, b in zip(self.total, table, strict=True))
        else:
            self.total = self.total + table

    def _append(self, per_row: Any) -> None:
        parts = _as_tuple(per_row)
        if self.per_row is None:
            wholes = tuple(np.empty((self._n_rows, *p.shape[1:]), p.dtype) for p in parts)
            self.per_row = wholes if isinstance(per_row, tuple) else wholes[0]
        rows = slice(self._filled, self._filled + len(parts[0]))
        for whole, part in zip(_as_tuple(self.per_row), parts, strict=True):
            whole[rows] = part
        self._filled = rows.stop


def _consecutive_rows(X: Block, rows: slice) -> Block:
    """Return ``X[rows]``. SciPy would test the column of every entry, twice."""
    if not sparse.issparse(X):
        return X[rows]
    starts = X.indptr[rows.start : rows.stop + 1]
    entries = slice(starts[0], starts[-1])
    arrays = X.data[entries].copy(), X.indices[entries].copy(), starts - starts[0]
    return type(X)(arrays, (len(starts) - 1, X.shape[1]))


def _as_tuple(value: Any) -> tuple[Any, ...]:
    return value if isinstance(value, tuple) else (value,)


def _rows_only(func: Callable[..., Any], *args: Any) -> tuple[Any, None]:
    return func(*args), None


def _table_only(func: Callable[..., Any], *args: Any) -> tuple[None, Any]:
    return None, func(*args)


def _after(transform: Callable[..., Any], func: Callable[..., Any], block: Any, *rest: Any) -> Any:
    return func(transform(block), *rest)
