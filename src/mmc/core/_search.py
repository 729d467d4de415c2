"""Choose the kernel and tau without labels: run Algorithm 1 many times on a bounded sample."""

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


class Sample:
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


class Run(NamedTuple):
    """One clustering of the sample, and its `NeighbourGraph.leakage`."""

    leakage: float
    kernel: Kernel
    clustering: Clustering


def search(
    sample: Sample,
    trials: Sequence[Trial],
    n_clusters: int,
    tau: float | None,
    rng: np.random.Generator,
    *,
    max_refinements: int,
    n_jobs: int | None,
) -> Run:
    """Return the run that the neighbour graph likes best; of equals, the earliest trial's."""
    repeated = [trial for trial in trials for _ in range(-(-_MIN_TRIALS // len(trials)))]
    best: list[Run] = []
    failures: list[TooFewComponentsError] = []

    def attempt(job: tuple[Trial, int]) -> list[Run]:
        try:
            return _runs(sample, *job, n_clusters, tau, max_refinements)
        except TooFewComponentsError as error:
            failures.append(error)
            return []

    def keep_best(runs: list[Run]) -> None:
        best[:] = sorted(best + runs, key=lambda run: run.leakage)[:1]

    seeds = rng.integers(2**63, size=len(repeated)).tolist()
    for_each(attempt, list(zip(repeated, seeds, strict=True)), keep_best, n_jobs, "Searching")
    if not best:
        raise failures[-1]
    return best[0]


def _runs(
    sample: Sample,
    trial: Trial,
    seed: int,
    n_clusters: int,
    tau: float | None,
    max_refinements: int,
) -> list[Run]:
    rng = np.random.default_rng(seed)
    kernel, features = trial.draw(rng)
    linked = sample_indices(len(sample), trial.n_linked, rng)
    tree = SpanningTree(kernel.similarity(features[linked]))
    taus = [tree.balanced_tau(n_clusters), tree.clearest_tau(n_clusters)] if tau is None else [tau]
    runs = []
    for value in dict.fromkeys(taus):
        seeds = seeds_from_tree(tree, linked, n_clusters, value)
        assigned = assign_to_seeds(kernel, features, seeds)
        refined = refine(kernel, features, assigned, max_refinements=max_refinements)
        runs.append(Run(sample.graph.leakage(refined.labels, n_clusters), kernel, refined))
    return runs
