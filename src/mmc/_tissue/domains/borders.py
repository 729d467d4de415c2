"""Place the borders between domains.

The runs see an embedding whose extremes are pulled in. That tells what the domains are, but it
opens a gap at the mean, and borders fall into it whatever the domains' sizes. So each spot is
weighed once more, by a linear discriminant on the embedding as it is.
"""

from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from mmc._runtime.blocks import Block
from mmc._runtime.groups import group_means
from mmc._tissue.domains.sample import RadialMap, Sample
from mmc._tissue.linear import whitening

_SHRINKAGE = 0.1
# The discriminant is fitted to labels that came from the same values, so it is too sure.
_TRUST = 0.5
# A domain that no run gave a spot can still take it, on strong evidence.
_LEAST_SHARE = 0.02


class Discriminant(NamedTuple):
    """Gives the log odds of each domain, its size included."""

    plain: RadialMap
    slopes: np.ndarray
    offsets: np.ndarray

    @classmethod
    def fit(cls, sample: Sample, mass: np.ndarray) -> Self:
        """Fit it to the domains in which the sampled spots have most `mass`."""
        plain = replace(sample.radial_map, power=1)
        points, labels = plain(sample.values).astype(float), mass.argmax(axis=1)
        sizes = np.maximum(np.bincount(labels, minlength=mass.shape[1]), 1)
        means = np.zeros((len(sizes), points.shape[1]))
        means[: labels.max() + 1] = group_means(points, labels)
        axes = whitening(points - means[labels], _SHRINKAGE)
        centres = means @ axes
        offsets = np.log(sizes) - _TRUST * (centres**2).sum(axis=1) / 2
        return cls(plain, _TRUST * axes @ centres.T, offsets)

    def support(self, block: Block, mass: np.ndarray) -> np.ndarray:
        """Return the geometric mean of the odds and the runs' shares; 1 for a row's best."""
        shares = mass / np.maximum(mass.sum(axis=1, keepdims=True), 1e-30)
        logs = self.plain(block) @ self.slopes + self.offsets + np.log(shares + _LEAST_SHARE)
        return np.exp((logs - logs.max(axis=1, keepdims=True)) / 2).astype(np.float32)
