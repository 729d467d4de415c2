"""Many runs of Algorithm 1, each with too many clusters and a tree that merges them."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from mmc._runtime.memory import check_memory
from mmc._runtime.parallel import parallel_map, resolve_n_jobs
from mmc._tissue.domains.merge import Merger
from mmc._tissue.domains.sample import Sample
from mmc._tissue.domains.settings import Recipe
from mmc.core._engine import (
    CELL,
    Centres,
    GaussianFeatures,
    IsolationCells,
    Kernel,
    SpanningTree,
    assign_to_seeds,
    cut_linkage,
    refine,
    seeds_from_tree,
)

_N_PARTITIONINGS = 64
_N_LANDMARKS = 128
_ROWS_PER_RUN = 2000
_LINKED_ROWS = 500
_LINKED_ROWS_PER_CLUSTER = 8
# A run costs the square of its clusters, so beyond this many it has few to spare.
_MANY_CLUSTERS = 400
_MAX_REFINEMENTS = 6
_RARE = 100
_RARE_BOOST = 15


class Run(NamedTuple):
    """One clustering: the sample's labels, and the tree above them."""

    labels: np.ndarray
    linkage: np.ndarray
    tau: float


class Ensemble(NamedTuple):
    """Kernels, and the runs made with each. A spot's labels in all runs are its cells."""

    kernels: list[Kernel]
    runs_by_kernel: list[list[Run]]

    @property
    def runs(self) -> list[Run]:
        return [run for runs in self.runs_by_kernel for run in runs]

    def sample_labels(self) -> np.ndarray:
        """Return the (sampled spots, runs) unmerged labels."""
        return np.column_stack([run.labels for run in self.runs]).astype(CELL)

    def level(self, n_clusters: int) -> np.ndarray:
        """Return the (runs, clusters) table that merges each run's clusters into `n_clusters`."""
        table = np.zeros((len(self.runs), max(len(run.linkage) + 1 for run in self.runs)), CELL)
        for row, run in zip(table, self.runs, strict=True):
            row[: len(run.linkage) + 1] = cut_linkage(run.linkage, n_clusters)
        return table


def labels_at_level(labels: np.ndarray, level: np.ndarray) -> np.ndarray:
    """Turn (spots, runs) unmerged labels into those of a level."""
    return level[np.arange(len(level)), labels]


def run_ensemble(
    sample: Sample, n_clusters: int, recipe: Recipe, rng: np.random.Generator, n_jobs: int | None
) -> Ensemble:
    """Over-cluster the sample with each of many kernels, aiming at `n_clusters` domains."""
    merger = Merger(sample, recipe)
    most = max(_MANY_CLUSTERS, n_clusters + n_clusters // 4)
    counts = list(dict.fromkeys(min(times * n_clusters, most) for times in recipe.overclustering))
    n_linked = _LINKED_ROWS_PER_CLUSTER * min(max(counts), _MANY_CLUSTERS)
    n_linked = max(_LINKED_ROWS, n_linked, 3 * max(counts))
    _check_memory_for_runs(max(recipe.psis), recipe.n_kernels, counts, n_linked, n_jobs)
    probabilities = sampling_probabilities(sample, recipe)

    def run_kernel(job: tuple[int, np.random.Generator]) -> tuple[Kernel, list[Run]]:
        number, rng = job
        psi = recipe.psis[number % len(recipe.psis)]
        drawn = rng.choice(len(probabilities), max(_ROWS_PER_RUN, n_linked, psi), p=probabilities)
        kernel = draw_kernel(sample.points[drawn], psi, recipe, rng)
        features = kernel.features(sample.points)
        tree = SpanningTree(kernel.similarity(features[drawn[:n_linked]]))
        return kernel, [_run(kernel, features, drawn, tree, count, merger) for count in counts]

    jobs = enumerate(rng.spawn(recipe.n_kernels))
    kernels, runs = zip(
        *parallel_map(run_kernel, jobs, n_jobs, description="Clustering"), strict=True
    )
    return Ensemble(list(kernels), list(runs))


def draw_kernel(points: np.ndarray, psi: int, recipe: Recipe, rng: np.random.Generator) -> Kernel:
    """Draw an Isolation Kernel, or for DMC a Gaussian one that is as wide as its cells."""
    psi = min(psi, len(points))
    if recipe.method == "mmc":
        return IsolationCells.draw(points, psi, _N_PARTITIONINGS, "voronoi", rng)
    landmarks = rng.permutation(points)[:_N_LANDMARKS]
    reach = cdist(points, landmarks[:psi]).min(axis=1).mean()
    return GaussianFeatures(Centres(landmarks), recipe.sigma or float(reach) or 1.0)


def _check_memory_for_runs(
    psi: int, n_kernels: int, counts: list[int], n_linked: int, n_jobs: int | None
) -> None:
    mean_maps = 8 * n_kernels * _N_PARTITIONINGS * psi * sum(counts)
    similarities = 4 * resolve_n_jobs(n_jobs) * n_linked**2
    check_memory(
        mean_maps + similarities,
        f"psi={psi} with runs of {max(counts)} clusters",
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


def _run(
    kernel: Kernel,
    features: np.ndarray,
    drawn: np.ndarray,
    tree: SpanningTree,
    n_clusters: int,
    merger: Merger,
) -> Run:
    """Run Algorithm 1 on the `drawn` rows, whose first make up `tree`, then label the sample."""
    n_clusters = min(n_clusters, int((tree.weights < 1).sum()) + 1)
    seeds = seeds_from_tree(tree, np.arange(len(tree.weights) + 1), n_clusters)
    own = features.take(drawn, axis=0)
    clustering = assign_to_seeds(kernel, own, seeds)
    clustering = refine(kernel, own, clustering, max_refinements=_MAX_REFINEMENTS)
    labels = kernel.assign(features, clustering.mean_maps)
    labels = (np.cumsum(np.bincount(labels) > 0) - 1)[labels]
    return Run(labels, merger.linkage(labels), clustering.tau)
