"""Batch effects against a labelled reference, corrected only as far as its domains bear out.

A section's spots are a mixture of the reference's domains, in any shares, moved by one shift. A
section that lacks domains is explained by its shares, which cost nothing, before any shift.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import logsumexp, softmax

from mmc._runtime.blocks import Rows, take_rows
from mmc._runtime.groups import draw_from_groups, group_means
from mmc._tissue.linear import whitening
from mmc._tissue.tiles import Tiles

_N_ROWS, _N_ROUNDS = 1000, 20
_SHRINKAGE = 0.5
# What a shift costs, against as large a misfit of every spot. It settles ties towards no shift.
_COST_OF_A_SHIFT = 0.1
# In mean log likelihood, and in the share of spots.
_NEARLY_AS_WELL, _OTHER_MAKE_UP = 0.5, 0.5


class _ShiftFit(NamedTuple):
    worth: float
    shift: np.ndarray
    shares: np.ndarray


def align_reference(points: Rows, labels: np.ndarray, tiles: Tiles) -> Rows:
    """Move each section, so that its domains lie on those of the others."""
    if tiles.n_sections < 2:
        return points
    samples = [_draw_rows(own[labels[own] >= 0]) for own in _rows_by_section(tiles)]
    rows, section_of = np.concatenate(samples), np.repeat(range(len(samples)), [*map(len, samples)])
    domain_of, values = np.unique(labels[rows], return_inverse=True)[1], take_rows(points, rows)
    shifts = np.zeros((tiles.n_sections, points.shape[1]))
    for _ in range(_N_ROUNDS):
        means = group_means(values + shifts[section_of], domain_of)
        gaps = group_means(means[domain_of] - values, section_of)
        shifts[: len(gaps)] = gaps / (1 + _COST_OF_A_SHIFT)
    return tiles.join_lazily(tiles.shifted(tiles.split(points), shifts))


def align_new(known: Rows, labels: np.ndarray, points: Rows, tiles: Tiles) -> tuple[Rows, bool]:
    """Move each new section onto the `known` points that have `labels`.

    Also tell whether another shift fits any of them nearly as well, but with quite other domains.
    """
    share = 4 * _N_ROWS / np.count_nonzero(labels >= 0)
    rows = draw_from_groups(labels, share, 30, np.random.default_rng(0))
    domain_of, values = np.unique(labels[rows], return_inverse=True)[1], take_rows(known, rows)
    means, shares = group_means(values, domain_of), np.bincount(domain_of) / len(rows)
    axes = whitening(values - means[domain_of], _SHRINKAGE)
    samples = [_draw_rows(own) for own in _rows_by_section(tiles)]
    values, ends = take_rows(points, np.concatenate(samples)), np.cumsum([*map(len, samples)])
    shifts, is_ambiguous = [], False
    for own in (sample @ axes for sample in np.split(values, ends[:-1])):
        # The section may have no batch effect, or the same make-up as the reference.
        starts = [np.zeros(len(axes)), shares @ means @ axes - own.mean(axis=0)]
        fits = [_fit_shift(own, means @ axes, shares, start) for start in starts]
        best, other = sorted(fits, key=lambda fit: -fit.worth)
        shifts.append(np.linalg.solve(axes.T, best.shift))
        differs = abs(best.shares - other.shares).sum() / 2 > _OTHER_MAKE_UP
        is_ambiguous |= differs and best.worth - other.worth < _NEARLY_AS_WELL
    return tiles.join_lazily(tiles.shifted(tiles.split(points), np.array(shifts))), is_ambiguous


def _rows_by_section(tiles: Tiles) -> Iterator[np.ndarray]:
    return map(tiles.rows_of_section, range(tiles.n_sections))


def _fit_shift(
    points: np.ndarray, means: np.ndarray, shares: np.ndarray, shift: np.ndarray
) -> _ShiftFit:
    """Fit shares and shift by expectation-maximisation."""
    for _ in range(_N_ROUNDS):
        squares = cdist(points + shift, means, "sqeuclidean")
        logs, misfits = np.log(shares + 1e-9) - squares / 2, squares.min(axis=1)
        # Tissue that the reference lacks fits no domain, and must not pull.
        weights = 1 / (1 + (misfits / (2 * np.median(misfits) + 1e-12)) ** 4)
        shares = weights @ softmax(logs, axis=1) / weights.sum()
        shift = (shares @ means - np.average(points, 0, weights)) / (1 + _COST_OF_A_SHIFT)
    fit = np.average(logsumexp(logs, axis=1), weights=weights)
    return _ShiftFit(fit - _COST_OF_A_SHIFT * shift @ shift / 2, shift, shares)


def _draw_rows(rows: np.ndarray) -> np.ndarray:
    return np.random.default_rng(0).permutation(rows)[:_N_ROWS].copy()
