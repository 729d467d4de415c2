"""Many runs of Algorithm 1, each with too many clusters and a merging tree, and their consensus.

Each run is a partitioning, so the runs make an Isolation Kernel of their own: the share of runs
that put two spots together. A spot joins the domain in which its mass is highest under it.
"""

from typing import NamedTuple

import numpy as np
from scipy.cluster.hierarchy import linkage
from scipy.spatial.distance import cdist, squareform

from mmc._runtime.groups import group_sums
from mmc._runtime.memory import check_memory
from mmc._runtime.parallel import parallel_map, resolve_n_jobs
from mmc._tissue.domains.merge import Merger
from mmc._tissue.domains.sample import Sample
from mmc._tissue.domains.settings import Recipe
from mmc._tissue.space import evenly_spaced
from mmc.core import _engine

_N_PARTITIONINGS = 32
_N_LANDMARKS = 128
_ROWS_PER_RUN = 2000
_LINKED_ROWS = 500
_LINKED_ROWS_PER_CLUSTER = 8
# A run costs the square of its clusters, so beyond this many it has few to spare.
_MANY_CLUSTERS = 400
_MAX_REFINEMENTS = 3
_RARE = 100
_RARE_BOOST = 15
_N_MEMBERS = 750
_MIN_SPARE_LEAVES = 6
_MIN_SPOTS, _MIN_SHARE = 10, 0.001
# Spots on a border, which the runs give now to one side and now to the other, form a group too.
_MIN_BLURRED_SHARE = 0.01


class Run(NamedTuple):
    """One clustering: its kernel and tau, the sample's labels, and the tree above them."""

    kernel: _engine.Kernel
    tau: float
    labels: np.ndarray
    linkage: np.ndarray


def labels_at_level(runs: list[Run], n_clusters: int) -> np.ndarray:
    """Return the (sampled spots, runs) labels, with each run merged down to `n_clusters`."""
    merged = [_engine.cut_linkage(run.linkage, n_clusters)[run.labels] for run in runs]
    return np.column_stack(merged).astype(_engine.CELL)


