"""Score each number of domains without labels."""

from dataclasses import replace

import numpy as np

from mmc._runtime.blocks import Rows
from mmc._runtime.groups import group_sums
from mmc._tissue.domains.ensemble import labels_at_level, run_ensemble
from mmc._tissue.domains.sample import Sample, draw_sample
from mmc._tissue.domains.settings import Recipe
from mmc.core._engine import cut_linkage

MOST_DOMAINS = 20
# A further domain is worth having if it removes this share of the spots' spread.
PRICE_OF_A_DOMAIN = 0.025
# A lead of this small a part of a domain's price is no reason to prefer one number.
_NEGLIGIBLE_LEAD = PRICE_OF_A_DOMAIN / 5
_N_KERNELS = 6


def score_numbers(
    sample: Sample, most: int, recipe: Recipe, rng: np.random.Generator, n_jobs: int | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return numbers from 2 up, and the share of the spread that each removes, less its price."""
    numbers = np.arange(2, min(most, MOST_DOMAINS) + 1)
    quick = replace(recipe, n_kernels=_N_KERNELS, overclustering=2)
    runs = run_ensemble(sample, int(numbers[-1]), quick, rng, n_jobs)
    points = sample.points - sample.points.mean(axis=0, dtype=np.float64)
    spreads = [
        np.mean([_spread(points, run) for run in labels_at_level(runs, number).T])
        for number in numbers.tolist()
    ]
    return numbers, 1 - np.array(spreads) - PRICE_OF_A_DOMAIN * numbers


def nearly_best_numbers(scores: dict[str, np.ndarray]) -> list[int]:
    """Return the other numbers of domains that score almost as well as the best."""
    values = scores["score"]
    is_close = values > values.max() - _NEGLIGIBLE_LEAD
    is_close[values.argmax()] = False
    return scores["n_clusters"][is_close].tolist()


def score_levels(X: Rows, leaves: np.ndarray, linkage: np.ndarray) -> dict[str, np.ndarray]:
    """Score each level of a hierarchy by the spread that it removes, less its price."""
    sample = draw_sample(X, None, Recipe.radial_power, np.random.default_rng(0))
    points = sample.points - sample.points.mean(axis=0, dtype=np.float64)
    numbers = np.arange(min(2, len(linkage) + 1), len(linkage) + 2)
    levels = (cut_linkage(linkage, number)[leaves[sample.rows]] for number in numbers.tolist())
    without_gaps = (np.unique(level, return_inverse=True)[1] for level in levels)
    spreads = np.array([_spread(points, labels) for labels in without_gaps])
    return {"n_clusters": numbers, "score": 1 - spreads - PRICE_OF_A_DOMAIN * numbers}


def _spread(centred: np.ndarray, labels: np.ndarray) -> float:
    """Return the RMS distance of spots from their domain's mean, over that from the grand mean."""
    between = (group_sums(centred, labels) ** 2).sum(axis=1) @ (1 / np.bincount(labels))
    return float(np.sqrt(max(1 - between / np.vdot(centred, centred), 0)))
