"""What a clustering of tissue finds."""

from typing import Any, NamedTuple, Self

import numpy as np

from mmc._runtime.blocks import Rows, with_columns
from mmc._runtime.groups import first_rows, group_sizes
from mmc._tissue.pools import Pooling


class Domains(NamedTuple):
    """Each row's leaf, each leaf's domain, and what else `mmc.tl.cluster` stores."""

    leaves: np.ndarray
    domain_of_leaf: np.ndarray
    mass: Rows
    confidence: np.ndarray
    chosen: dict[str, Any]
    scores: dict[str, np.ndarray] | None = None
    names: list[str] | None = None  # by default, their numbers

    @property
    def labels(self) -> np.ndarray:
        return self.domain_of_leaf.astype(np.int16)[self.leaves]

    def to_spots(self, pooling: Pooling) -> Self:
        """Give every spot the result of its pool."""
        leaves, mass, confidence = map(pooling.to_spots, (self.leaves, self.mass, self.confidence))
        return self._replace(leaves=leaves, mass=mass, confidence=confidence)

    def largest_first(self) -> Self:
        """Renumber the domains by decreasing size."""
        old_numbers = largest_first(self.labels, self.mass.shape[1])
        new_numbers = np.argsort(old_numbers).astype(np.int32)
        return self._replace(
            domain_of_leaf=new_numbers[self.domain_of_leaf],
            mass=with_columns(self.mass, old_numbers),
        )


class DomainMasses(NamedTuple):
    """Each leaf's domain, each row's mass in each domain, and each row's confidence."""

    domain_of_leaf: np.ndarray
    mass: np.ndarray
    confidence: np.ndarray

    def merged_into(self, domain_of_leaf: np.ndarray) -> np.ndarray | None:
        """Return the new domain that each of ours lies in, or None if one of ours is split."""
        union_of = np.zeros(self.mass.shape[1], np.intp)
        union_of[self.domain_of_leaf] = domain_of_leaf
        return union_of if np.array_equal(union_of[self.domain_of_leaf], domain_of_leaf) else None


def largest_first(labels: np.ndarray, count: int) -> np.ndarray:
    """Order labels by decreasing size; of equals, the one with the earlier row comes first."""
    return np.lexsort((first_rows(labels, count), -group_sizes(labels, count)))
