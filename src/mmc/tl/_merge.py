"""Merge small groups of spots into domains.

Mass favours clusters of equal size, so it splits a thick layer before it finds a thin one.
Asking for too many clusters and merging them by the cost below undoes that.
"""

import numpy as np
from scipy import sparse

from mmc.tl._recipe import Recipe
from mmc.tl._sample import Sample

# Groups that do not touch can still merge, as the two sides of a symmetric structure must.
_LEAST_CONTACT = 0.01


class Merger:
    """Builds trees over groups of a sample's spots."""

    def __init__(self, sample: Sample, recipe: Recipe) -> None:
        self._points = sample.points.astype(np.float64)
        self._scatter = self._points.T @ self._points
        self._edges = sample.edges if recipe.weigh_border else sample.edges[:0]
        self._whiten = recipe.whiten

    def linkage(self, groups: np.ndarray, families: np.ndarray | None = None) -> np.ndarray:
        """Return a SciPy linkage over `groups`, which number the sample's spots with no gap.

        Groups with the same number in `families` merge before any others do.
        """
        sizes = np.bincount(groups).astype(np.float64)
        count = len(sizes)
        tables = np.stack([self._gram(groups, sizes), self._borders(groups)])
        families = np.zeros(count) if families is None else families
        nodes, n_leaves = np.arange(count), np.ones(count)
        linkage = np.empty((count - 1, 4))
        for step in range(count - 1):
            costs = self._costs(tables, sizes)
            allowed = np.triu(families[:, None] == families, 1)
            allowed = allowed if allowed.any() else np.triu(np.ones_like(allowed), 1)
            a, b = np.unravel_index(np.where(allowed, costs, np.inf).argmin(), costs.shape)
            n_leaves[a] += n_leaves[b]
            linkage[step] = *sorted((nodes[a], nodes[b])), costs[a, b], n_leaves[a]
            tables[:, a] += tables[:, b]
            tables[:, :, a] += tables[:, :, b]
            sizes[a] += sizes[b]
            nodes[a] = count + step
            left = np.arange(len(sizes)) != b
            tables, sizes, families = tables[:, left][:, :, left], sizes[left], families[left]
            nodes, n_leaves = nodes[left], n_leaves[left]
        linkage[:, 2] = np.maximum.accumulate(linkage[:, 2])
        return linkage

    def _costs(self, tables: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """Ward's cost of each merge, over the square root of the border that it removes."""
        gram, borders = tables
        products = np.outer(sizes, sizes)
        gram = gram / products
        squared_distance = np.maximum(gram.diagonal()[:, None] + gram.diagonal() - 2 * gram, 0)
        size = products / (sizes[:, None] + sizes) / len(self._points)
        return squared_distance * size / np.sqrt(borders + _LEAST_CONTACT * size)

    def _gram(self, groups: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """Inner products of the groups' sums, in units of the spread within groups."""
        sums = group_sums(self._points, groups)
        within = (self._scatter - (sums.T / sizes) @ sums) / len(groups)
        identity = np.eye(len(within))
        if not self._whiten:
            within = identity * within.diagonal().mean()
        floor = 1e-6 * self._scatter.diagonal().mean() / len(groups) or 1.0
        return sums @ np.linalg.solve(within + floor * identity, sums.T)

    def _borders(self, groups: np.ndarray) -> np.ndarray:
        """The share of all touching pairs that lie between each two groups."""
        count = groups.max() + 1
        pairs = groups[self._edges].astype(np.intp) @ [count, 1]
        borders = np.bincount(pairs, minlength=count**2).reshape(count, count)
        return (borders + borders.T) / max(2 * len(self._edges), 1)


def group_sums(points: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Return the sum of the points in each group."""
    return sparse.csc_array((np.ones(len(groups)), groups, np.arange(len(groups) + 1))) @ points
