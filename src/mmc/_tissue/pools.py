"""Halve a section again and again into compact parts, and treat each as one spot: a pool."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from operator import add, getitem
from typing import NamedTuple, Self

import numpy as np

from mmc._runtime.blocks import Block, Rows, all_rows, is_remote
from mmc._runtime.groups import map_groups
from mmc._runtime.jit import jit
from mmc._runtime.shards import Shards
from mmc._tissue.normalise import Normaliser
from mmc._tissue.space import Section
from mmc._tissue.tiles import Tiles

# A neighbourhood holds from this many pools to four times as many. Finer detail is lost, so pools
# are as small as that allows, until a section would have too many to be quick.
POOLS_PER_NEIGHBOURHOOD = 36
_MANY_POOLS = 2**16
_MIN_POOL = 4
_MIN_POOLS_PER_SECTION = 256


class Pools(NamedTuple):
    """In one tile: each spot's pool, each pool's number of spots, and where the pools lie."""

    of_spot: np.ndarray
    sizes: np.ndarray
    place: Section

    @classmethod
    def of(cls, place: Section, depth: int) -> Self:
        """Halve a tile `depth` times. With no depth, its spots stay as they are."""
        if not depth:
            return cls(place.rows, np.broadcast_to(np.int64(1), len(place)), place)
        order, bounds = halving_order(place, depth), halving_bounds(len(place), depth)
        of_spot = np.empty(len(place), np.int32)
        of_spot[order] = np.repeat(np.arange(2**depth), np.diff(bounds))
        centres = part_centres(place.positions[order], bounds)
        return cls(of_spot, np.diff(bounds), Section.at(centres))

    @property
    def are_spots(self) -> bool:
        return len(self.sizes) == len(self.of_spot)


@dataclass(frozen=True)
class Pooling:
    """Tiles of spots, the same tiles with a row for each pool, and each tile's `Pools`."""

    fine: Tiles
    coarse: Tiles
    pools: Shards

    @classmethod
    def of(cls, tiles: Tiles, neighbourhoods: Sequence[float]) -> Self:
        """Pool each section as far as the number of spots in its neighbourhood allows."""
        depths = np.array(list(map(_depth, tiles.section_sizes.tolist(), neighbourhoods)))
        # A tile has had the first halvings already.
        made = np.rint(np.log2(tiles.section_sizes[tiles.section_of] / tiles.sizes))
        depths = np.maximum(depths[tiles.section_of] - made.astype(int), 0)
        pools = tiles.places.map(Pools.of, depths.tolist())
        if not depths.any():
            return cls(tiles, tiles, pools)
        pools, counts = pools.persist(), np.where(depths, 2**depths, tiles.sizes)
        rows = np.split(np.arange(counts.sum(), dtype=np.int32), np.cumsum(counts)[:-1])
        return cls(tiles, replace(tiles, rows=rows, places=pools.element(2)), pools)

    @property
    def are_spots(self) -> bool:
        return self.coarse is self.fine

    @cached_property
    def pool_of(self) -> np.ndarray:
        """Each row's pool."""
        if self.are_spots:
            return np.arange(self.fine.n_rows, dtype=np.int32)
        return self.fine.join(self.pools.element(0).map(add, (own[0] for own in self.coarse.rows)))

    def on_threads(self, n_jobs: int | None) -> Self:
        """Return the same pools, for work on another number of threads."""
        if n_jobs == self.fine.n_jobs:
            return self
        fine = replace(self.fine, n_jobs=n_jobs)
        coarse = fine if self.are_spots else replace(self.coarse, n_jobs=n_jobs)
        pools = fine.shards(self.pools.items, is_remote=self.pools.is_remote)
        return type(self)(fine, coarse, pools)

    def means(self, X: Rows) -> Rows:
        """Return each pool's mean of the rows of `X`."""
        if self.are_spots:
            return X
        means = self.pools.map(partial(_means, self.fine.n_jobs), self.fine.split(X))
        return self.coarse.join_lazily(means)

    def to_spots(self, values: Rows) -> Rows:
        """Give each spot the `values` of its pool. Values that are on Dask stay there."""
        if self.are_spots:
            return values
        if not is_remote(values):
            return values[self.pool_of]
        return self.fine.join_lazily(self.coarse.split(values).map(getitem, self.pools.element(0)))


def _means(n_jobs: int | None, pools: Pools, X: Rows) -> Block:
    if pools.are_spots:
        return Normaliser(None)(all_rows(X), pools.sizes)
    return map_groups(Normaliser(None), X, pools.of_spot, pools.sizes, n_jobs=n_jobs)


def _depth(n_spots: int, neighbourhood: float) -> int:
    """Return how often to halve a section into pools, or 0 if its spots stay as they are."""
    largest = neighbourhood / POOLS_PER_NEIGHBOURHOOD
    size = min(max(largest / 4, n_spots / _MANY_POOLS), largest, n_spots / _MIN_POOLS_PER_SECTION)
    depth = depth_for(n_spots, max(size * 2**0.5, 1))  # the nearest size that halving gives
    return depth if n_spots >> depth >= _MIN_POOL else 0


def split_by_halving(section: Section, depth: int) -> list[np.ndarray]:
    """Return the spots of each part that halving the section `depth` times gives."""
    return np.split(halving_order(section, depth), halving_bounds(len(section), depth)[1:-1])


def halving_order(section: Section, depth: int) -> np.ndarray:
    """Order the spots by halving the section `depth` times, each time across its longest side.

    The spots between two `halving_bounds` of this or any lesser depth then lie together.
    """
    order = np.arange(len(section))
    if depth:
        _halve(section.jittered_positions(), order, depth)
    return order


def halving_bounds(n_spots: int, depth: int) -> np.ndarray:
    """Return where each of the ``2**depth`` parts starts, and where the last one ends."""
    return np.arange(2**depth + 1) * n_spots >> depth


def depth_for(n_spots: int, most: float) -> int:
    """Return how often to halve until a part has at most `most` spots."""
    return max(0, int(np.ceil(np.log2(n_spots / most))))


def part_centres(positions: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """Return the mean of the positions between each two consecutive `bounds`."""
    return np.add.reduceat(positions, bounds[:-1]) / np.diff(bounds)[:, None]


@jit
def _halve(points: np.ndarray, order: np.ndarray, depth: int) -> None:
    n = len(order)
    for level in range(depth):
        for part in range(1 << level):
            start, stop = part * n >> level, (part + 1) * n >> level
            axis, longest = level - level, -1.0  # a literal 0 would compile `_select` twice
            for candidate in range(points.shape[1]):
                low, high = np.inf, -np.inf
                for i in range(start, stop):
                    value = points[i, candidate]
                    low, high = value if value < low else low, value if value > high else high
                if high - low > longest:
                    axis, longest = candidate, high - low
            _select(points, order, axis, start, stop - 1, (2 * part + 1) * n >> (level + 1))


@jit
def _select(
    points: np.ndarray, order: np.ndarray, axis: int, left: int, right: int, middle: int
) -> None:
    """Hoare's selection: move the points that are lowest along `axis` before `middle`."""
    while left < right:
        pivot, i, j = points[middle, axis], left, right
        while i <= j:
            while points[i, axis] < pivot:
                i += 1
            while points[j, axis] > pivot:
                j -= 1
            if i <= j:
                order[i], order[j] = order[j], order[i]
                for column in range(points.shape[1]):
                    points[i, column], points[j, column] = points[j, column], points[i, column]
                i, j = i + 1, j - 1
        left, right = (i if j < middle else left), (j if middle < i else right)
