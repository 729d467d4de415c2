"""The hierarchy over a result's leaves: its levels, their names, and the spots' mass in them."""

from collections.abc import Mapping
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from mmc._runtime.blocks import Block, Rows, map_rows
from mmc._runtime.groups import first_rows
from mmc._runtime.parallel import single_threaded_blas
from mmc._tissue.domains.ensemble import draw_kernel
from mmc._tissue.domains.layout import Layout
from mmc._tissue.domains.merge import Merger
from mmc._tissue.domains.result import DomainMasses, largest_first
from mmc._tissue.domains.sample import RadialMap, Sample, draw_sample
from mmc._tissue.domains.settings import Recipe
from mmc._tissue.domains.vote import TWO_RINGS, confidence_of
from mmc._tissue.scale import Scale
from mmc._tissue.tiles import Tiles
from mmc.core._engine import Kernel, cut_linkage


class Level(NamedTuple):
    """Each leaf's domain, and each domain's name and colour. A colour may be empty."""

    domain_of_leaf: np.ndarray
    names: list[str]
    colors: list[str]

    @property
    def domains(self) -> list[frozenset[int]]:
        """The leaves of each domain."""
        return _leaf_sets(self.domain_of_leaf)

    def has_domains_of(self, domain_of_leaf: np.ndarray) -> bool:
        return set(self.domains) == set(_leaf_sets(domain_of_leaf))

    def is_numbered(self, leaves: np.ndarray) -> bool:
        """Tell whether the names are just the numbers by size that a clustering gives."""
        numbers = _ranks_by_size(self.domain_of_leaf, leaves)
        return self.names == [str(number) for number in numbers]

    def renamed(self, names: Mapping[str, str]) -> Self:
        """Rename domains. Those of one name merge, and take the place and colour of the first."""
        new = [names.get(name, name) for name in self.names]
        order = list(dict.fromkeys(new))
        numbers = np.array([order.index(name) for name in new])
        colors = [self.colors[new.index(name)] for name in order]
        return type(self)(numbers[self.domain_of_leaf], order, colors)


def name_level(domain_of_leaf: np.ndarray, known: list[Level], leaves: np.ndarray) -> Level:
    """Name and order domains after the `known` levels, of which the last is the present one.

    A domain that was seen before keeps its name and colour. New ones are called like "A+B" and
    "A,0". If no domain was ever named, all are numbered by size, which is counted on `leaves`.
    """
    domains, present = _leaf_sets(domain_of_leaf), known[-1]
    seen = {
        domain: (name, color)
        for level in known
        for domain, name, color in zip(level.domains, level.names, level.colors, strict=True)
    }
    by_size = _ranks_by_size(domain_of_leaf, leaves)
    parents = [sorted(set(present.domain_of_leaf[list(domain)].tolist())) for domain in domains]
    order = sorted(range(len(domains)), key=lambda i: (parents[i][0], by_size[i]))
    for level in known:
        if level.has_domains_of(domain_of_leaf):
            order = [domains.index(domain) for domain in level.domains]
    names: list[str] = []
    if all(level.is_numbered(leaves) for level in known):
        order, names = np.argsort(by_size).tolist(), [str(i) for i in range(len(domains))]
    else:
        for i in order:
            name = "+".join(present.names[parent] for parent in parents[i])
            if len(siblings := [j for j in order if parents[j] == parents[i]]) > 1:
                name += f",{siblings.index(i)}"
            name = seen.get(domains[i], (name, ""))[0]
            while name in names:
                name += "'"
            names.append(name)
    colors = [seen.get(domains[i], ("", ""))[1] for i in order]
    # A remembered colour may since have gone to another domain.
    is_present = [domains[i] in present.domains for i in order]
    kept = {color for color, now in zip(colors, is_present, strict=True) if now}
    colors = [c if now or c not in kept else "" for c, now in zip(colors, is_present, strict=True)]
    return Level(np.argsort(order)[domain_of_leaf], names, colors)


def linkage_with_levels(linkage: np.ndarray, finer: np.ndarray, coarser: np.ndarray) -> np.ndarray:
    """Reorder a tree's merges so that two nested groupings of its leaves are both levels of it."""
    n_leaves = len(linkage) + 1
    some_leaf = list(range(n_leaves))
    for left in linkage[:, 0].astype(int):
        some_leaf.append(some_leaf[left])
    links = [(some_leaf[a], some_leaf[b]) for a, b in linkage[:, :2].astype(int)]
    ordered = []
    for groups in (finer, coarser):
        ordered += [(a, b) for a, b in links if groups[a] == groups[b]]
        ordered += [(int(np.argmax(groups == groups[leaf])), leaf) for leaf in range(n_leaves)]
    node_of = np.arange(n_leaves)
    merges: list[list[float]] = []
    for a, b in ordered + links:
        if node_of[a] != node_of[b]:
            pair = sorted(node_of[[a, b]])
            joined = np.isin(node_of, pair)
            node_of[joined] = n_leaves + len(merges)
            merges.append([*pair, linkage[:, 2][len(merges)], float(joined.sum())])
    return np.reshape(merges, (-1, 4)).astype(np.float64)


def _leaf_sets(domain_of_leaf: np.ndarray) -> list[frozenset[int]]:
    count = domain_of_leaf.max() + 1
    return [frozenset(np.flatnonzero(domain_of_leaf == i).tolist()) for i in range(count)]


def _ranks_by_size(domain_of_leaf: np.ndarray, leaves: np.ndarray) -> np.ndarray:
    return np.argsort(largest_first(domain_of_leaf[leaves], domain_of_leaf.max() + 1))


def leaf_hierarchy(
    X: Rows, tiles: Tiles, leaves: np.ndarray, domain_of_leaf: np.ndarray
) -> np.ndarray:
    """Return a SciPy linkage over the leaves, of which the domains are one level."""
    sample = _sample_with_every(leaves, X, tiles, np.random.default_rng(0))
    return Merger(sample.points).linkage(leaves[sample.rows], domain_of_leaf)


def cut_level(
    linkage: np.ndarray, n_clusters: int, known: list[Level], leaves: np.ndarray
) -> Level:
    """Return the level that has `n_clusters` domains, named after the `known` levels."""
    return name_level(cut_linkage(linkage, n_clusters), known, leaves)


def measure_merged_domains(
    known: DomainMasses, domain_of_leaf: np.ndarray, leaves: np.ndarray, tiles: Tiles
) -> DomainMasses | None:
    """Measure domains by adding up the masses of `known` ones. None means that one is split."""
    if (union_of := known.merged_into(domain_of_leaf)) is None:
        return None
    if len(set(union_of)) == len(union_of):
        return DomainMasses(domain_of_leaf, known.mass[:, np.argsort(union_of)], known.confidence)
    mass = np.minimum(known.mass @ np.eye(union_of.max() + 1, dtype=np.float32)[union_of], 1)
    confidence = confidence_of(Layout(tiles, Scale(TWO_RINGS)), mass, domain_of_leaf[leaves])
    return DomainMasses(domain_of_leaf, mass, confidence)


def measure_with_new_kernel(
    X: Rows, layout: Layout, domain_of_leaf: np.ndarray, leaves: np.ndarray, method: str
) -> DomainMasses:
    """Measure domains that no ensemble made, with one fresh kernel."""
    rng, labels = np.random.default_rng(0), domain_of_leaf[leaves]
    with single_threaded_blas():
        sample = _sample_with_every(labels, X, None, rng)
        kernel = draw_kernel(sample.points, Recipe(method=method), rng)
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
