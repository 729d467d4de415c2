"""Batch effects against a labelled reference, corrected only as far as its domains bear out.

A section's spots are a mixture of the reference's domains, in any shares, moved by one shift. A
section that lacks domains is explained by its shares, which cost nothing, before any shift.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import logsumexp, softmax

from mmc._runtime.groups import draw_from_groups, group_means
from mmc._tissue.linear import whitening
from mmc._tissue.space import Section

_N_ROWS, _N_ROUNDS = 1000, 20
_SHRINKAGE = 0.5
# What a shift costs, against as large a misfit of every spot. It settles ties towards no shift.
_COST_OF_A_SHIFT = 0.1
# In mean log likelihood, and in the share of spots.
_NEARLY_AS_WELL, _OTHER_MAKE_UP = 0.5, 0.5


class _Mixture(NamedTuple):
    worth: float
    shift: np.ndarray
    shares: np.ndarray


def align_reference(points: np.ndarray, labels: np.ndarray, sections: list[Section]) -> None:
    """Move each section, in place, so that its domains lie on those of the others."""
    if len(sections) < 2:
        return
    samples = [_some(section.rows[labels[section.rows] >= 0]) for section in sections]
    rows, section_of = np.concatenate(samples), np.repeat(range(len(samples)), [*map(len, samples)])
    domain_of = np.unique(labels[rows], return_inverse=True)[1]
    shifts = np.zeros((len(sections), points.shape[1]))
    for _ in range(_N_ROUNDS):
        means = group_means(points[rows] + shifts[section_of], domain_of)
        gaps = group_means(means[domain_of] - points[rows], section_of)
        shifts[: len(gaps)] = gaps / (1 + _COST_OF_A_SHIFT)
    for section, shift in zip(sections, shifts, strict=True):
        points[section.rows] += shift


def align_new(
    known: np.ndarray, labels: np.ndarray, points: np.ndarray, sections: list[Section]
) -> bool:
    """Move each new section, in place, onto the `known` points that have `labels`.

    Tell whether another shift fits any of them nearly as well, but with quite other domains.
    """
    share = 4 * _N_ROWS / np.count_nonzero(labels >= 0)
    rows = draw_from_groups(labels, share, 30, np.random.default_rng(0))
    domain_of = np.unique(labels[rows], return_inverse=True)[1]
    means, shares = group_means(known[rows], domain_of), np.bincount(domain_of) / len(rows)
    axes = whitening(known[rows] - means[domain_of], _SHRINKAGE)
    is_ambiguous = False
    for section in sections:
        own = points[_some(section.rows)] @ axes
        # The section may have no batch effect, or the same make-up as the reference.
        starts = [np.zeros(len(axes)), shares @ means @ axes - own.mean(axis=0)]
        fits = [_fit_shift(own, means @ axes, shares, start) for start in starts]
        best, other = sorted(fits, key=lambda fit: -fit.worth)
        points[section.rows] += np.linalg.solve(axes.T, best.shift)
        differs = abs(best.shares - other.shares).sum() / 2 > _OTHER_MAKE_UP
        is_ambiguous |= differs and best.worth - other.worth < _NEARLY_AS_WELL
    return is_ambiguous


def _fit_shift(
    points: np.ndarray, means: np.ndarray, shares: np.ndarray, shift: np.ndarray
) -> _Mixture:
    """Fit shares and shift by expectation-maximisation."""
    for _ in range(_N_ROUNDS):
        squares = cdist(points + shift, means, "sqeuclidean")
        logs, misfits = np.log(shares + 1e-9) - squares / 2, squares.min(axis=1)
        # Tissue that the reference lacks fits no domain, and must not pull.
        weights = 1 / (1 + (misfits / (2 * np.median(misfits) + 1e-12)) ** 4)
        shares = weights @ softmax(logs, axis=1) / weights.sum()
        shift = (shares @ means - np.average(points, 0, weights)) / (1 + _COST_OF_A_SHIFT)
    fit = np.average(logsumexp(logs, axis=1), weights=weights)
    return _Mixture(fit - _COST_OF_A_SHIFT * shift @ shift / 2, shift, shares)


def _some(rows: np.ndarray) -> np.ndarray:
    return np.random.default_rng(0).permutation(rows)[:_N_ROWS]
