"""How far each spot is from the border of a domain.

The border lies halfway between the domain's spots and the nearest others. The cut edge of the
tissue is no border.
"""

import numpy as np
from scipy.ndimage import minimum_filter

from mmc._tissue.space import Section, closest

# A slide of many more spots than this is searched from one spot in each of so many squares.
_MOST_SQUARES = 30_000
_EXACT_SQUARES = 3


def signed_distance(section: Section, is_inside: np.ndarray, n_jobs: int | None) -> np.ndarray:
    """Return each spot's distance to the border: negative inside, NaN if one side is empty."""
    if is_inside.all() or not is_inside.any():
        return np.full(len(section), np.nan)
    xy, (square_of, shape, side) = section.positions, _squares(section)
    nearest = np.empty(len(xy), np.intp)
    for is_own in (is_inside, ~is_inside):
        own = np.flatnonzero(is_own)
        others = np.flatnonzero(~is_own & ~_is_thick(square_of, shape, ~is_own))
        first = np.full(np.prod(shape), -1)
        first[square_of[own]] = own
        rough, found = closest(xy[others], xy[firsts := first[first >= 0]], n_jobs)
        place = (np.cumsum(first >= 0) - 1)[square_of[own]]
        nearest[own] = others[found][place]
        # Far from the border, what is nearest to one spot of a square serves the others too.
        again = own[((rough < _EXACT_SQUARES * side) | (len(firsts) * 4 > len(own)))[place]]
        nearest[again] = others[closest(xy[others], xy[again], n_jobs)[1]]
    distances = np.sqrt(sum((axis - axis[nearest]) ** 2 for axis in xy.T))
    # Across a gap, the domain still ends half a spacing from its last spot.
    margins = np.minimum(np.minimum(distances[nearest], distances), section.spacing) / 2
    return np.where(is_inside, margins - distances, distances - margins)


def _squares(section: Section) -> tuple[np.ndarray, tuple[int, ...], float]:
    """Return each spot's square in a grid, the grid's shape, and the side of a square."""
    axes = section.positions.T
    side = max(np.ptp(axis) for axis in axes) / _MOST_SQUARES ** (1 / len(axes)) or 1.0
    steps = [((axis - axis.min()) / side).astype(np.intp) for axis in axes]
    shape = tuple(int(step.max()) + 1 for step in steps)
    return np.ravel_multi_index(steps, shape), shape, side


def _is_thick(square_of: np.ndarray, shape: tuple[int, ...], is_own: np.ndarray) -> np.ndarray:
    """Mark the spots amid squares that hold their side alone. Another is nearer to any outsider."""
    is_pure = np.zeros(np.prod(shape), bool)
    is_pure[square_of[is_own]], is_pure[square_of[~is_own]] = True, False
    return minimum_filter(is_pure.reshape(shape), 5, mode="constant").ravel()[square_of]
