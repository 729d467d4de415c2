"""Cut a section into compact parts of equal size, by halving it again and again."""

import numpy as np

from mmc._runtime.jit import jit
from mmc._tissue.space import Section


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
