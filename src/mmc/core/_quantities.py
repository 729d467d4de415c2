"""The quantities that the paper defines on a kernel, as methods of a fitted estimator."""

from abc import ABC, abstractmethod
from functools import partial
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from mmc._runtime import checks
from mmc._runtime.blocks import Lazy, Rows, map_rows
from mmc._runtime.memory import check_memory
from mmc.core import _input
from mmc.core._kernel import Clusters, Kernel
from mmc.core._steps import summarise
from mmc.core._tree import SpanningTree


class KernelEstimator(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator, ABC):
    """A kernel as a scikit-learn transformer. Subclasses draw it and lay out its feature map."""

    random_state: Any
    n_jobs: int | None

    def fit(self, X: Any, y: Any = None) -> Self:
        """Draw the kernel from the rows of `X`, which are not scaled.

        Parameters
        ----------
        X
            An array, DataFrame, sparse matrix or Dask array of shape (n_samples, n_features).
        y
            Ignored.
        """
        with _input.unchanged_on_failure(self):
            rng = checks.random_generator(self.random_state)
            self._kernel = self._draw(_input.read_rows(self, X, reset=True), rng)
        return self

    def similarity(self, X: Any, Y: Any = None) -> np.ndarray:
        """Return the float32 kernel matrix between the rows of `X` and of `Y` (by default `X`)."""
        left = self._features_of(X)
        right = left if Y is None else self._features_of(Y)
        n, m = left.shape[0], right.shape[0]
        check_memory(8 * n * m, f"A kernel matrix of {n} by {m}", "Use a sample, or mass().")
        others = map_rows(np.asarray, right, n_jobs=self.n_jobs)
        task = partial(self._kernel.similarity, others=others)
        return map_rows(
            task, others if Y is None else left, n_jobs=self.n_jobs, description="Comparing"
        )

    def mass(self, X: Any, reference: Any = None, labels: Any = None) -> np.ndarray:
        """Return each row's mean kernel value with a data set, or with each of its clusters.

        Parameters
        ----------
        X
            The rows whose mass is wanted.
        reference
            The data set or the single cluster; by default `X`.
        labels
            An integer cluster for each row of `reference`. Negative ones are left out.

        Returns
        -------
        An array of shape (n_samples,), or with `labels` (n_samples, ``labels.max() + 1``).
        """
        clusters = self._clusters(X if reference is None else reference, labels)
        task = partial(self._kernel.mass, mean_maps=clusters.mean_maps)
        mass = map_rows(task, self._features_of(X), n_jobs=self.n_jobs, description="Weighing")
        return mass[:, 0] if labels is None else mass

    def mass_distribution(self, X: Any, reference: Any, labels: Any) -> np.ndarray:
        """Return each row's highest :meth:`mass` among the clusters of `reference`."""
        return np.column_stack([self.mass(X, reference, labels)]).max(axis=1)

    def total_mass(self, X: Any, labels: Any) -> float:
        """Return the sum of each row's :meth:`mass` in its own cluster: the paper's objective."""
        clusters = self._clusters(X, labels)
        return self._kernel.total_mass(clusters)

    def cohesiveness(self, X: Any, labels: Any) -> np.ndarray:
        """Return the mean kernel value over the pairs of different rows in each cluster.

        It is NaN for a cluster of fewer than two rows. Negative labels are left out.
        """
        sums, sizes = self._clusters(X, labels)
        own = map_rows(self._kernel.self_similarity, self._features_of(X), n_jobs=self.n_jobs)
        labels = _checked_labels(labels, len(own))
        diagonal = np.bincount(labels[labels >= 0], own[labels >= 0])
        n_pairs = np.where(sizes > 1, sizes * (sizes - 1.0), np.nan)
        return (self._kernel.inner(sums, sums).diagonal() - diagonal) / n_pairs

    def cohesive_clusters(self, X: Any, tau: float) -> np.ndarray:
        """Label the groups of rows that chains of kernel values above `tau` connect.

        The largest is 0. This holds the kernel matrix of `X`, so give it a sample of large data.
        """
        checks.check_share("tau", tau)
        return SpanningTree(self.similarity(X)).components(tau)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_kernel")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.transformer_tags.preserves_dtype = ["float32"]
        return tags

    def _features_of(self, X: Any) -> Lazy:
        check_is_fitted(self)
        return self._kernel.lazy_features(_input.read_rows(self, X, reset=False))

    def _clusters(self, X: Any, labels: Any) -> Clusters:
        features = self._features_of(X)
        labels = _checked_labels(labels, features.shape[0])
        return summarise(self._kernel, features, labels, labels.max() + 1, n_jobs=self.n_jobs)

    @abstractmethod
    def _draw(self, X: Rows, rng: np.random.Generator) -> Kernel:
        """Check the settings and draw the kernel."""


def _checked_labels(labels: Any, n_rows: int) -> np.ndarray:
    labels = np.zeros(n_rows, int) if labels is None else np.asarray(labels)
    if labels.shape != (n_rows,) or labels.dtype.kind not in "biu":
        raise ValueError(
            f"labels must be {n_rows} integers, one for each row; got {labels.dtype} of shape "
            f"{labels.shape}. Number other labels with np.unique(labels, return_inverse=True)."
        )
    if not 0 <= labels.max() < max(n_rows, 1000):
        raise ValueError(f"labels must number the clusters from 0; the highest is {labels.max()}.")
    return labels.astype(np.intp)
