"""The difference between two groups of replicates."""

from typing import NamedTuple

import numpy as np
from scipy import stats

FEWEST_REPLICATES = 3


class Difference(NamedTuple):
    """The mean difference, its 95% interval and its p-value. Only the first needs no replicates."""

    effect: float
    low: float = np.nan
    high: float = np.nan
    p_value: float = np.nan


def mean_difference(values: np.ndarray, reference: np.ndarray, is_paired: bool) -> Difference:
    """Use Welch's t-test, or the paired one on values that stand in the same order."""
    if not (len(values) and len(reference)):
        return Difference(np.nan)
    effect = float(values.mean() - reference.mean())
    sides = [values - reference] if is_paired else [values, reference]
    if min(map(len, sides)) < FEWEST_REPLICATES:
        return Difference(effect)
    variances = np.array([side.var(ddof=1) / len(side) for side in sides])
    if (error := float(np.sqrt(variances.sum()))) < 1e-12:
        return Difference(effect)
    freedom = error**4 / (variances**2 / [len(side) - 1 for side in sides]).sum()
    reach = error * stats.t.ppf(0.975, freedom)
    p_value = 2 * stats.t.sf(abs(effect) / error, freedom)
    return Difference(effect, effect - reach, effect + reach, p_value)
