"""Agree on one set of domains from many runs.

Each run is a partitioning, so the runs make an Isolation Kernel of their own: the share of runs
that put two spots together. A spot joins the domain in which its mass is highest under it.
"""

from dataclasses import dataclass

import numpy as np
from scipy.cluster.hierarchy import linkage
from scipy.spatial.distance import squareform

from mmc._runtime.blocks import Block
from mmc._tissue.domains.ensemble import Ensemble, merged
from mmc._tissue.domains.sample import View
from mmc.core._engine import CellKernel, cut_linkage

N_MEMBERS = 2000


class Grouping:
    """Groups of the `members`, rows of the sample, at the level of the runs that has as many."""

    def __init__(self, ensemble: Ensemble, members: np.ndarray, groups: np.ndarray) -> None:
        n_groups = int(groups.max()) + 1
        self.groups = groups
        self._level = ensemble.level(n_groups)
        self._kernel = CellKernel(len(self._level), n_groups)
        cells = merged(ensemble.sample_labels()[members], self._level)
        self._mean_maps = self._kernel.clusters(cells, groups, n_groups).mean_maps

    def mass(self, labels: np.ndarray) -> np.ndarray:
        """Return the (spots, groups) mass of spots with these unmerged labels."""
        return self._kernel.mass(merged(labels, self._level), self._mean_maps)


def agree(
    ensemble: Ensemble, members: np.ndarray, n_groups: int, within: np.ndarray | None = None
) -> np.ndarray:
    """Group the `members` by average linkage on how often runs part them, `within` other groups."""
    cells = merged(ensemble.sample_labels()[members], ensemble.level(n_groups))
    distances = 1 - CellKernel(cells.shape[1], n_groups).similarity(cells)
    if within is not None:
        distances[within[:, None] != within] = 2
    return cut_linkage(linkage(squareform(distances, checks=False), "average"), n_groups)


@dataclass(frozen=True)
class Consensus:
    """Domains, and the leaves that divide them further for `mmc.tl.cut`."""

    view: View
    ensemble: Ensemble
    domains: Grouping
    leaves: Grouping

    @property
    def domain_of_leaf(self) -> np.ndarray:
        return self.domains.groups[np.unique(self.leaves.groups, return_index=True)[1]]

    def __call__(self, block: Block) -> tuple[np.ndarray, np.ndarray]:
        """Do `judge` for rows of the embedding."""
        return self.judge(self.ensemble.labels(self.view(block)))

    def judge(self, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each spot's mass in each domain, and the leaf that it would take in each."""
        mass, leaf_mass = self.domains.mass(labels), self.leaves.mass(labels)
        best_leaves = np.empty(mass.shape, np.int16)
        domain_of_leaf = self.domain_of_leaf
        for domain in range(mass.shape[1]):
            own = np.flatnonzero(domain_of_leaf == domain)
            best_leaves[:, domain] = own[leaf_mass[:, own].argmax(axis=1)]
        return mass, best_leaves
