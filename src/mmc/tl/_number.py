"""Score each number of domains without labels."""

from dataclasses import replace

import numpy as np

from mmc.tl._ensemble import merged, run_ensemble
from mmc.tl._merge import group_sums
from mmc.tl._recipe import Recipe
from mmc.tl._sample import Sample

MOST_DOMAINS = 20
# A further domain is worth having if it explains this much more of the variance.
PRICE_OF_A_DOMAIN = 0.025
_N_KERNELS = 9


def score_numbers(
    sample: Sample, most: int, recipe: Recipe, rng: np.random.Generator, n_jobs: int | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return numbers from 2 up, and the mean share of variance each explains, less its price."""
    numbers = np.arange(2, min(most, MOST_DOMAINS) + 1)
    quick = replace(recipe, n_kernels=_N_KERNELS, overclustering=(1, 2))
    ensemble = run_ensemble(sample, int(numbers[-1]), quick, rng, n_jobs)
    labels = ensemble.sample_labels()
    points = sample.points - sample.points.mean(axis=0, dtype=np.float64)
    explained = [
        np.mean([_explained(points, run) for run in merged(labels, ensemble.level(number)).T])
        for number in numbers
    ]
    return numbers, np.array(explained) / (points**2).sum() - PRICE_OF_A_DOMAIN * numbers


def _explained(centred: np.ndarray, labels: np.ndarray) -> float:
    return float((group_sums(centred, labels) ** 2).sum(axis=1) @ (1 / np.bincount(labels)))
