"""From an embedding and its sections to domains, on arrays."""

from functools import partial
from typing import Any

import numpy as np

from mmc._runtime.blocks import Rows, map_rows, sample_indices
from mmc._tissue.domains.consensus import N_MEMBERS, Consensus, Grouping, agree
from mmc._tissue.domains.ensemble import Ensemble, run_ensemble
from mmc._tissue.domains.number import score_numbers
from mmc._tissue.domains.recipe import Recipe
from mmc._tissue.domains.request import Request
from mmc._tissue.domains.result import Domains
from mmc._tissue.domains.sample import draw_sample
from mmc._tissue.domains.vote import confidence, find_voters, vote
from mmc._tissue.space import Section
from mmc.core import DMC, MMC
from mmc.core._engine import by_size, check_psi_fits

# With fewer distinct rows than this to a domain there is nothing to over-cluster.
MIN_ROWS_A_DOMAIN = 8
_MIN_SPARE_LEAVES = 6
_N_KERNELS_BEYOND_SAMPLE = 9


def find_domains(X: Rows, sections: list[Section], request: Request, n_jobs: int | None) -> Domains:
    """Use the consensus, or one run if tau is given or there are very few distinct rows."""
    n_clusters, seed, psi = request.n_clusters, request.random_state, request.psi
    found = None
    if request.tau == "auto":
        if psi != "auto":
            check_psi_fits(psi, X.shape[0])
        rng = np.random.default_rng(seed)
        found = by_consensus(X, sections, n_clusters, request.recipe, rng, n_jobs)
    if found is None:
        is_mass = request.method == "mmc"
        model = partial(MMC, psi=psi) if is_mass else partial(DMC, sigma=request.sigma)
        estimator = model(n_clusters, tau=request.tau, scale=None, random_state=seed, n_jobs=n_jobs)
        found = by_one_run(X, sections, estimator)
    return largest_first(found)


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

    voters = find_voters(sections if recipe.vote else [], len(mass), n_jobs)
    domain_of_leaf = consensus.domain_of_leaf
    labels = vote(mass.argmax(axis=1).astype(np.int32), voters, np.zeros_like(domain_of_leaf))
    leaves = best_leaves[np.arange(len(labels)), labels].astype(np.int32)
    leaves = vote(leaves, voters, domain_of_leaf)
    _refill(leaves, domain_of_leaf, sample.rows[members], parts)
    used, leaves = np.unique(leaves, return_inverse=True)
    sure = confidence(mass, domain_of_leaf[used][leaves], voters)
    return Domains(leaves, domain_of_leaf[used], mass, sure, _chosen(ensemble), scores)


def by_one_run(X: Rows, sections: list[Section], estimator: MMC | DMC) -> Domains:
    """Fit an estimator of `mmc.core`, and smooth its labels."""
    found = estimator.fit(X).labels_.astype(np.int32)
    mass = estimator.transform(X)
    voters = find_voters(sections, len(mass), estimator.n_jobs)
    domains = np.arange(estimator.n_clusters_, dtype=np.int32)
    labels = vote(found, voters, np.zeros_like(domains))
    _refill(labels, domains, np.arange(len(found)), found)
    width = "psi" if isinstance(estimator, MMC) else "sigma"
    chosen = {name: np.array([getattr(estimator, f"{name}_")]) for name in (width, "tau")}
    return Domains(labels, domains, mass, confidence(mass, labels, voters), chosen)


def largest_first(found: Domains) -> Domains:
    """Renumber the domains by decreasing size."""
    number_of_leaf = by_size(found.labels)[np.unique(found.leaves, return_index=True)[1]]
    old_numbers = np.empty(found.mass.shape[1], np.intp)
    old_numbers[number_of_leaf] = found.domain_of_leaf
    return found._replace(domain_of_leaf=number_of_leaf, mass=found.mass[:, old_numbers])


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
