"""Agree on one set of domains from many runs.

Each run is a partitioning, so the runs make an Isolation Kernel of their own: the share of runs
that put two spots together. A spot joins the domain in which its mass is highest under it.
"""

from typing import NamedTuple

import numpy as np
from scipy.cluster.hierarchy import linkage
from scipy.spatial.distance import squareform

from mmc.core._blocks import Block
from mmc.core._cells import CellKernel
from mmc.core._hierarchy import cut_linkage
from mmc.tl._ensemble import Ensemble, merged
from mmc.tl._sample import View

N_MEMBERS = 2000


class Grouping(NamedTuple):
    """Groups of the member spots, found among the runs at one level of their trees."""

    level: np.ndarray
    kernel: CellKernel
    groups: np.ndarray
    mean_maps: np.ndarray

    def mass(self, labels: np.ndarray) -> np.ndarray:
        """Return the (spots, groups) mass of spots with these unmerged labels."""
        return self.kernel.mass(merged(labels, self.level), self.mean_maps)


def group(
    ensemble: Ensemble, labels: np.ndarray, n_groups: int, within: np.ndarray | None = None
) -> Grouping:
    """Group spots by average linkage on their (spots, runs) `labels`, nested `within` others."""
    level = ensemble.level(n_groups)
    kernel = CellKernel(len(level), n_groups)
    cells = merged(labels, level)
    distances = 1 - kernel.similarity(cells)
    if within is not None:
        distances[within[:, None] != within] = 2
    groups = cut_linkage(linkage(squareform(distances, checks=False), "average"), n_groups)
    return Grouping(level, kernel, groups, kernel.clusters(cells, groups, n_groups).mean_maps)


class Consensus(NamedTuple):
    """Domains, and the leaves that divide them further for `mmc.tl.cut`."""

    view: View
    ensemble: Ensemble
    domains: Grouping
    leaves: Grouping

    @property
    def domain_of_leaf(self) -> np.ndarray:
        return self.domains.groups[np.unique(self.leaves.groups, return_index=True)[1]]

    def __call__(self, block: Block) -> tuple[np.ndarray, np.ndarray]:
        """Return each row's mass in each domain, and the leaf that it would take in each."""
        labels = self.ensemble.labels(self.view(block))
        mass, leaf_mass = self.domains.mass(labels), self.leaves.mass(labels)
        best_leaves = np.empty(mass.shape, np.int16)
        domain_of_leaf = self.domain_of_leaf
        for domain in range(mass.shape[1]):
            own = np.flatnonzero(domain_of_leaf == domain)
            best_leaves[:, domain] = own[leaf_mass[:, own].argmax(axis=1)]
        return mass, best_leaves
