"""The hierarchy over a result's leaves, and the mass of spots in domains made from them."""

from functools import partial
from typing import Any

import numpy as np

from mmc._runtime.blocks import Block, Rows, map_rows
from mmc._runtime.parallel import single_threaded_blas
from mmc._tissue.domains.ensemble import draw_kernel
from mmc._tissue.domains.layout import Layout
from mmc._tissue.domains.merge import Merger
from mmc._tissue.domains.recipe import Recipe
from mmc._tissue.domains.result import Domains
from mmc._tissue.domains.sample import Sample, View, draw_sample
from mmc._tissue.domains.vote import Neighbours
from mmc._tissue.space import Section
from mmc.core._engine import Kernel, cut_linkage

_PSI = 16


def hierarchy(
    X: Rows, sections: list[Section], leaves: np.ndarray, domain_of_leaf: np.ndarray
) -> np.ndarray:
    """Return a SciPy linkage over the leaves, of which the domains are one level."""
    sample = _sample_with_every(leaves, X, sections, np.random.default_rng(0))
    return Merger(sample, Recipe()).linkage(leaves[sample.rows], domain_of_leaf)


def cut_domains(
    X: Rows,
    layout: Layout,
    leaves: np.ndarray,
    linkage: np.ndarray,
    n_clusters: int,
    method: str,
    chosen: dict[str, Any],
    scores: dict[str, np.ndarray] | None,
) -> Domains:
    """Return the level of the hierarchy that has `n_clusters` domains."""
    domain_of_leaf = cut_linkage(linkage, n_clusters)
    with single_threaded_blas():
        mass, sure = mass_and_confidence(X, layout, domain_of_leaf[leaves], method, None)
    return Domains(leaves, domain_of_leaf, mass, sure, chosen, scores).largest_first()


def mass_and_confidence(
    X: Rows, layout: Layout, labels: np.ndarray, method: str, n_jobs: int | None
) -> tuple[np.ndarray, np.ndarray]:
    """Measure domains that no ensemble made, with one fresh kernel."""
    rng = np.random.default_rng(0)
    sample = _sample_with_every(labels, X, [], rng)
    kernel = draw_kernel(sample.points, _PSI, Recipe(method=method), rng)
    clusters = kernel.clusters(
        kernel.features(sample.points), labels[sample.rows], labels.max() + 1
    )
    task = partial(_mass, sample.view, kernel, clusters.mean_maps)
    mass = map_rows(task, X, n_jobs=n_jobs, description="Measuring mass")
    return mass, Neighbours.find(layout, len(mass), n_jobs).confidence(mass, labels)


def _sample_with_every(
    labels: np.ndarray, X: Rows, sections: list[Section], rng: np.random.Generator
) -> Sample:
    one_of_each = np.unique(labels, return_index=True)[1]
    return draw_sample(X, sections, Recipe().radial_power, rng, including=one_of_each)


def _mass(view: View, kernel: Kernel, mean_maps: np.ndarray, block: Block) -> np.ndarray:
    return kernel.mass(kernel.features(view(block)), mean_maps)
