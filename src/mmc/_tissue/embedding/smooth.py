"""From the noisy components of pools to the embedding of every spot, a tile at a time."""

from functools import partial

import numpy as np

from mmc._runtime.shards import Shards
from mmc._tissue.embedding.field import posterior_mean
from mmc._tissue.pools import Pooling, Pools
from mmc._tissue.space import Section, averaging_matrix
from mmc._tissue.tiles import Margins

# In smoothing lengths. The field rings on for several, and the detail reaches a little further.
_MARGIN = 8
# A spot and its first ring. One odd cell is averaged with these, so it is not taken for a region.
_N_AVERAGED = 7
# Averaging this many times more reaches twice as far.
_FURTHER_STEPS = 3
# Detail counts from this many times the usual square of its size.
STRONG = 3


def smooth(noisy: Shards, pooling: Pooling, lengths: np.ndarray, tau: float) -> Shards:
    """Return each spot's field and strong detail."""
    tiles, means = pooling.coarse, [None] * len(noisy)
    if tiles.is_cut:  # tiles that each fitted their own constant would not quite meet
        noisy = noisy.persist()
        means = list(tiles.section_means(noisy.map(_mean).gather())[tiles.section_of])
    margins = Margins(tiles, _MARGIN * lengths)
    return pooling.fine.places.map(
        partial(_smooth_tile, tau, tiles.n_sections > 1, tiles.n_jobs),
        pooling.pools,
        margins.places,
        margins.added_to(noisy),
        lengths[tiles.section_of].tolist(),
        means,
        description="Smoothing",
    )


def _smooth_tile(
    tau: float,
    keeps_mean: bool,
    n_jobs: int | None,
    spots: Section,
    pools: Pools,
    wide: Section,
    noisy: np.ndarray,
    length: float,
    known_mean: np.ndarray | None,
) -> np.ndarray:
    """Smooth one tile. `wide` and `noisy` hold its pools, and then those of its margin."""
    at = None if pools.are_spots else np.vstack([spots.positions, wide.positions])
    field = posterior_mean(wide.positions, noisy, length, tau, at, n_jobs, known_mean)
    field, of_pools = field[: len(spots)], field[-len(wide) :]
    mean = _mean(noisy) if known_mean is None else known_mean
    if length:
        leftover = noisy - of_pools
        leftover -= mean
        detail = strong_detail(wide, leftover, n_jobs)
        field += detail[: len(spots)] if at is None else detail.take(pools.of_spot, axis=0)
        if known_mean is None:
            field -= _mean(field).astype(np.float32)
    if keeps_mean:  # how the means of sections differ may be biology
        field += mean * (1 if length else tau / (1 + tau))
    return field


def _mean(values: np.ndarray) -> np.ndarray:
    return values.mean(axis=0, dtype=float)


def strong_detail(section: Section, leftover: np.ndarray, n_jobs: int | None) -> np.ndarray:
    """Return the small and thin structures that smoothing took away, at two widths.

    What the smooth field leaves over is mostly noise, of about the same size everywhere. Where
    neighbouring spots leave far more than that, in the same direction, it is an islet or a duct.
    """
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