def run_ensemble(
    sample: Sample, n_clusters: int, recipe: Recipe, rng: np.random.Generator, n_jobs: int | None
) -> list[Run]:
    """Over-cluster the sample with each of many kernels, aiming at `n_clusters` domains."""
    merger = Merger(sample.points, whiten=recipe.whiten)
    most = max(_MANY_CLUSTERS, n_clusters + n_clusters // 4)
    count = min(recipe.overclustering * n_clusters, most)
    n_linked = max(_LINKED_ROWS, _LINKED_ROWS_PER_CLUSTER * min(count, _MANY_CLUSTERS), 3 * count)
    _check_memory_for_runs(recipe, count, n_linked, n_jobs)
    probabilities = sampling_probabilities(sample, recipe)
    n_drawn = max(_ROWS_PER_RUN, n_linked, recipe.psi)

    def run(rng: np.random.Generator) -> Run:
        drawn = rng.choice(len(probabilities), n_drawn, p=probabilities)
        kernel = draw_kernel(sample.points[drawn], recipe, rng)
        features = kernel.features(sample.points)
        clustering = _cluster(kernel, features.take(drawn, axis=0), n_linked, count)
        labels = kernel.assign(features, clustering.mean_maps)
        labels = (np.cumsum(np.bincount(labels) > 0) - 1)[labels]
        return Run(kernel, clustering.tau, labels, merger.linkage(labels))

    return parallel_map(run, rng.spawn(recipe.n_kernels), n_jobs, description="Clustering")


def draw_kernel(points: np.ndarray, recipe: Recipe, rng: np.random.Generator) -> _engine.Kernel:
    """Draw an Isolation Kernel, or for DMC a Gaussian one that is as wide as its cells."""
    psi = min(recipe.psi, len(points))
    if recipe.method == "mmc":
        return _engine.IsolationCells.draw(points, psi, _N_PARTITIONINGS, "voronoi", rng)
    landmarks = rng.permutation(points)[:_N_LANDMARKS]
    reach = cdist(points, landmarks[:psi]).min(axis=1).mean()
    return _engine.GaussianFeatures(_engine.Centres(landmarks), recipe.sigma or float(reach) or 1.0)


def _check_memory_for_runs(recipe: Recipe, count: int, n_linked: int, n_jobs: int | None) -> None:
    mean_maps = 8 * recipe.n_kernels * _N_PARTITIONINGS * recipe.psi * count
    similarities = 4 * resolve_n_jobs(n_jobs) * n_linked**2
    check_memory(
        mean_maps + similarities,
        f"psi={recipe.psi} with runs of {count} clusters",
        "Use psi='auto', or fewer domains.",
    )


def sampling_probabilities(sample: Sample, recipe: Recipe) -> np.ndarray:
    """Return each spot's chance to be drawn. Outliers have more, so a small domain gets cells."""
    centred = sample.points - sample.points.mean(axis=0, dtype=float)
    squares = (centred**2).sum(axis=1) + 1e-300
    share = recipe.outlying_share
    probabilities = (1 - share) / len(centred) + share * squares / squares.sum()
    if sample.share == 1:
        return probabilities
    # On a large slide a tiny share of the spots is a real region. If it has an axis to itself,
    # the squared Mahalanobis radius of its spots is about one over that share.
    precision = np.linalg.pinv(centred.T @ centred / len(centred), 1e-8, hermitian=True)
    rarity = np.clip(((centred @ precision) * centred).sum(axis=1) / _RARE - 1, 0, 2)
    probabilities += (1 - sample.share) * _RARE_BOOST * rarity / len(centred)
    return probabilities / probabilities.sum()


def _cluster(
    kernel: _engine.Kernel, features: np.ndarray, n_linked: int, n_clusters: int
) -> _engine.Clustering:
    """Run Algorithm 1, seeded on the first `n_linked` rows. Rows too alike give fewer clusters."""
    tree = _engine.SpanningTree(kernel.similarity(features[:n_linked]))
    n_clusters = min(n_clusters, int((tree.weights < 1).sum()) + 1)
    seeds = _engine.seeds_from_tree(tree, np.arange(n_linked), n_clusters)
    clustering = _engine.assign_to_seeds(kernel, features, seeds)
    return _engine.refine(kernel, features, clustering, max_refinements=_MAX_REFINEMENTS)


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


def find_consensus(runs: list[Run], n_clusters: int) -> Consensus:
    """Group spots by average linkage on how often the runs part them."""
    n_leaves = n_clusters + max(n_clusters, _MIN_SPARE_LEAVES)
    coarse, fine = labels_at_level(runs, n_clusters), labels_at_level(runs, n_leaves)
    # In this order every kind of spot gets its share of the members, however rare it is.
    members = np.lexsort(fine.T)[evenly_spaced(len(fine), max(_N_MEMBERS, 2 * n_leaves))]
    domains = _cut_into_large_groups(coarse, members, n_clusters)
    members, domains = members[domains >= 0], domains[domains >= 0]
    leaves = _cut_into_large_groups(fine, members, n_leaves, within=domains)
    masses = _mass_in_groups(coarse, members, domains), _mass_in_groups(fine, members, leaves)
    one_member_of_leaf = (leaves == np.arange(leaves.max() + 1)[:, None]).argmax(axis=1)
    return Consensus(np.hstack(masses), domains[one_member_of_leaf])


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
    least = min_domain_size(len(cells), n_clusters)
    least_blurred = min_domain_size(len(cells), n_clusters, is_blurred=True)
    max_groups = min(2 * n_clusters + 10, len(members))
    for n_groups in range(n_clusters, max_groups, 1 + n_clusters // 100):
        groups = _engine.cut_linkage(tree, n_groups)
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
    return _engine.cut_linkage(tree, n_clusters)


def _average_linkage(cells: np.ndarray, within: np.ndarray | None) -> np.ndarray:
    distances = 1 - _engine.CellKernel(cells.shape[1], int(cells.max()) + 1).similarity(cells)
    if within is not None:
        distances[within[:, None] != within] = 2
    return linkage(squareform(distances, checks=False), "average")


def _mass_in_groups(cells: np.ndarray, members: np.ndarray, groups: np.ndarray) -> np.ndarray:
    kernel = _engine.CellKernel(cells.shape[1], int(cells.max()) + 1)
    return kernel.mass(cells, kernel.clusters(cells[members], groups, groups.max() + 1).mean_maps)
