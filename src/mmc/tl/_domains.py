"""From an embedding and its sections to domains, on arrays."""

from typing import Any, NamedTuple

import numpy as np

from mmc._space import Section
from mmc.core import DMC, MMC
from mmc.core._blocks import Rows, map_rows, sample_indices
from mmc.tl import _smooth
from mmc.tl._consensus import N_MEMBERS, Consensus, Grouping, agree
from mmc.tl._ensemble import Ensemble, run_ensemble
from mmc.tl._number import score_numbers
from mmc.tl._recipe import Recipe
from mmc.tl._sample import draw_sample

# With fewer distinct rows than this to a domain there is nothing to over-cluster.
MIN_ROWS_A_DOMAIN = 8
_MIN_SPARE_LEAVES = 6
_N_KERNELS_BEYOND_SAMPLE = 9


class Domains(NamedTuple):
    """Each row's leaf, each leaf's domain, and what else `mmc.tl.cluster` stores."""

    leaves: np.ndarray
    domain_of_leaf: np.ndarray
    mass: np.ndarray
    confidence: np.ndarray
    chosen: dict[str, Any]
    scores: dict[str, np.ndarray] | None = None

    @property
    def labels(self) -> np.ndarray:
        return self.domain_of_leaf[self.leaves]


def by_consensus(
    X: Rows,
    sections: list[Section],
    n_clusters: int | None,
    recipe: Recipe,
    rng: np.random.Generator,
    n_jobs: int | None,
) -> Domains | None:
    """Over-cluster many times, merge, agree, and smooth. None means too few distinct rows."""
    sample = draw_sample(X, sections, recipe.radial_power, rng)
    most = len(np.unique(sample.points, axis=0)) // MIN_ROWS_A_DOMAIN
    if most < (n_clusters or 3):
        return None
    # Apart from the search, the same draws serve a given and a chosen number.
    searching, fitting = rng.spawn(2)
    scores = None
    if n_clusters is None:
        numbers, values = score_numbers(sample, most, recipe, searching, n_jobs)
        n_clusters, scores = int(numbers[values.argmax()]), {"n_clusters": numbers, "score": values}

    ensemble = run_ensemble(sample, n_clusters, recipe, fitting, n_jobs)
    n_leaves = n_clusters + max(n_clusters, _MIN_SPARE_LEAVES)
    members = sample_indices(len(sample.rows), max(N_MEMBERS, 2 * n_leaves), fitting)
    domains = agree(ensemble, members, n_clusters)
    parts = agree(ensemble, members, n_leaves, within=domains)
    # Many runs are needed to settle what the domains are, but few to recognise them.
    is_whole = len(sample.rows) == X.shape[0]
    judges = ensemble if is_whole else ensemble.first(_N_KERNELS_BEYOND_SAMPLE)
    consensus = Consensus(
        sample.view, judges, Grouping(judges, members, domains), Grouping(judges, members, parts)
    )
    if is_whole:
        mass, best_leaves = consensus.judge(ensemble.sample_labels())
    else:
        mass, best_leaves = map_rows(consensus, X, n_jobs=n_jobs, description="Assigning")

    voters = _smooth.find_voters(sections if recipe.vote else [], len(mass), n_jobs)
    domain_of_leaf = consensus.domain_of_leaf
    labels = _smooth.vote(
        mass.argmax(axis=1).astype(np.int32), voters, np.zeros_like(domain_of_leaf)
    )
    leaves = best_leaves[np.arange(len(labels)), labels].astype(np.int32)
    leaves = _smooth.vote(leaves, voters, domain_of_leaf)
    _refill(leaves, domain_of_leaf, sample.rows[members], parts)
    used, leaves = np.unique(leaves, return_inverse=True)
    sure = _smooth.confidence(mass, domain_of_leaf[used][leaves], voters)
    return Domains(leaves, domain_of_leaf[used], mass, sure, _chosen(ensemble), scores)


def by_one_run(X: Rows, sections: list[Section], estimator: MMC | DMC) -> Domains:
    """Fit an estimator of `mmc.core`, and smooth its labels."""
    found = estimator.fit(X).labels_.astype(np.int32)
    mass = estimator.transform(X)
    voters = _smooth.find_voters(sections, len(mass), estimator.n_jobs)
    domains = np.arange(estimator.n_clusters_, dtype=np.int32)
    labels = _smooth.vote(found, voters, np.zeros_like(domains))
    _refill(labels, domains, np.arange(len(found)), found)
    width = "psi" if isinstance(estimator, MMC) else "sigma"
    chosen = {name: np.array([getattr(estimator, f"{name}_")]) for name in (width, "tau")}
    return Domains(labels, domains, mass, _smooth.confidence(mass, labels, voters), chosen)


def _refill(
    leaves: np.ndarray, domain_of_leaf: np.ndarray, rows: np.ndarray, first_leaves: np.ndarray
) -> None:
    """Give a domain that lost all its spots the `rows` that it began with, in place."""
    while True:
        sizes = np.bincount(domain_of_leaf[leaves], minlength=domain_of_leaf.max() + 1)
        lost = sizes[domain_of_leaf[first_leaves]] == 0
        if not lost.any():
            return
        leaves[rows[lost]] = first_leaves[lost]


def _chosen(ensemble: Ensemble) -> dict[str, Any]:
    """List the kernel's width and tau for every run."""
    pairs = zip(ensemble.kernels, ensemble.runs_by_kernel, strict=True)
    kernels: list[Any] = [kernel for kernel, runs in pairs for _ in runs]
    chosen = {"tau": np.array([run.tau for run in ensemble.runs])}
    if hasattr(kernels[0], "sigma"):
        return chosen | {"sigma": np.array([kernel.sigma for kernel in kernels])}
    return chosen | {"psi": np.array([kernel.n_cells for kernel in kernels])}
