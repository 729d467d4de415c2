"""What a clustering of tissue finds."""

from typing import Any, NamedTuple, Self

import numpy as np

from mmc._runtime.blocks import Rows, with_columns
from mmc._runtime.groups import count_pairs, first_rows, group_sizes
from mmc._tissue.pools import Pooling

# Domains that share less than this of the smaller one are different tissue.
_LEAST_OVERLAP = 0.25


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

    @property
    def categories(self) -> list[str]:
        """The name under which the user sees each domain."""
        return self.names or [str(number) for number in range(self.mass.shape[1])]

    def to_spots(self, pooling: Pooling) -> Self:
        """Give every spot the result of its pool."""
        leaves, mass, confidence = map(pooling.to_spots, (self.leaves, self.mass, self.confidence))
        return self._replace(leaves=leaves, mass=mass, confidence=confidence)

    def largest_first(self) -> Self:
        """Renumber the domains by decreasing size."""
        return self.in_order(largest_first(self.labels, self.mass.shape[1]))

    def in_order(self, old_numbers: np.ndarray) -> Self:
        """Renumber the domains, so that they stand in this order."""
        new_numbers = np.argsort(old_numbers).astype(np.int32)
        mass = with_columns(self.mass, old_numbers)
        return self._replace(domain_of_leaf=new_numbers[self.domain_of_leaf], mass=mass)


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


def corresponding_numbers(domains: Domains, reference: Domains, first_unused: int) -> np.ndarray:
    """Give each domain the number of its counterpart in the `reference`, or else a new one."""
    from scipy.optimize import linear_sum_assignment  # slow to import

    shape = domains.mass.shape[1], reference.mass.shape[1]
    shared = count_pairs(domains.labels, reference.labels, shape)
    ours, theirs = linear_sum_assignment(shared, maximize=True)
    smaller = np.minimum(shared.sum(axis=1)[ours], shared.sum(axis=0)[theirs])
    numbers = np.full(shape[0], -1)
    numbers[ours] = np.where(shared[ours, theirs] >= _LEAST_OVERLAP * smaller, theirs, -1)
    numbers[numbers < 0] = first_unused + np.arange(np.count_nonzero(numbers < 0))
    return numbers
