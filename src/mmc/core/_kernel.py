"""What the three steps need of a kernel."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from mmc._runtime.blocks import BLOCK_ROWS, Block, Lazy, Rows


class Clusters(NamedTuple):
    """Clusters as a kernel sees them: the sum of each one's feature vectors, and its size."""

    sums: np.ndarray
    sizes: np.ndarray

    @property
    def mean_maps(self) -> np.ndarray:
        """The (k, n_dimensions) kernel mean maps; that of an empty cluster is 0."""
        return self.sums / np.maximum(self.sizes, 1)[:, None]


class Kernel(ABC):
    """A kernel with a finite feature map. Every method works on one in-memory block.

    Attributes
    ----------
    block_rows
        How many rows to give `features` at a time, to keep each call short and small.
    bytes_per_row
        The size of one row's features.
    """

    block_rows: int = BLOCK_ROWS
    bytes_per_row: int

    @abstractmethod
    def features(self, block: Block) -> np.ndarray:
        """Map rows of data to the compact form that the other methods take."""

    @abstractmethod
    def similarity(self, features: np.ndarray, others: np.ndarray | None = None) -> np.ndarray:
        """Return the float32 kernel matrix between `features` and `others` (or themselves)."""

    @abstractmethod
    def self_similarity(self, features: np.ndarray) -> np.ndarray:
        """Return the diagonal of the kernel matrix."""

    @abstractmethod
    def sums(self, features: np.ndarray, labels: np.ndarray, n_clusters: int) -> np.ndarray:
        """Return the (k, n_dimensions) sums of feature vectors. Negative labels are left out."""

    @abstractmethod
    def mass(self, features: np.ndarray, mean_maps: np.ndarray) -> np.ndarray:
        """Return the (n, k) float32 mean kernel value between each point and each cluster."""

    @abstractmethod
    def inner(self, maps: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Return the kernel's inner products between two stacks of sums or mean maps."""

    def lazy_features(self, X: Rows) -> Lazy:
        """Return the features of `X`, to be computed block by block whenever they are used."""
        return Lazy(X, self.features, self.block_rows)

    def assign(self, features: np.ndarray, mean_maps: np.ndarray) -> np.ndarray:
        """Return the int32 number of the cluster in which each point has the highest mass."""
        return self.winners(features, mean_maps, self.mass(features, mean_maps))

    def winners(self, features: np.ndarray, mean_maps: np.ndarray, mass: np.ndarray) -> np.ndarray:
        """Return each point's cluster of highest `mass`, and place those that have none."""
        labels = mass.argmax(axis=1).astype(np.int32)
        stray = self._is_stray(features, mass[np.arange(len(mass)), labels])
        if stray.any():
            labels[stray] = self._place_strays(features[stray], mean_maps)
        return labels

    def clusters(self, features: np.ndarray, labels: np.ndarray, n_clusters: int) -> Clusters:
        """Summarise labelled points. Negative labels are left out."""
        sizes = np.bincount(labels[labels >= 0], minlength=n_clusters)
        return Clusters(self.sums(features, labels, n_clusters), sizes)

    def sums_moved(
        self, features: np.ndarray, labels: np.ndarray, earlier: np.ndarray, n_clusters: int
    ) -> np.ndarray:
        """Return how `sums` change when points go from their `earlier` clusters to `labels`."""
        return self.sums(features, labels, n_clusters) - self.sums(features, earlier, n_clusters)

    def squared_lengths(self, maps: np.ndarray) -> np.ndarray:
        return self.inner(maps, maps).diagonal()

    def total_mass(self, clusters: Clusters) -> float:
        """Return the sum of every point's mass in its own cluster: the paper's objective."""
        return float((self.squared_lengths(clusters.sums) / np.maximum(clusters.sizes, 1)).sum())

    def _is_stray(self, features: np.ndarray, highest_mass: np.ndarray) -> np.ndarray:
        return highest_mass <= 0

    @abstractmethod
    def _place_strays(self, features: np.ndarray, mean_maps: np.ndarray) -> np.ndarray:
        """Choose clusters for points that have no mass in any."""
