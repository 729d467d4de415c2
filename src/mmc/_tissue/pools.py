"""Pools: compact groups of neighbouring spots that are treated as one spot."""

from typing import NamedTuple

import numpy as np

from mmc._runtime.jit import jit
from mmc._tissue.space import Section, section_numbers

# A neighbourhood holds from this many pools to four times as many. Finer detail is lost, so pools
# are as small as that allows, until a section would have too many to be quick.
POOLS_A_NEIGHBOURHOOD = 36
_MANY_POOLS = 2**16
_MIN_POOL = 4
_MIN_POOLS_A_SECTION = 256


class Pools(NamedTuple):
    """Each row's pool, each pool's number of rows, and the sections that the pools make."""

    of_row: np.ndarray
    sizes: np.ndarray
    sections: list[Section]

    @property
    def section_of(self) -> np.ndarray:
        return section_numbers(self.sections)

    @property
    def are_spots(self) -> bool:
        """Tell whether nothing was pooled."""
        return len(self.sizes) == len(self.of_row)


def pool_spots(sections: list[Section], neighbourhoods: list[float]) -> Pools:
    """Pool each section as far as the number of spots in its neighbourhood allows."""
    depths = [_depth(len(s), count) for s, count in zip(sections, neighbourhoods, strict=True)]
    n_rows = sum(map(len, sections))
    if not any(depths):
        return Pools(np.arange(n_rows, dtype=np.int32), np.ones(n_rows, np.int32), sections)
    of_row, pooled, first = np.empty(n_rows, np.int32), [], 0
    for section, depth in zip(sections, depths, strict=True):
        order = halving_order(section, depth)  # with no depth, spots keep their order
        bounds = halving_bounds(len(section), depth) if depth else np.arange(len(section) + 1)
        numbers = first + np.arange(len(bounds) - 1)
        of_row[section.rows[order]] = np.repeat(numbers, np.diff(bounds))
        pooled.append(Section(numbers, centres(section.positions[order], bounds), centre=False))
        first += len(numbers)
    return Pools(of_row, np.bincount(of_row), pooled)


def halves(section: Section, depth: int) -> list[np.ndarray]:
    """Return the spots of each part that halving the section `depth` times gives."""
    return np.split(halving_order(section, depth), halving_bounds(len(section), depth)[1:-1])


def halving_order(section: Section, depth: int) -> np.ndarray:
    """Order the spots by halving the section `depth` times, each time across its longest side.

    The spots between two `halving_bounds` of this or any lesser depth then lie together.
    """
    order = np.arange(len(section))
    if depth:
        _halve(section.untied(), order, depth)
    return order


def halving_bounds(n_spots: int, depth: int) -> np.ndarray:
    """Return where each of the ``2**depth`` parts starts, and where the last one ends."""
    return np.arange(2**depth + 1) * n_spots >> depth


def depth_for(n_spots: int, most: float) -> int:
    """Return how often to halve until a part has at most `most` spots."""
    return max(0, int(np.ceil(np.log2(n_spots / most))))


def centres(positions: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """Return the mean of the positions between each two consecutive `bounds`."""
    return np.add.reduceat(positions, bounds[:-1]) / np.diff(bounds)[:, None]


def _depth(n_spots: int, neighbourhood: float) -> int:
    """Return how often to halve a section into pools, or 0 if its spots stay as they are."""
    largest = neighbourhood / POOLS_A_NEIGHBOURHOOD
    size = min(max(largest / 4, n_spots / _MANY_POOLS), largest, n_spots / _MIN_POOLS_A_SECTION)
    depth = depth_for(n_spots, max(size * 2**0.5, 1))  # the nearest size that halving gives
    return depth if n_spots >> depth >= _MIN_POOL else 0


@jit
def _halve(points: np.ndarray, order: np.ndarray, depth: int) -> None:
    n = len(order)
    for level in range(depth):
        for part in range(1 << level):
            start, stop = part * n >> level, (part + 1) * n >> level
            axis, longest = np.intp(0), -1.0  # a literal 0 would compile `_select` twice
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
