"""Choose the kernel and tau without labels: run Algorithm 1 many times on a bounded sample."""

import threading
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from mmc._runtime.blocks import Rows, sample_indices, take_rows
from mmc._runtime.parallel import for_each
from mmc.core._centres import Centres
from mmc.core._kernel import Kernel
from mmc.core._neighbours import NeighbourGraph
from mmc.core._steps import (
    Clustering,
    Seeds,
    TooFewComponentsError,
    assign_to_seeds,
    refine,
    seeds_from_tree,
)
from mmc.core._tree import SpanningTree

# A cluster that holds 1% of the data has 30 of these rows, more than the 20 neighbours of each.
SEARCH_ROWS = 3000
# Fewer settings than this are each tried several times.
_MIN_TRIALS = 6
# With this many clusters no one tau may suit all: where one is whole, others have already joined.
_MERGED_N_CLUSTERS = range(4, 51)
_PARTS_PER_CLUSTER, _LEAST_ROWS_PER_PART = 3, 5


class SearchRows:
    """The rows on which settings are tried, with their distances and neighbour graph."""

    def __init__(
        self,
        X: Rows,
        size: int,
        n_clusters: int | None,
        rng: np.random.Generator,
        n_jobs: int | None,
    ) -> None:
        self.indices = sample_indices(X.shape[0], size, rng)
        self.rows = take_rows(X, self.indices)
        self.centres = Centres(self.rows)
        self.distances = self.centres.distances_among()
        self.graph = NeighbourGraph(self.distances, n_clusters, n_jobs)

    def __len__(self) -> int:
        return len(self.indices)


class Trial(NamedTuple):
    """A kernel to try: how to draw it and map the sample, and how many rows step 1 links."""

    draw: Callable[[np.random.Generator], tuple[Kernel, np.ndarray]]
    n_linked: int


class ScoredClustering(NamedTuple):
    """One clustering of the sample, and its `NeighbourGraph.leakage`."""

    leakage: float
    kernel: Kernel
    clustering: Clustering


def search(
    sample: SearchRows,
    trials: Sequence[Trial],
    n_clusters: int,
    tau: float | None,
    rng: np.random.Generator,
    *,
    max_refinements: int,
    n_jobs: int | None,
) -> ScoredClustering:
    """Return the run that the neighbour graph likes best; of equals, the earliest trial's."""
    repeated = [trial for trial in trials for _ in range(-(-_MIN_TRIALS // len(trials)))]
    best: list[ScoredClustering] = []
    is_settled = threading.Event()
    failures: list[TooFewComponentsError] = []

    def attempt(job: tuple[Trial, int, bool]) -> list[ScoredClustering]:
        try:
            return (
                [] if is_settled.is_set() else _runs(sample, *job, n_clusters, tau, max_refinements)
            )
        except TooFewComponentsError as error:
            failures.append(error)
            return []

    def keep_best(runs: list[ScoredClustering]) -> None:
        # Runs arrive in order, so those that other threads had begun change nothing.
        if runs and not is_settled.is_set():
            best[:] = sorted(best + runs, key=lambda run: run.leakage)[:1]
            if sample.graph.is_in_pieces(best[0].clustering.labels):
                is_settled.set()

    seeds = rng.integers(2**63, size=len(repeated)).tolist()
    # The later trials are the sharper ones, which alone give parts that are worth merging.
    may_merge = n_clusters in _MERGED_N_CLUSTERS
    merges = [may_merge and 2 * i >= len(repeated) for i in range(len(repeated))]
    jobs = list(zip(repeated, seeds, merges, strict=True))
    for_each(attempt, jobs, keep_best, n_jobs, "Searching")
    if not best:
        raise failures[-1]
    return best[0]


def _runs(
    sample: SearchRows,
    trial: Trial,
    seed: int,
    merge: bool,
    n_clusters: int,
    tau: float | None,
    max_refinements: int,
) -> list[ScoredClustering]:
    rng = np.random.default_rng(seed)
    kernel, features = trial.draw(rng)
    linked = sample_indices(len(sample), trial.n_linked, rng)
    tree = SpanningTree(kernel.similarity(features[linked]))
    taus = [tree.balanced_tau(n_clusters), tree.clearest_tau(n_clusters)] if tau is None else [tau]
    starts = [seeds_from_tree(tree, linked, n_clusters, value) for value in dict.fromkeys(taus)]
    n_parts = _PARTS_PER_CLUSTER * n_clusters
    may_merge = merge and tau is None and _LEAST_ROWS_PER_PART * n_parts <= len(linked)
    if may_merge and (finer := tree.balanced_tau(n_parts)) is not None:
        parts = assign_to_seeds(kernel, features, seeds_from_tree(tree, linked, n_parts, finer))
        merged = sample.graph.merged(parts.labels, n_clusters)
        starts.append(Seeds(np.arange(len(sample)), merged, finer))
    runs = []
    for seeds in starts:
        assigned = assign_to_seeds(kernel, features, seeds)
        refined = refine(kernel, features, assigned, max_refinements=max_refinements)
        leakage = sample.graph.leakage(refined.labels, n_clusters)
        runs.append(ScoredClustering(leakage, kernel, refined))
    return runs
