"""Batch effects, estimated from the tissue that sections share.

Spots of two sections that are each other's nearest neighbours are the same tissue, so their mean
gap is technical. Tissue that only one section has finds no such partner, and has no say.
"""

from functools import partial

import numpy as np

from mmc._runtime.parallel import parallel_map
from mmc._runtime.shards import Shards
from mmc._tissue.tiles import Tiles

_N_OWN, _N_OTHERS = 500, 1000
_N_PARTNERS = 20
_N_ROUNDS = 15
# A section of only this many neighbourhoods cannot tell its effect from its own kind of tissue.
_FEW_NEIGHBOURHOODS = 6


def without_batch_effects(scores: Shards, tiles: Tiles, neighbourhoods: np.ndarray) -> Shards:
    """Shift each section's `scores` onto the others, and centre them all."""
    rng, scores, sizes = np.random.default_rng(0), scores.persist(), tiles.section_sizes
    rows = [rng.permutation(own)[:_N_OWN].copy() for own in tiles.rows_by_section()]
    own = np.split(tiles.take(scores, np.concatenate(rows)), np.cumsum([*map(len, rows)])[:-1])
    uncertainties = np.minimum(1, _FEW_NEIGHBOURHOODS * neighbourhoods / sizes) ** 2
    shifts = _shifts(own, uncertainties.tolist(), rng, tiles.n_jobs)
    total = sum(scores.map(partial(np.sum, axis=0, dtype=float)).gather())
    shifts -= total / sizes.sum() + np.average(shifts, axis=0, weights=sizes)
    return tiles.shifted(scores, shifts)


def _shifts(
    own: list[np.ndarray], uncertainties: list[float], rng: np.random.Generator, n_jobs: int | None
) -> np.ndarray:
    """Move samples of the sections together. One whose effect is in doubt moves less."""
    # Otherwise the first component, often one extreme tissue, would choose the partners alone.
    units = np.mean([part.var(axis=0) for part in own], axis=0) ** 0.25
    units = np.maximum(units, 1e-3 * units.max() or 1)
    own = [part / units for part in own]
    points, owner = np.vstack(own), np.repeat(np.arange(len(own)), [len(part) for part in own])
    pool = rng.permutation(len(points))[: 2 * _N_OTHERS]
    shifts = np.zeros((len(own), points.shape[1]), np.float32)

    def step(number: int) -> np.ndarray:
        others = pool[owner[pool] != number][:_N_OTHERS]
        gap = mutual_gap(own[number] + shifts[number], points[others] + shifts[owner[others]])
        uncertainty = uncertainties[number]
        # The others move too, so each goes only its share of the way.
        share = 1 - len(own[number]) / len(points)
        return (gap - uncertainty * shifts[number]) * share / (1 + uncertainty)

    for _ in range(_N_ROUNDS):
        shifts += np.array(parallel_map(step, range(len(own)), n_jobs))
    return shifts * units


def mutual_gap(points: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Return the mean step from `points` to the `others` that are their mutual neighbours."""
    distances = (points**2).sum(axis=1)[:, None] + (others**2).sum(axis=1) - 2 * points @ others.T
    is_pair = _are_nearest(distances) & _are_nearest(distances.T.copy()).T
    return (is_pair.sum(axis=0) @ others - is_pair.sum(axis=1) @ points) / is_pair.sum()


def _are_nearest(distances: np.ndarray) -> np.ndarray:
    last = min(_N_PARTNERS, distances.shape[1]) - 1
    return distances <= np.partition(distances, last, axis=1)[:, [last]]
