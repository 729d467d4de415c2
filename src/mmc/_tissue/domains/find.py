"""From an embedding and its sections to domains, on arrays."""

from functools import partial
from typing import Any

import numpy as np

from mmc import core
from mmc._runtime.blocks import Block, Rows, map_rows
from mmc._tissue.domains.borders import Discriminant
from mmc._tissue.domains.consensus import agree, crumb_size, split_masses
from mmc._tissue.domains.ensemble import Ensemble, chances_of, run_ensemble
from mmc._tissue.domains.layout import Layout
from mmc._tissue.domains.levels import hierarchy
from mmc._tissue.domains.lookup import Lookup
from mmc._tissue.domains.number import score_numbers
from mmc._tissue.domains.recipe import Recipe
from mmc._tissue.domains.request import Request
from mmc._tissue.domains.result import Domains
from mmc._tissue.domains.sample import draw_sample
from mmc._tissue.domains.vote import Neighbours
from mmc._tissue.pools import POOLS_A_NEIGHBOURHOOD

# With fewer distinct rows than this to a domain there is nothing to over-cluster.
MIN_ROWS_A_DOMAIN = 8


def find_domains(
    X: Rows, layout: Layout, request: Request, n_jobs: int | None
) -> tuple[Domains, np.ndarray]:
    """Return the domains and the hierarchy of their leaves, working on pools where that is safe."""
    # A given psi or tau speaks of the spots themselves.
    if layout.sections and request.tau == request.psi == "auto":
        room = X.shape[0] / (8 * MIN_ROWS_A_DOMAIN * (request.n_clusters or 1))
        count = min(layout.smooth_over, POOLS_A_NEIGHBOURHOOD * room)
        if pooled := layout.pooled(X, count, n_jobs):
            means, coarse, pool_of = pooled
            found, linkage = find_domains(means, coarse, request, n_jobs)
            return found.take(pool_of).largest_first(), linkage
    found = _on_spots(X, layout, request, n_jobs).largest_first()
    return found, hierarchy(X, layout.sections, found.leaves, found.domain_of_leaf)


def _on_spots(X: Rows, layout: Layout, request: Request, n_jobs: int | None) -> Domains:
    """Use the consensus, or one run if tau is given or there are very few distinct rows."""
    n_clusters, seed, psi = request.n_clusters, request.random_state, request.psi
    if request.tau == "auto":
        rng = np.random.default_rng(seed)
        if (found := by_consensus(X, layout, n_clusters, request.recipe, rng, n_jobs)) is not None:
            return found
    model = (
        partial(core.MMC, psi=psi)
        if request.method == "mmc"
        else partial(core.DMC, sigma=request.sigma)
    )
    estimator = model(n_clusters, tau=request.tau, scale=None, random_state=seed, n_jobs=n_jobs)
    estimator.sample_size = max(estimator.sample_size, 2 * (n_clusters or 0))
    return by_one_run(X, layout, estimator)


def by_consensus(
    X: Rows,
    layout: Layout,
    n_clusters: int | None,
    recipe: Recipe,
    rng: np.random.Generator,
    n_jobs: int | None,
) -> Domains | None:
    """Over-cluster many times, merge, agree, and place borders. None means too few rows."""
    sample = draw_sample(X, layout.sections, recipe.radial_power, rng)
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
    masses, domain_of_leaf = agree(ensemble, n_clusters)
    if len(sample.rows) == X.shape[0]:
        mass, best_leaves = split_masses(domain_of_leaf, masses[np.argsort(sample.rows)])
    else:
        lookup = Lookup.fit(sample, masses, chances_of(sample, recipe), fitting)
        task = partial(_look_up, lookup, domain_of_leaf)
        mass, best_leaves = map_rows(task, X, n_jobs=n_jobs, description="Assigning")

    neighbours = Neighbours.find(layout, len(mass), n_jobs)
    if not recipe.vote:
        neighbours = neighbours._replace(n_voters=1)
    support = None
    if layout.sections and recipe.place_borders:
        discriminant = Discriminant.fit(X, sample, mass[sample.rows])
        support = map_rows(discriminant.support, X, mass, n_jobs=n_jobs)
    labels = (mass if support is None else support).argmax(axis=1)
    voted = neighbours.vote(labels, support=support)
    del support
    labels = _without_crumbs(voted, mass.argmax(axis=1), mass, crumb_size(len(mass), n_clusters))
    leaves = neighbours.vote(best_leaves[np.arange(len(labels)), labels], domain_of_leaf)
    is_used = np.bincount(leaves, minlength=len(domain_of_leaf)) > 0
    sure = neighbours.confidence(mass, domain_of_leaf[leaves])
    leaves = (np.cumsum(is_used) - 1)[leaves]
    return Domains(leaves, domain_of_leaf[is_used], mass, sure, _chosen(ensemble), scores)


def _look_up(
    lookup: Lookup, domain_of_leaf: np.ndarray, block: Block
) -> tuple[np.ndarray, np.ndarray]:
    return split_masses(domain_of_leaf, lookup(block))


def by_one_run(X: Rows, layout: Layout, estimator: "core.MMC | core.DMC") -> Domains:
    """Fit an estimator of `mmc.core`, and let neighbours vote on its labels."""
    found = estimator.fit(X).labels_
    mass = estimator.transform(X)
    neighbours = Neighbours.find(layout, len(mass), estimator.n_jobs)
    domains = np.arange(estimator.n_clusters_, dtype=np.int32)
    labels = _without_crumbs(neighbours.vote(found), found, mass, 1)
    width = "psi" if isinstance(estimator, core.MMC) else "sigma"
    chosen = {name: np.array([getattr(estimator, f"{name}_")]) for name in (width, "tau")}
    return Domains(labels, domains, mass, neighbours.confidence(mass, labels), chosen)


def _without_crumbs(
    voted: np.ndarray, labels: np.ndarray, mass: np.ndarray, least: float
) -> np.ndarray:
    """Leave no domain with under `least` rows. It first gets back those that `labels` gave it."""
    count = int(np.ceil(least))
    is_crumb = np.bincount(voted, minlength=mass.shape[1]) < count
    voted = np.where(is_crumb[labels], labels, voted)
    is_free = np.ones(len(voted), bool)
    while (sizes := np.bincount(voted, minlength=mass.shape[1])).min() < count:
        # The domain takes the rows that would most nearly have chosen it.
        domain = sizes.argmin()
        regret = np.where(voted == domain, -1, mass.max(axis=1) - mass[:, domain])
        taken = np.argsort(np.where(is_free, regret, np.inf), kind="stable")[:count]
        voted[taken], is_free[taken] = domain, False
    return voted


def _chosen(ensemble: Ensemble) -> dict[str, Any]:
    """List the kernel's width and tau for every run."""
    pairs = zip(ensemble.kernels, ensemble.runs_by_kernel, strict=True)
    kernels: list[Any] = [kernel for kernel, runs in pairs for _ in runs]
    chosen = {"tau": np.array([run.tau for run in ensemble.runs])}
    if hasattr(kernels[0], "sigma"):
        return chosen | {"sigma": np.array([kernel.sigma for kernel in kernels])}
    return chosen | {"psi": np.array([kernel.n_cells for kernel in kernels])}
