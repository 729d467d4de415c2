"""From an embedding to domains: in all spots, or within chosen categories of earlier labels."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mmc import core
from mmc._runtime.blocks import Rows
from mmc._runtime.groups import group_sizes
from mmc._tissue.domains import ensemble
from mmc._tissue.domains.labelling import Discriminant, Labeller, MassTable, grow_small_domains
from mmc._tissue.domains.layout import Layout
from mmc._tissue.domains.levels import leaf_hierarchy, measure_with_new_kernel
from mmc._tissue.domains.number import score_numbers
from mmc._tissue.domains.result import Domains
from mmc._tissue.domains.sample import draw_sample
from mmc._tissue.domains.settings import ClusterSettings, Recipe
from mmc._tissue.domains.vote import confidence_of, vote_on_labels
from mmc._tissue.pools import POOLS_PER_NEIGHBOURHOOD

# With fewer distinct rows than this to a domain there is nothing to over-cluster.
MIN_ROWS_PER_DOMAIN = 8


def find_domains(X: Rows, layout: Layout, settings: ClusterSettings) -> tuple[Domains, np.ndarray]:
    """Return the domains and the hierarchy of their leaves, working on pools where that is safe."""
    # A given psi or tau is meant for single spots, so they are not pooled.
    if settings.tau == settings.psi == "auto":
        max_pool = X.shape[0] / (8 * MIN_ROWS_PER_DOMAIN * (settings.n_clusters or 1))
        pooling, coarse = layout.pooled(min(layout.smooth_over, POOLS_PER_NEIGHBOURHOOD * max_pool))
        if not pooling.are_spots:
            domains, linkage = find_domains(pooling.means(X), coarse, settings)
            return domains.to_spots(pooling).largest_first(), linkage
    domains = _domains_of_rows(X, layout, settings).largest_first()
    return domains, leaf_hierarchy(X, layout.tiles, domains.leaves, domains.domain_of_leaf)


def _domains_of_rows(X: Rows, layout: Layout, settings: ClusterSettings) -> Domains:
    """Use the consensus, or one run if tau is given or there are very few distinct rows."""
    n_clusters, seed, psi = settings.n_clusters, settings.random_state, settings.psi
    if settings.tau == "auto":
        rng = np.random.default_rng(seed)
        domains = domains_by_consensus(X, layout, n_clusters, settings.recipe, rng)
        if domains is not None:
            return domains
    is_mass = settings.method == "mmc"
    model = partial(core.MMC, psi=psi) if is_mass else partial(core.DMC, sigma=settings.sigma)
    estimator = model(
        n_clusters, tau=settings.tau, scale=None, random_state=seed, n_jobs=layout.tiles.n_jobs
    )
    estimator.sample_size = max(estimator.sample_size, 2 * (n_clusters or 0))
    return domains_by_one_run(X, layout, estimator)


def domains_by_consensus(
    X: Rows, layout: Layout, n_clusters: int | None, recipe: Recipe, rng: np.random.Generator
) -> Domains | None:
    """Over-cluster many times, take the consensus, and place borders. None means too few rows."""
    sample, n_jobs = draw_sample(X, layout.tiles, recipe.radial_power, rng), layout.tiles.n_jobs
    max_domains = len(np.unique(sample.points, axis=0)) // MIN_ROWS_PER_DOMAIN
    if max_domains < (n_clusters or 3):
        return None
    # Apart from the search, the same draws serve a given and a chosen number.
    search_rng, fit_rng = rng.spawn(2)
    scores = None
    if n_clusters is None:
        numbers, values = score_numbers(sample, max_domains, recipe, search_rng, n_jobs)
        n_clusters, scores = int(numbers[values.argmax()]), {"n_clusters": numbers, "score": values}

    runs = ensemble.run_ensemble(sample, n_clusters, recipe, fit_rng, n_jobs)
    masses, domain_of_leaf = ensemble.find_consensus(runs, n_clusters)
    known_masses = mass_table = discriminant = None
    if len(sample.rows) == X.shape[0]:
        known_masses = masses[np.argsort(sample.rows)]
    else:
        probabilities = ensemble.sampling_probabilities(sample, recipe)
        mass_table = MassTable.fit(sample, masses, probabilities, fit_rng)
    if layout.tiles.has_positions and recipe.place_borders:
        sampled = masses if mass_table is None else mass_table(sample.values)
        discriminant = Discriminant.fit(sample, sampled[:, : domain_of_leaf.max() + 1])
    labeller = Labeller(mass_table, domain_of_leaf, discriminant, recipe.vote)
    min_size = ensemble.min_domain_size(X.shape[0], n_clusters)
    leaves, mass, confidence = labeller.label(X, known_masses, layout, min_size)
    is_used = group_sizes(leaves, len(domain_of_leaf)) > 0
    leaves = (np.cumsum(is_used) - 1).astype(leaves.dtype)[leaves]
    chosen = _parameters_of_runs(runs)
    return Domains(leaves, domain_of_leaf[is_used], mass, confidence, chosen, scores)


def domains_by_one_run(X: Rows, layout: Layout, estimator: "core.MMC | core.DMC") -> Domains:
    """Fit an estimator of `mmc.core`, and let neighbours vote on its labels."""
    before_vote = estimator.fit(X).labels_
    mass = estimator.transform(X)
    domains = np.arange(estimator.n_clusters_, dtype=np.int32)
    labels = grow_small_domains(vote_on_labels(layout, before_vote), before_vote, mass, 1)
    width = "psi" if isinstance(estimator, core.MMC) else "sigma"
    chosen = {name: np.array([getattr(estimator, f"{name}_")]) for name in (width, "tau")}
    return Domains(labels, domains, mass, confidence_of(layout, mass, labels), chosen)


def _parameters_of_runs(runs: list[ensemble.Run]) -> dict[str, Any]:
    """List the kernel's width and tau for every run."""
    kernels: list[Any] = [run.kernel for run in runs]
    chosen = {"tau": np.array([run.tau for run in runs])}
    if hasattr(kernels[0], "sigma"):
        return chosen | {"sigma": np.array([kernel.sigma for kernel in kernels])}
    return chosen | {"psi": np.array([kernel.n_cells for kernel in kernels])}


