"""Add up or draw the rows of each group, wherever they are. Rows in group -1 are left out."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
from scipy import sparse

from mmc._runtime.blocks import Block, Rows, map_rows, stack, take_rows
from mmc._runtime.jit import jit
from mmc._runtime.parallel import parallel_map

_ROWS_PER_TASK = 4096
_ROWS_PER_COUNT = 2**18


class SumsByGroup(dict[int, np.ndarray]):
    """A table of sums for each group that a block meets, which in a large study is few."""

    def __add__(self, other: Self) -> Self:
        return type(self)(self | {group: self.get(group, 0) + own for group, own in other.items()})


def map_groups(
    func: Callable[..., Any],
    X: Rows,
    group_of: np.ndarray,
    *aligned: np.ndarray,
    n_jobs: int | None,
    description: str | None = None,
) -> Block:
    """Stack ``func(sums, *aligned)`` over blocks of groups, each with its `aligned` values."""
    n_groups = int(group_of.max()) + 1
    if n_groups == len(group_of) and (np.diff(group_of) == 1).all():
        return map_rows(func, X, *aligned, n_jobs=n_jobs, description=description)
    order = np.argsort(group_of, kind="stable")
    starts = np.searchsorted(group_of[order], np.arange(n_groups + 1))
    step = max(1, _ROWS_PER_TASK * n_groups // (starts[-1] - starts[0]))

    def on_groups(first: int) -> Block:
        bounds = starts[first : first + step + 1]
        sums = sum_rows_in_runs(X, order, bounds)
        return func(sums, *(values[first : first + step] for values in aligned))

    return stack(parallel_map(on_groups, range(0, n_groups, step), n_jobs, description=description))


def group_sums(points: np.ndarray, groups: np.ndarray, n_groups: int | None = None) -> np.ndarray:
    """Return the sum of the points in each group, for an array in which every row has one."""
    members = np.ones(len(groups)), groups, np.arange(len(groups) + 1)
    return sparse.csc_array(members, (n_groups, len(groups)) if n_groups else None) @ points


def group_means(points: np.ndarray, groups: np.ndarray, n_groups: int = 0) -> np.ndarray:
    """Return the mean of each of at least `n_groups` groups. That of an empty one is 0."""
    sizes = np.bincount(groups, minlength=n_groups)
    return group_sums(points, groups, len(sizes)) / np.maximum(sizes, 1)[:, None]


def draw_from_groups(
    group_of: np.ndarray, share: float, least: int, rng: np.random.Generator
) -> np.ndarray:
    """Draw a `share` of each group's rows, but `least` of them where it has so many."""
    members = (np.flatnonzero(group_of == group) for group in np.unique(group_of[group_of >= 0]))
    drawn = [rng.permutation(rows)[: max(least, round(share * len(rows)))] for rows in members]
    return np.concatenate(drawn)


def count_pairs(rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """Count how often each group in `rows` goes with each in `columns`."""
    counts = np.zeros(np.add(shape, 1), np.int64)  # group -1 lands in the spare row or column
    np.add.at(counts, (rows, columns), 1)
    return counts[:-1, :-1]


def group_sizes(group_of: np.ndarray, n_groups: int) -> np.ndarray:
    """Count each group's rows, in blocks: `np.bincount` copies its input to eight bytes a row."""
    parts = np.array_split(group_of, 1 + len(group_of) // _ROWS_PER_COUNT)
    return np.sum([np.bincount(part, minlength=n_groups) for part in parts], axis=0)


def first_rows(group_of: np.ndarray, n_groups: int) -> np.ndarray:
    """Return each group's first row, or the number of rows if it has none."""
    firsts = np.full(n_groups, len(group_of))
    for start in range(0, len(group_of), _ROWS_PER_COUNT):
        part = group_of[start : start + _ROWS_PER_COUNT]
        np.minimum.at(firsts, part, start + np.arange(len(part)))
    return firsts


def occupied_pairs(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, ...]:
    """Number the pairs of groups that have rows. Return each row's, and each one's two groups."""
    is_used = count_pairs(first, second, (int(first.max()) + 1, int(second.max()) + 1)) > 0
    numbers = np.pad(np.cumsum(is_used).reshape(is_used.shape), (0, 1)) - 1
    return numbers[first, second], *is_used.nonzero()


def sum_rows_in_runs(X: Rows, order: np.ndarray, bounds: np.ndarray) -> Block:
    """Return the float64 sum of the rows that `order` lists between each two `bounds`."""
    rows, bounds = order[bounds[0] : bounds[-1]].astype(np.intp), bounds - bounds[0]
    if not (sparse.issparse(X) and X.format == "csr" and X.dtype == np.float32):
        X, rows = take_rows(X, rows), np.arange(len(rows))
    if not sparse.issparse(X):
        runs = np.ones(len(rows)), rows, bounds
        return sparse.csr_array(runs, (len(bounds) - 1, len(rows))) @ X
    spans = np.column_stack([X.indptr[rows], X.indptr[rows + 1]]).astype(np.intp)
    room = min(np.diff(spans).sum(), (len(bounds) - 1) * X.shape[1])
    sums, columns, ends = np.zeros(room), np.empty(room, np.int32), bounds.astype(np.int32)
    values = X.data if X.dtype == np.float32 else X.data.astype(float)
    _sum_runs(values, X.indices, spans, np.full(X.shape[1], -1, np.int32), sums, columns, ends)
    arrays = sums[: ends[-1]].copy(), columns[: ends[-1]].copy(), ends
    return sparse.csr_array(arrays, (len(bounds) - 1, X.shape[1]))


@jit
def _sum_runs(
    values: np.ndarray,
    indices: np.ndarray,
    spans: np.ndarray,
    slot_of: np.ndarray,
    sums: np.ndarray,
    columns: np.ndarray,
    ends: np.ndarray,
) -> None:
    """Fill the CSR arrays `sums`, `columns` and `ends`, of which the last holds the runs' bounds.

    `spans` holds the first and the end entry of each row to be added.
    """
    n_used, start = np.intp(0), 0
    for run in range(1, len(ends)):
        first = n_used
        for row in range(start, ends[run]):
            for entry in range(spans[row, 0], spans[row, 1]):
                column = np.uint32(indices[np.uintp(entry)])
                # Arithmetic in place of a branch, which the processor would often mispredict.
                is_new = np.intp(slot_of[column] < first)
                slot = np.uintp(slot_of[column] + is_new * (n_used - slot_of[column]))
                slot_of[column], columns[slot] = slot, column
                sums[slot] += values[np.uintp(entry)]
                n_used += is_new
        start, ends[run] = ends[run], n_used
