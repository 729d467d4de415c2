"""Agree on one set of domains from many runs.

Each run is a partitioning, so the runs make an Isolation Kernel of their own: the share of runs
that put two spots together. A spot joins the domain in which its mass is highest under it.
"""

from typing import NamedTuple

import numpy as np
from scipy.cluster.hierarchy import linkage
from scipy.spatial.distance import squareform

from mmc._runtime.groups import group_sums
from mmc._tissue.domains.ensemble import Ensemble, labels_at_level
from mmc._tissue.space import evenly_spaced
from mmc.core._engine import CellKernel, cut_linkage

_N_MEMBERS = 1500
_MIN_SPARE_LEAVES = 6
_MIN_SPOTS, _MIN_SHARE = 10, 0.001
# Spots on a border, which the runs give now to one side and now to the other, form a group too.
_MIN_BLURRED_SHARE = 0.01


class Consensus(NamedTuple):
    """Domains, and the leaves that divide them further for `mmc.tl.cut`.

    `masses` holds each sampled spot's mass in every domain, and then in every leaf.
    """

    masses: np.ndarray
    domain_of_leaf: np.ndarray


def min_domain_size(n_spots: int, n_clusters: int, *, is_blurred: bool = False) -> float:
    """Return the number of spots below which a group is too small to be a domain."""
    share = _MIN_BLURRED_SHARE if is_blurred else _MIN_SHARE
    return min(max(_MIN_SPOTS, share * n_spots), n_spots / (8 * n_clusters))


def find_consensus(ensemble: Ensemble, n_clusters: int) -> Consensus:
    """Group spots by average linkage on how often the runs part them."""
    labels = ensemble.sample_labels()
    n_leaves = n_clusters + max(n_clusters, _MIN_SPARE_LEAVES)
    coarse, fine = (
        labels_at_level(labels, ensemble.level(count)) for count in (n_clusters, n_leaves)
    )
    # In this order every kind of spot gets its share of the members, however rare it is.
    members = np.lexsort(fine.T)[evenly_spaced(len(labels), max(_N_MEMBERS, 2 * n_leaves))]
    domains = _cut_into_large_groups(coarse, members, n_clusters)
    members, domains = members[domains >= 0], domains[domains >= 0]
    leaves = _cut_into_large_groups(fine, members, n_leaves, within=domains)
    masses = np.hstack(
        [_mass_in_groups(coarse, members, domains), _mass_in_groups(fine, members, leaves)]
    )
    return Consensus(
        masses, domains[(leaves == np.arange(leaves.max() + 1)[:, None]).argmax(axis=1)]
    )


def split_masses(domain_of_leaf: np.ndarray, masses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each spot's mass in each domain, and the leaf that it would take in each."""
    mass, leaf_mass = np.hsplit(masses, [domain_of_leaf.max() + 1])
    best_leaves = np.empty(mass.shape, np.int16)
    for domain in range(mass.shape[1]):
        own = np.flatnonzero(domain_of_leaf == domain)
        best_leaves[:, domain] = own[leaf_mass[:, own].argmax(axis=1)]
    return np.ascontiguousarray(mass), best_leaves


def _cut_into_large_groups(
    cells: np.ndarray, members: np.ndarray, n_clusters: int, within: np.ndarray | None = None
) -> np.ndarray:
    """Cut the tree until `n_clusters` groups are large enough. Members of the rest get -1.

    No group crosses those that it lies `within`, and each of them keeps its largest.
    """
    tree = _average_linkage(cells[members], within)
    least, least_blurred = (
        min_domain_size(len(cells), n_clusters, is_blurred=b) for b in (False, True)
    )
    for n_groups in range(
        n_clusters, min(2 * n_clusters + 10, len(members)), 1 + n_clusters // 100
    ):
        groups = cut_linkage(tree, n_groups)
        mass = _mass_in_groups(cells, members, groups)
        n_won = np.bincount(mass.argmax(axis=1), minlength=n_groups)
        shared = group_sums(mass[members], groups)
        is_blurred = shared.sum(axis=1) > 1.5 * shared.diagonal()
        n_won[n_won < np.where(is_blurred, least_blurred, least)] = 0
        for outer in [] if within is None else np.unique(within):
            n_won[np.bincount(groups[within == outer]).argmax()] = len(cells)
        if np.count_nonzero(n_won) >= n_clusters:
            numbers = np.full(n_groups, -1, np.int32)
            numbers[np.argsort(-n_won, kind="stable")[:n_clusters]] = np.arange(n_clusters)
            return numbers[groups]
    return cut_linkage(tree, n_clusters)


def _average_linkage(cells: np.ndarray, within: np.ndarray | None) -> np.ndarray:
    distances = 1 - CellKernel(cells.shape[1], int(cells.max()) + 1).similarity(cells)
    if within is not None:
        distances[within[:, None] != within] = 2
    return linkage(squareform(distances, checks=False), "average")


def _mass_in_groups(cells: np.ndarray, members: np.ndarray, groups: np.ndarray) -> np.ndarray:
    kernel = CellKernel(cells.shape[1], int(cells.max()) + 1)
    return kernel.mass(cells, kernel.clusters(cells[members], groups, groups.max() + 1).mean_maps)
