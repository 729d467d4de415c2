"""The part of a spot's components that follows from its number of molecules alone.

Scaling to one total makes counts comparable, but not their logarithms: with fewer molecules more
of them are zero, and their mean falls. A patch that captured little then looks like other tissue.
"""

from typing import NamedTuple, Self

import numpy as np

_N_TOTALS, _N_SHARES = 24, 64
_LOG_STEP = 0.5
_NODES = np.exp(np.arange(-30, 4, _LOG_STEP))


class DepthEffect(NamedTuple):
    """The components that average tissue is expected to have at each of some totals."""

    totals: np.ndarray
    components: np.ndarray

    @classmethod
    def expect(
        cls, shares: np.ndarray, weights: np.ndarray, totals: np.ndarray, scaled_to: float
    ) -> Self:
        """Work it out for genes with these `shares` of all molecules and rows of `weights`."""
        totals = np.geomspace(totals[totals > 0].min(), 1.001 * totals.max(), _N_TOTALS)[:, None]
        some = np.geomspace(shares.min(), 1.001 * shares.max(), _N_SHARES)
        table = np.log(expected_log(totals * some, scaled_to / totals))
        by_gene = np.exp([np.interp(np.log(shares), np.log(some), row) for row in table])
        # A spot with no molecule has only zeros.
        return cls(np.append(0, totals), np.vstack([0 * weights[0], by_gene @ weights]))

    def __call__(self, totals: np.ndarray) -> np.ndarray:
        place = np.interp(totals, self.totals, np.arange(len(self.totals)))
        below = np.minimum(place.astype(np.intp), len(self.totals) - 2)
        steps = np.diff(self.components, axis=0)
        return self.components[below] + (place - below)[:, None] * steps[below]


def expected_log(mean: np.ndarray, factor: np.ndarray) -> np.ndarray:
    """Return the mean of ``log(1 + factor * x)`` for a Poisson count x.

    ``log(1 + y)`` is the integral of ``(1 - exp(-t y)) exp(-t)`` over ``log t``, and the mean of
    ``exp(-t y)`` is known. So a count of millions costs no more than a count of one.
    """
    seen = -np.expm1(mean[..., None] * np.expm1(-factor[..., None] * _NODES))
    return seen @ np.exp(-_NODES) * _LOG_STEP
