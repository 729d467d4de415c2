"""The hierarchy over a result's leaves, and the mass of spots in domains made from them."""

from functools import partial

import numpy as np

from mmc._runtime.blocks import Block, Rows, map_rows
from mmc._runtime.groups import first_rows
from mmc._runtime.parallel import single_threaded_blas
from mmc._tissue.domains.ensemble import draw_kernel
from mmc._tissue.domains.layout import Layout
from mmc._tissue.domains.merge import Merger
from mmc._tissue.domains.naming import Level, name_level
from mmc._tissue.domains.recipe import Recipe
from mmc._tissue.domains.result import DomainMasses
from mmc._tissue.domains.sample import RadialMap, Sample, draw_sample
from mmc._tissue.domains.vote import TWO_RINGS, confidence_of
from mmc._tissue.scale import Scale
from mmc._tissue.tiles import Tiles
from mmc.core._engine import Kernel, cut_linkage

_PSI = 16


def leaf_hierarchy(
    X: Rows, tiles: Tiles, leaves: np.ndarray, domain_of_leaf: np.ndarray
) -> np.ndarray:
    """Return a SciPy linkage over the leaves, of which the domains are one level."""
    sample = _sample_with_every(leaves, X, tiles, np.random.default_rng(0))
    return Merger(sample, Recipe()).linkage(leaves[sample.rows], domain_of_leaf)


def cut_level(
    linkage: np.ndarray, n_clusters: int, known: list[Level], leaves: np.ndarray
) -> Level:
    """Return the level of the hierarchy that has `n_clusters` domains, named as by `name_level`."""
    return name_level(cut_linkage(linkage, n_clusters), known, leaves)


def measure_merged_domains(
    known: DomainMasses, domain_of_leaf: np.ndarray, leaves: np.ndarray, tiles: Tiles
) -> DomainMasses | None:
    """Measure domains by adding up the masses of `known` ones. None means that one is split."""
    if (union_of := known.unions(domain_of_leaf)) is None:
        return None
    if len(set(union_of)) == len(union_of):
        return DomainMasses(domain_of_leaf, known.mass[:, np.argsort(union_of)], known.confidence)
    mass = np.minimum(known.mass @ np.eye(union_of.max() + 1, dtype=np.float32)[union_of], 1)
    sure = confidence_of(Layout(tiles, Scale(TWO_RINGS)), mass, domain_of_leaf[leaves])
    return DomainMasses(domain_of_leaf, mass, sure)


def measure_with_new_kernel(
    X: Rows,
    layout: Layout,
    domain_of_leaf: np.ndarray,
    leaves: np.ndarray,
    method: str,
) -> DomainMasses:
    """Measure domains that no ensemble made, with one fresh kernel."""
    rng, labels = np.random.default_rng(0), domain_of_leaf[leaves]
    with single_threaded_blas():
        sample = _sample_with_every(labels, X, None, rng)
        kernel = draw_kernel(sample.points, _PSI, Recipe(method=method), rng)
        features = kernel.features(sample.points)
        clusters = kernel.clusters(features, labels[sample.rows], domain_of_leaf.max() + 1)
    task = partial(_mass, sample.radial_map, kernel, clusters.mean_maps)
    mass = map_rows(task, X, n_jobs=layout.tiles.n_jobs, description="Measuring mass")
    return DomainMasses(domain_of_leaf, mass, confidence_of(layout, mass, labels))


def _sample_with_every(
    labels: np.ndarray, X: Rows, tiles: Tiles | None, rng: np.random.Generator
) -> Sample:
    firsts = first_rows(labels, int(labels.max()) + 1)
    one_of_each = firsts[firsts < len(labels)]
    return draw_sample(X, tiles, Recipe().radial_power, rng, including=one_of_each)


def _mass(radial_map: RadialMap, kernel: Kernel, mean_maps: np.ndarray, block: Block) -> np.ndarray:
    return kernel.mass(kernel.features(radial_map(block)), mean_maps)