class Restriction(NamedTuple):
    """The rows of the categories to split, and the labels that the other rows keep."""

    key: str
    categories: list[str]
    rows: np.ndarray
    codes: np.ndarray
    names: np.ndarray

    def split(
        self, X: Rows, layout: Layout, settings: ClusterSettings
    ) -> tuple[Domains, np.ndarray]:
        """Cluster the chosen rows, and return named domains and their hierarchy for all rows."""
        settings.check_size(len(self.rows))
        within = layout._replace(tiles=layout.tiles.subset(self.rows))
        part, _ = find_domains(X[self.rows], within, settings)
        leaves, domain_of_leaf, names = self._combine(part.leaves, part.domain_of_leaf)
        _, mass, confidence = measure_with_new_kernel(
            X, layout, domain_of_leaf, leaves, settings.method
        )
        domains = Domains(leaves, domain_of_leaf, mass, confidence, part.chosen, part.scores, names)
        return domains, leaf_hierarchy(X, layout.tiles, leaves, domain_of_leaf)

    def _combine(
        self, leaves: np.ndarray, domain_of_leaf: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, list[str]]:
        """Return every row's leaf, each leaf's domain and the domains' names.

        Each category that was left alone is one leaf.
        """
        prefix = "-".join(self.categories)
        leaf_names = np.array([*(f"{prefix},{domain}" for domain in domain_of_leaf), *self.names])
        all_leaves = self.codes + len(domain_of_leaf)
        all_leaves[self.rows] = leaves
        used, all_leaves = np.unique(all_leaves, return_inverse=True)
        # The parts take the place of the first category that they came from.
        place = min(np.flatnonzero(np.isin(self.names, self.categories)))
        parts = [f"{prefix},{domain}" for domain in np.unique(domain_of_leaf)]
        order = dict.fromkeys([*self.names[:place].tolist(), *parts, *self.names[place:].tolist()])
        names = [name for name in order if name in leaf_names[used]]
        return all_leaves, np.array([names.index(name) for name in leaf_names[used]]), names
