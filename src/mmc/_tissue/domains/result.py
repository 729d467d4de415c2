"""What a clustering of tissue finds."""

from typing import Any, NamedTuple, Self

import numpy as np


class Domains(NamedTuple):
    """Each row's leaf, each leaf's domain, and what else `mmc.tl.cluster` stores."""

    leaves: np.ndarray
    domain_of_leaf: np.ndarray
    mass: np.ndarray
    confidence: np.ndarray
    chosen: dict[str, Any]
    scores: dict[str, np.ndarray] | None = None

    @property
    def labels(self) -> np.ndarray:
        return self.domain_of_leaf[self.leaves]

    def take(self, rows: np.ndarray) -> Self:
        """Return the result for these rows, which may repeat."""
        return self._replace(
            leaves=self.leaves[rows], mass=self.mass[rows], confidence=self.confidence[rows]
        )

    def largest_first(self) -> Self:
        """Renumber the domains by decreasing size; of equals, the one with the earlier row wins."""
        labels, count = self.labels, self.mass.shape[1]
        first_rows = np.full(count, len(labels))
        np.minimum.at(first_rows, labels, np.arange(len(labels)))
        old_numbers = np.lexsort((first_rows, -np.bincount(labels, minlength=count)))
        new_numbers = np.argsort(old_numbers).astype(np.int32)
        return self._replace(
            domain_of_leaf=new_numbers[self.domain_of_leaf], mass=self.mass[:, old_numbers]
        )
