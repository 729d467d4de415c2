"""Put back the small and thin structures that smoothing took away.

What the smooth field leaves over is mostly noise, of about the same size everywhere. Where
neighbouring spots leave far more than that, and in the same direction, it is an islet or a duct.
"""

import numpy as np

from mmc._tissue.space import Section, averaging_matrix

# A spot and its first ring. One odd cell is averaged with these, so it is not taken for a region.
_N_AVERAGED = 7
# Averaging this many times more reaches twice as far.
_FURTHER_STEPS = 3
# Detail counts from this many times the usual square of its size.
STRONG = 3


def strong_detail(section: Section, leftover: np.ndarray, n_jobs: int | None) -> np.ndarray:
    """Return the part of each spot's `leftover` that stands out, at two widths."""
    average = averaging_matrix(section.nearest_to_all(_N_AVERAGED, n_jobs))
    wide = fine = average @ leftover
    for _ in range(_FURTHER_STEPS):
        wide = average @ wide
    fine -= wide
    return np.add(_without_noise(wide), _without_noise(fine), out=wide)


def _without_noise(detail: np.ndarray) -> np.ndarray:
    """Shrink each row in place by Breiman's garrote, which leaves a very strong one whole."""
    squares = np.einsum("ij,ij->i", detail, detail)
    noise = STRONG * np.median(squares)
    detail *= (np.maximum(squares - noise, 0) / np.maximum(squares, 1e-30))[:, None]
    return detail
