"""The Gaussian kernel, through Nystroem features."""

from typing import Self

import numpy as np

from mmc._runtime.blocks import Block, Rows, sample_indices, take_rows
from mmc._runtime.parallel import single_threaded_blas
from mmc.core._centres import Centres
from mmc.core._kernel import Kernel

N_LANDMARKS = 400

# Directions weaker than this, relative to the strongest, would only magnify float32 rounding.
_MIN_EIGENVALUE = 1e-6
# However far a point is, its nearest landmark keeps exp(-20), so that it can still be placed.
_MAX_EXPONENT = 20.0
_MIN_RELATIVE_MASS = 1e-7


class GaussianFeatures(Kernel):
    """The kernel ``exp(-d**2 / (2 * sigma**2))``. Features are (n, rank) float32.

    Products are taken in float64, so that a row's result does not depend on the rows beside it.
    """

    block_rows = 1024

    def __init__(self, landmarks: Centres, sigma: float) -> None:
        self.landmarks = landmarks
        self.sigma = sigma
        self._rate = 0.5 * min(landmarks.unit / sigma, 1e6) ** 2
        with single_threaded_blas():
            self._distances = landmarks.distances_among()
            values, vectors = np.linalg.eigh(np.exp(-self._rate * self._distances.astype(float)))
        keep = values > _MIN_EIGENVALUE * values[-1]
        self.rank = int(keep.sum())
        self.bytes_per_row = 4 * self.rank
        self._whitening = vectors[:, keep] / np.sqrt(values[keep])
        self._landmark_features = (vectors[:, keep] * np.sqrt(values[keep])).astype(np.float32)

    @classmethod
    def draw(cls, X: Rows, sigma: float, rng: np.random.Generator) -> Self:
        """Draw up to `N_LANDMARKS` rows of `X` as landmarks."""
        return cls(Centres(take_rows(X, sample_indices(X.shape[0], N_LANDMARKS, rng))), sigma)

    def features(self, block: Block) -> np.ndarray:
        points = self.landmarks.standardise(block).astype(np.float64)
        exponents = np.maximum(self.landmarks.distances_to(points), 0) * self._rate
        exponents -= np.maximum(exponents.min(axis=0) - _MAX_EXPONENT, 0)
        features = np.exp(-np.minimum(exponents, 2 * _MAX_EXPONENT), dtype=np.float32).T
        features = (features.astype(np.float64) @ self._whitening).astype(np.float32)
        return features * (np.abs(features) > 1e-18)  # subnormal products would be slow

    def similarity(self, features: np.ndarray, others: np.ndarray | None = None) -> np.ndarray:
        return np.minimum(features @ (features if others is None else others).T, 1)

    def self_similarity(self, features: np.ndarray) -> np.ndarray:
        return np.einsum("ij,ij->i", features, features)

    def sums(self, features: np.ndarray, labels: np.ndarray, n_clusters: int) -> np.ndarray:
        return (labels == np.arange(n_clusters)[:, None]) @ features.astype(np.float64)

    def mass(self, features: np.ndarray, mean_maps: np.ndarray) -> np.ndarray:
        return np.maximum(features.astype(np.float64) @ mean_maps.T, 0).astype(np.float32)

    def inner(self, maps: np.ndarray, others: np.ndarray) -> np.ndarray:
        return maps @ others.T

    def _is_stray(self, features: np.ndarray, highest_mass: np.ndarray) -> np.ndarray:
        return highest_mass <= _MIN_RELATIVE_MASS * np.sqrt(self.self_similarity(features))

    def _place_strays(self, features: np.ndarray, mean_maps: np.ndarray) -> np.ndarray:
        mass = self.mass(self._landmark_features, mean_maps)
        occupied = np.flatnonzero((mass >= 0.01 * mass.max(axis=0)).any(axis=1))
        nearest_occupied = occupied[self._distances[:, occupied].argmin(axis=1)]
        nearest = (features @ self._landmark_features.T).argmax(axis=1)
        return mass.argmax(axis=1)[nearest_occupied[nearest]]
