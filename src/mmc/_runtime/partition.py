"""Deal rows out to shards, and put them together again, wherever they are."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from operator import getitem
from typing import Any

import numpy as np
from scipy import sparse

from mmc._runtime import dask
from mmc._runtime.blocks import Block, Joined, Lazy, Rows, is_remote, stack, take_rows
from mmc._runtime.shards import Shard, Shards

_ROWS_PER_CHUNK = 2**20


@dataclass(frozen=True)
class Partition:
    """The rows of each part, in increasing order. Every row is in one part."""

    rows: list[np.ndarray]
    n_jobs: int | None

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def sizes(self) -> np.ndarray:
        return np.array([len(own) for own in self.rows])

    @property
    def n_rows(self) -> int:
        return int(self.sizes.sum())

    def shards(self, items: list[Shard], *, is_remote: bool = False) -> Shards:
        """Bundle one item for each part. If one part dominates, each in turn gets all threads."""
        is_even = self.sizes.max() < 0.6 * self.n_rows
        return Shards(items, self.n_jobs if is_even else 1, is_remote)

    def split(self, X: Rows) -> Shards:
        """Return each part's rows of `X`. They may be `Lazy`."""
        if isinstance(X, Joined) and is_remote(X):
            return self._split_joined(X)
        if not is_remote(X):
            return self.shards([Shard(partial(_local_rows, X, own)) for own in self.rows])
        if isinstance(X, Lazy):
            return self.split(X.source).map(partial(_with_source, replace(X, source=None)))
        chunks = dask.chunks_of(X)
        bounds = np.array([0, *(stop for _, _, stop in chunks)])
        items = []
        for number, own in enumerate(self.rows):
            pieces = []
            for place, spots in _spans(own, bounds):
                chunk, start, stop = chunks[place]
                if spots.stop - spots.start < stop - start:
                    rows = self._some_rows(number, spots, start)
                    chunk = Shard.applying(dask.rows_of_chunk, [rows, Shard.of_task(chunk)]).task()
                pieces.append(chunk)
            items.append(Shard(_stacked, tuple(pieces)))
        return self.shards(items, is_remote=True)

    def join(self, parts: Shards) -> Block:
        """Bring an array from each part here, as one in the order of the rows."""
        if len(self) == 1:
            return parts.gather()[0]
        wholes: list[Any] = []
        rows = iter(self.rows)

        def fill(values: Block) -> None:
            if sparse.issparse(values):
                return wholes.append(values)
            if not wholes:
                wholes.append(np.empty((self.n_rows, *values.shape[1:]), values.dtype))
            wholes[0][_as_slice(next(rows))] = values

        parts.collect(fill)
        is_sparse = sparse.issparse(wholes[0])
        return stack(wholes)[np.argsort(np.concatenate(self.rows))] if is_sparse else wholes[0]

    def join_lazily(self, parts: Shards) -> Rows:
        """Join the parts in the order of the rows: as a Dask array if they are on workers."""
        if not parts.is_remote:
            return self.join(parts)
        parts = parts.persist()
        like = parts.element(slice(0)).gather()[0]  # this waits for all, so an error shows now
        if all(isinstance(_as_slice(own), slice) for own in self.rows):
            order = np.argsort([own[0] for own in self.rows])
            chunks = [parts.items[number].task() for number in order]
            return dask.array_of(chunks, self.sizes[order].tolist(), like)
        bounds = np.append(np.arange(0, self.n_rows, _ROWS_PER_CHUNK), self.n_rows)
        pieces: list[list[dask.Delayed]] = [[] for _ in bounds[1:]]
        for number, own in enumerate(self.rows):
            for place, spots in _spans(own, bounds):
                pair = [self._some_rows(number, spots, bounds[place]), parts.items[number]]
                pieces[place].append(Shard.applying(partial(_piece, spots), pair).task())
        chunks = [dask.task(_in_order, *own) for own in pieces]
        return dask.array_of(chunks, np.diff(bounds).tolist(), like)

    def locate(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the part of each of a few rows, and its place there."""
        parts, places = np.empty((2, len(rows)), np.intp)
        for number, own in enumerate(self.rows):
            found = own.searchsorted(rows.astype(own.dtype)).clip(max=len(own) - 1)
            is_own = own[found] == rows
            parts[is_own], places[is_own] = number, found[is_own]
        return parts, places

    def take(self, parts: Shards, rows: np.ndarray, look_up: Any = getitem) -> np.ndarray:
        """Return ``look_up(value, places)`` for a few rows, in their order."""
        part_of, places = self.locate(rows)
        used = np.unique(part_of)
        found = parts.select(used).map(look_up, (places[part_of == number] for number in used))
        return np.concatenate(found.gather())[np.argsort(np.argsort(part_of, kind="stable"))]

    def _split_joined(self, X: Joined) -> Shards:
        """Split the two halves of `X` separately. No part has rows of both."""
        n_first = X.first.shape[0]
        is_second = np.array([own[0] >= n_first for own in self.rows])
        first = Partition([own for own in self.rows if own[0] < n_first], self.n_jobs)
        second = Partition([own - n_first for own in self.rows if own[0] >= n_first], self.n_jobs)
        both = first.split(X.first).followed_by(second.split(X.second))
        return both.select(np.argsort(np.argsort(is_second, kind="stable")))

    def _some_rows(self, number: int, spots: slice, origin: int) -> Shard:
        """Return some of a part's rows, counted from `origin`, for a worker."""
        rows = _as_slice(self.rows[number][spots])
        if isinstance(rows, slice):
            return Shard.of(slice(rows.start - origin, rows.stop - origin))
        own_rows = self._rows_on_workers.items[number]
        return Shard.applying(partial(_counted_from, origin, spots), [own_rows])

    @cached_property
    def _rows_on_workers(self) -> Shards:
        return self.shards([Shard.of(own) for own in self.rows]).on_workers()


def _spans(rows: np.ndarray, bounds: np.ndarray) -> list[tuple[int, slice]]:
    """Return each stretch between two `bounds` that has any of the rows, and which those are."""
    cuts = rows.searchsorted(bounds.astype(rows.dtype)).tolist()
    return [(i, slice(cuts[i], cuts[i + 1])) for i in np.flatnonzero(np.diff(cuts)).tolist()]


def _as_slice(rows: np.ndarray) -> slice | np.ndarray:
    return slice(int(rows[0]), int(rows[-1]) + 1) if rows[-1] - rows[0] < len(rows) else rows


def _local_rows(X: Rows, rows: np.ndarray) -> Rows:
    if len(rows) == X.shape[0]:
        return X
    if isinstance(X, Lazy):
        return _with_source(X, _local_rows(X.source, rows))
    return X[_as_slice(rows)] if isinstance(X, np.ndarray) else Lazy(rows, partial(take_rows, X))


def _with_source(X: Lazy, source: Rows) -> Lazy:
    return replace(X, source=source)


def _stacked(*blocks: Block) -> Block:
    return stack(list(blocks))


def _counted_from(origin: int, spots: slice, rows: np.ndarray) -> np.ndarray:
    return rows[spots] - origin


def _piece(spots: slice, rows: np.ndarray | slice, values: Block) -> tuple[np.ndarray, Block]:
    return np.r_[rows], values[spots]


def _in_order(*pieces: tuple[np.ndarray, Block]) -> Block:
    rows, blocks = zip(*pieces, strict=True)
    return stack(list(blocks))[np.argsort(np.concatenate(rows), kind="stable")]
