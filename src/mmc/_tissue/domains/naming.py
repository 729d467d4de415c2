"""Levels of the hierarchy as a user knows them: with names, colours and an order."""

from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np

from mmc._tissue.domains.result import largest_first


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
