"""The hierarchy over a result's leaves, and the mass of spots in domains made from them."""

from functools import partial

import numpy as np

from mmc._space import Section
from mmc.core._blocks import Block, Rows, map_rows
from mmc.core._kernel import Kernel
from mmc.tl import _smooth
from mmc.tl._ensemble import draw_kernel
from mmc.tl._merge import Merger
from mmc.tl._recipe import Recipe
from mmc.tl._sample import Sample, View, draw_sample

_PSI = 16


def hierarchy(
    X: Rows, sections: list[Section], leaves: np.ndarray, domain_of_leaf: np.ndarray
) -> np.ndarray:
    """Return a SciPy linkage over the leaves, of which the domains are one level."""
    sample = _sample_with_every(leaves, X, sections, np.random.default_rng(0))
    return Merger(sample, Recipe()).linkage(leaves[sample.rows], domain_of_leaf)


def mass_and_confidence(
    X: Rows, sections: list[Section], labels: np.ndarray, method: str, n_jobs: int | None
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
    return mass, _smooth.confidence(mass, labels, _smooth.find_voters(sections, len(mass), n_jobs))


def _sample_with_every(
    labels: np.ndarray, X: Rows, sections: list[Section], rng: np.random.Generator
) -> Sample:
    one_of_each = np.unique(labels, return_index=True)[1]
    return draw_sample(X, sections, Recipe().radial_power, rng, including=one_of_each)


def _mass(view: View, kernel: Kernel, mean_maps: np.ndarray, block: Block) -> np.ndarray:
    return kernel.mass(kernel.features(view(block)), mean_maps)
