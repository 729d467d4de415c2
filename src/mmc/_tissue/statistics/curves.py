"""Mean expression in steps along a measure, less what differs between sections."""

from typing import NamedTuple

import numpy as np

from mmc._runtime.groups import group_sums
from mmc._tissue.statistics.moments import Moments

_MOST_STEPS, _FEWEST_SPOTS_PER_STEP = 24, 30


class Curves(NamedTuple):
    """The middle of each step, each gene's mean in it, and the share of variance that explains."""

    middles: np.ndarray
    means: np.ndarray
    explained: np.ndarray
    correlations: np.ndarray

    @property
    def peaks(self) -> np.ndarray:
        padded = np.pad(self.means, ((1, 1), (0, 0)), "edge")
        return self.middles[(padded[:-2] + 2 * self.means + padded[2:]).argmax(axis=0)]


def equal_size_steps(values: np.ndarray) -> np.ndarray:
    """Number steps of about as many spots. Equal values share one, and NaN gets -1."""
    is_known = np.isfinite(values)
    known = values[is_known]
    count = int(np.clip(len(known) // _FEWEST_SPOTS_PER_STEP, 2, _MOST_STEPS))
    sampled = known[:: 1 + len(known) // 100_000]
    edges = np.unique(np.quantile(sampled, np.linspace(0, 1, count + 1)))
    # A value that many spots have, as depth has in the outer domains, gets a step of its own.
    ties = edges[[np.mean(sampled == edge) > 1 / count for edge in edges]]
    edges = np.unique(np.r_[edges[1:-1], ties, np.nextafter(ties, np.inf)])
    steps = np.searchsorted(edges, known, "right")
    found = np.full(len(values), -1)
    found[is_known] = (np.cumsum(np.bincount(steps) > 0) - 1)[steps]
    return found


def fit_curves(
    parts: Moments, section_of: np.ndarray, step_of: np.ndarray, middles: np.ndarray
) -> Curves:
    """Fit a value for each step and one for each section. A part is one step in one section."""
    section_of = np.unique(section_of, return_inverse=True)[1]
    sections, weights = parts.joined(section_of), parts.sizes
    # Taking each section's mean out of the genes and the steps alike removes its effect.
    gaps = parts.means - sections.means[section_of]
    design = np.eye(len(middles))[step_of]
    design -= (group_sums(weights * design, section_of) / sections.sizes)[section_of]
    products = (weights * design).T @ gaps
    effects = np.linalg.pinv((weights * design).T @ design, 1e-9, hermitian=True) @ products
    variation = (sections.sizes * sections.variances).sum(axis=0)
    variation[variation < 1e-12 * sections.squares.sum(axis=0) + 1e-300] = np.inf
    freedom = max(weights.sum() - len(sections.sizes), len(middles))
    unexplained = 1 - (effects * products).sum(axis=0) / variation
    explained = 1 - unexplained * freedom / (freedom - len(middles) + 1)
    line = design @ middles
    correlations = middles @ products / np.sqrt(variation * (weights[:, 0] @ line**2 or 1))
    shares = np.bincount(step_of, weights[:, 0]) / weights.sum()
    means = effects - shares @ effects + parts.sums.sum(axis=0) / weights.sum()
    return Curves(middles, means, explained.clip(0), correlations)
