"""Algorithm 1 of the paper, for any kernel.

`features` is an array from `Kernel.features`, or from `Kernel.lazy_features` when that array
would be too large to keep.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from mmc._runtime.blocks import Rows, map_and_sum_rows, sum_rows, take_rows
from mmc.core._kernel import Clusters, Kernel
from mmc.core._tree import SpanningTree

MAX_REFINEMENTS = 100
SETTLED_SHARE = 0.01


class Seeds(NamedTuple):
    """The outcome of step 1: some rows, their initial clusters, and the tau that gave them."""

    rows: np.ndarray
    labels: np.ndarray
    tau: float


class Clustering(NamedTuple):
    """A label for every row, the clusters that they form, and the mean maps that assigned them."""

    labels: np.ndarray
    clusters: Clusters
    mean_maps: np.ndarray
    tau: float
    n_refinements: int = 0


class TooFewComponentsError(ValueError):
    """Step 1 found fewer tau-cohesive clusters than were asked for."""


def maximise_mass(
    kernel: Kernel,
    features: Rows,
    sample: np.ndarray,
    n_clusters: int,
    tau: float | None = None,
    *,
    max_refinements: int = MAX_REFINEMENTS,
    n_jobs: int | None = 1,
) -> Clustering:
    """Run Algorithm 1, seeded on the rows numbered in `sample`; ``tau=None`` goes by balance."""
    seeds = find_seeds(kernel, features, sample, n_clusters, tau)
    clustering = assign_to_seeds(kernel, features, seeds, n_jobs=n_jobs)
    return refine(kernel, features, clustering, max_refinements=max_refinements, n_jobs=n_jobs)


def find_seeds(
    kernel: Kernel, features: Rows, sample: np.ndarray, n_clusters: int, tau: float | None = None
) -> Seeds:
    """Step 1: find the largest tau-cohesive clusters among the rows numbered in `sample`."""
    tree = SpanningTree(kernel.similarity(take_rows(features, sample)))
    return seeds_from_tree(tree, sample, n_clusters, tau)


def seeds_from_tree(
    tree: SpanningTree, sample: np.ndarray, n_clusters: int, tau: float | None = None
) -> Seeds:
    """Do step 1 on the sample's tree, which serves any number of clusters and any tau."""
    chosen = tree.balanced_tau(n_clusters) if tau is None else tau
    if chosen is not None:
        components = tree.components(chosen)
        if components.max() + 1 >= n_clusters:
            kept = components < n_clusters
            return Seeds(sample[kept], components[kept], chosen)
    raise TooFewComponentsError(_explain_too_few(tree, n_clusters, tau))


def assign_to_seeds(
    kernel: Kernel,
    features: Rows,
    seeds: Seeds,
    mean_maps: np.ndarray | None = None,
    *,
    n_jobs: int | None = 1,
) -> Clustering:
    """Step 2: give every row to the seed cluster in which it has the highest mass.

    `mean_maps`, if given, stand for the seed clusters in place of their own.
    """
    n_clusters = int(seeds.labels.max()) + 1
    if mean_maps is None:
        seed_features = take_rows(features, seeds.rows)
        mean_maps = kernel.clusters(seed_features, seeds.labels, n_clusters).mean_maps
    labels, clusters = reassign(kernel, features, mean_maps, n_jobs=n_jobs)
    while not clusters.sizes.all():
        # A loose seed cluster can lose even its own points to tighter ones. It keeps them.
        kept = clusters.sizes[seeds.labels] == 0
        labels[seeds.rows[kept]] = seeds.labels[kept]
        clusters = summarise(kernel, features, labels, n_clusters, n_jobs=n_jobs)
    return Clustering(labels, clusters, mean_maps, seeds.tau)


def refine(
    kernel: Kernel,
    features: Rows,
    clustering: Clustering,
    *,
    max_refinements: int = MAX_REFINEMENTS,
    n_jobs: int | None = 1,
) -> Clustering:
    """Step 3: reassign rows to the current clusters until under 1% of them move.

    A round that would lower the total mass or empty a cluster is discarded, and is the last.
    """
    total_mass = kernel.total_mass(clustering.clusters)
    for n_rounds in range(1, max_refinements + 1):
        mean_maps = clustering.clusters.mean_maps
        task = partial(_move_block, kernel, mean_maps)
        labels, change = map_and_sum_rows(
            task, features, clustering.labels, n_jobs=n_jobs, description="Refining"
        )
        clusters = Clusters(*map(np.add, clustering.clusters, change))
        previous_mass, total_mass = total_mass, kernel.total_mass(clusters)
        if total_mass < previous_mass or not clusters.sizes.all():
            break
        moved = np.mean(labels != clustering.labels)
        clustering = Clustering(labels, clusters, mean_maps, clustering.tau, n_rounds)
        if moved < SETTLED_SHARE:
            break
    return clustering


def reassign(
    kernel: Kernel, features: Rows, mean_maps: np.ndarray, *, n_jobs: int | None = 1
) -> tuple[np.ndarray, Clusters]:
    """Label every row by its highest mass and summarise the new clusters, in one pass."""
    task = partial(_reassign_block, kernel, mean_maps)
    labels, totals = map_and_sum_rows(task, features, n_jobs=n_jobs, description="Assigning")
    return labels, Clusters(*totals)


def summarise(
    kernel: Kernel, features: Rows, labels: np.ndarray, n_clusters: int, *, n_jobs: int | None = 1
) -> Clusters:
    """Return the sums of features and the sizes of labelled clusters, block by block."""
    task = partial(kernel.clusters, n_clusters=n_clusters)
    return Clusters(*sum_rows(task, features, labels, n_jobs=n_jobs, description="Summarising"))


def _reassign_block(
    kernel: Kernel, mean_maps: np.ndarray, features: np.ndarray
) -> tuple[np.ndarray, Clusters]:
    labels = kernel.assign(features, mean_maps)
    return labels, kernel.clusters(features, labels, len(mean_maps))


def _move_block(
    kernel: Kernel, mean_maps: np.ndarray, features: np.ndarray, earlier: np.ndarray
) -> tuple[np.ndarray, Clusters]:
    """Return new labels, and the change in the clusters, which only the few that moved make."""
    labels, k = kernel.assign(features, mean_maps), len(mean_maps)
    moved = np.flatnonzero(labels != earlier)
    new, old = labels[moved], earlier[moved]
    sizes = np.bincount(new, minlength=k) - np.bincount(old, minlength=k)
    return labels, Clusters(kernel.sums_moved(features[moved], new, old, k), sizes)


def _explain_too_few(tree: SpanningTree, n_clusters: int, tau: float | None) -> str:
    workable = tree.balanced_tau(n_clusters)
    if tau is None or workable is None:
        most = np.count_nonzero(tree.weights < 1) + 1
        return (
            f"No tau gives {n_clusters} clusters: the kernel tells only {most} groups of sampled "
            f"rows apart. Use n_clusters={most} or fewer, a larger sample_size, or a sharper "
            "kernel (larger psi, smaller sigma)."
        )
    components = tree.components(workable)
    shortest = next(
        rounded
        for rounded in (round(workable, digits) for digits in range(2, 18))
        if rounded < 1 and np.array_equal(tree.components(rounded), components)
    )
    return (
        f"tau={tau} links the sample into {tree.components(tau).max() + 1} component(s), fewer "
        f"than n_clusters={n_clusters}. Use a higher value such as tau={shortest}, or tau='auto'."
    )
