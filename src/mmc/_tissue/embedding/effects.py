"""Section effects, estimated from the tissue that sections share.

Spots of two sections that are each other's nearest neighbours are the same tissue, so their mean
gap is technical. Tissue that only one section has finds no such partner, and has no say.
"""

import numpy as np

from mmc._runtime.parallel import parallel_map
from mmc._tissue.space import Section

_N_OWN, _N_OTHERS = 500, 1000
_N_PARTNERS = 20
_N_ROUNDS = 15
# A section of only this many neighbourhoods cannot tell its effect from its own kind of tissue.
_FEW_NEIGHBOURHOODS = 6


def remove_section_effects(
    scores: np.ndarray, sections: list[Section], neighbourhoods: list[float], n_jobs: int | None
) -> None:
    """Shift each section's rows of `scores` onto the others, in place, and centre them all."""
    rng = np.random.default_rng(0)
    own = [scores[rng.permutation(section.rows)[:_N_OWN]] for section in sections]
    # Otherwise the first component, often one extreme tissue, would choose the partners alone.
    units = np.mean([part.var(axis=0) for part in own], axis=0) ** 0.25
    units = np.maximum(units, 1e-3 * units.max() or 1)
    own = [part / units for part in own]
    points, owner = np.vstack(own), np.repeat(np.arange(len(own)), [len(part) for part in own])
    pool = rng.permutation(len(points))[: 2 * _N_OTHERS]
    shifts = np.zeros((len(sections), scores.shape[1]), np.float32)

    def step(number: int) -> np.ndarray:
        others = pool[owner[pool] != number][:_N_OTHERS]
        gap = mutual_gap(own[number] + shifts[number], points[others] + shifts[owner[others]])
        doubt = min(1, _FEW_NEIGHBOURHOODS * neighbourhoods[number] / len(sections[number])) ** 2
        # The others move too, so each goes only its share of the way.
        return (gap - doubt * shifts[number]) * (1 - len(own[number]) / len(points)) / (1 + doubt)

    for _ in range(_N_ROUNDS):
        shifts += np.array(parallel_map(step, range(len(sections)), n_jobs))
    shifts *= units
    sizes = [len(section) for section in sections]
    shifts -= scores.mean(axis=0, dtype=float) + np.average(shifts, axis=0, weights=sizes)
    for section, shift in zip(sections, shifts, strict=True):
        scores[section.rows] += shift


def mutual_gap(points: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Return the mean step from `points` to the `others` that are their mutual neighbours."""
    distances = (points**2).sum(axis=1)[:, None] + (others**2).sum(axis=1) - 2 * points @ others.T
    is_pair = _are_nearest(distances) & _are_nearest(distances.T.copy()).T
    return (is_pair.sum(axis=0) @ others - is_pair.sum(axis=1) @ points) / is_pair.sum()


def _are_nearest(distances: np.ndarray) -> np.ndarray:
    last = min(_N_PARTNERS, distances.shape[1]) - 1
    return distances <= np.partition(distances, last, axis=1)[:, [last]]
