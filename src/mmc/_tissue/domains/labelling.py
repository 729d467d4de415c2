"""Label every row, once the sample has settled what the domains are."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mmc._runtime.blocks import Block, Rows, map_rows
from mmc._runtime.groups import group_sizes
from mmc._tissue.domains.borders import Discriminant
from mmc._tissue.domains.consensus import split_masses
from mmc._tissue.domains.layout import Layout
from mmc._tissue.domains.lookup import MassTable
from mmc._tissue.domains.vote import Neighbours, with_neighbours


class Labeller(NamedTuple):
    """What a tile needs. Without a `lookup`, the masses of all rows are known already."""

    lookup: MassTable | None
    domain_of_leaf: np.ndarray
    discriminant: Discriminant | None
    has_vote: bool

    def label(
        self, X: Rows, known: np.ndarray | None, layout: Layout, least: float
    ) -> tuple[np.ndarray, Rows, np.ndarray]:
        """Return each row's leaf, mass and confidence. No domain has under `least` rows."""
        tiles, values = layout.tiles, [X, known]
        task = partial(self._on_tile, tiles.n_jobs)
        found = with_neighbours(layout, task, *values).keep()
        leaves, mass = tiles.join(found.element(0)), tiles.join_lazily(found.element(1))
        labels = self.domain_of_leaf.astype(np.int16)[leaves]
        if group_sizes(labels, mass.shape[1]).min() < least:
            labels = grow_small_domains(labels, map_rows(_strongest, mass), mass, least)
            found = with_neighbours(layout, task, *values, labels).keep()
            leaves = tiles.join(found.element(0))
        return leaves, mass, tiles.join(found.element(2))

    def _on_tile(
        self,
        n_jobs: int | None,
        neighbours: Neighbours,
        X: Rows,
        known: np.ndarray | None,
        labels: np.ndarray | None = None,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        if known is None:
            task = partial(_look_up, self.lookup, self.domain_of_leaf)
            mass, best_leaves = map_rows(task, X, n_jobs=n_jobs, description="Assigning")
        else:
            mass, best_leaves = split_masses(self.domain_of_leaf, known)
        neighbours = neighbours if self.has_vote else neighbours._replace(n_voters=1)
        if labels is None:
            support = self.discriminant and map_rows(
                self.discriminant.support, X, mass, n_jobs=n_jobs
            )
            labels = neighbours.vote(
                _strongest(mass if support is None else support), support=support
            )
        leaves = neighbours.vote(best_leaves[np.arange(len(labels)), labels], self.domain_of_leaf)
        sure = neighbours.confidence(mass, self.domain_of_leaf[leaves])
        return leaves.astype(np.int16), mass, sure


def grow_small_domains(
    voted: np.ndarray, labels: np.ndarray, mass: Rows, least: float
) -> np.ndarray:
    """Leave no domain with under `least` rows. It first gets back those that `labels` gave it."""
    count = int(np.ceil(least))
    is_crumb = group_sizes(voted, mass.shape[1]) < count
    voted = np.where(is_crumb[labels], labels, voted)
    is_free = np.ones(len(voted), bool)
    while (sizes := group_sizes(voted, mass.shape[1])).min() < count:
        # The domain takes the rows that would most nearly have chosen it.
        domain = int(sizes.argmin())
        regret = np.where(voted == domain, -1, map_rows(partial(_regret, domain), mass))
        taken = np.argsort(np.where(is_free, regret, np.inf), kind="stable")[:count]
        voted[taken], is_free[taken] = domain, False
    return voted


def _look_up(lookup: Any, domain_of_leaf: np.ndarray, block: Block) -> tuple[np.ndarray, ...]:
    return split_masses(domain_of_leaf, lookup(block))


def _strongest(mass: np.ndarray) -> np.ndarray:
    return mass.argmax(axis=1).astype(np.int16)


def _regret(domain: int, mass: np.ndarray) -> np.ndarray:
    return mass.max(axis=1) - mass[:, domain]
