"""Merge small groups of spots into domains.

Mass favours clusters of equal size, so it splits a thick layer before it finds a thin one.
Asking for too many clusters and merging them by the cost below undoes that.
"""

import numpy as np

from mmc._runtime.groups import group_sums
from mmc._runtime.jit import jit
from mmc._tissue.domains.recipe import Recipe
from mmc._tissue.domains.sample import Sample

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
        families = np.zeros(len(sizes)) if families is None else families
        gram, borders = self._gram(groups, sizes), self._borders(groups)
        return _merge_all(gram, borders, sizes, families.astype(np.intp))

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


@jit
def _merge_all(
    gram: np.ndarray, borders: np.ndarray, sizes: np.ndarray, families: np.ndarray
) -> np.ndarray:
    """Merge the cheapest pair until one group is left. This uses up its arguments."""
    count, n_spots = len(sizes), sizes.sum()
    nodes, n_leaves = np.arange(count), np.ones(count)
    linkage = np.empty((count - 1, 4))
    # Each group remembers its cheapest later partner, so a merge looks again at only a few.
    partners, costs, crosses = np.zeros(count, np.intp), np.zeros(count), np.zeros(count, np.intp)
    height, a, b = 0.0, 0, 0
    for step in range(count - 1):
        for i in range(count):
            if not sizes[i]:
                continue
            first, stop = max(a, i + 1), a + 1  # only the merged group has become cheaper
            if step == 0 or i == a or partners[i] == a or partners[i] == b:
                first, stop, crosses[i], costs[i], partners[i] = i + 1, count, 2, np.inf, count
            for j in range(first, stop):
                if sizes[j]:
                    cost = _cost(gram, borders, sizes, n_spots, i, j)
                    offer = np.intp(families[i] != families[j]), cost, j
                    if offer < (crosses[i], costs[i], partners[i]):
                        crosses[i], costs[i], partners[i] = offer
        a = -1
        for i in range(count):
            if sizes[i] and (a < 0 or (crosses[i], costs[i]) < (crosses[a], costs[a])):
                a = i
        b, height = partners[a], max(height, costs[a])
        n_leaves[a] += n_leaves[b]
        linkage[step, 0], linkage[step, 1] = min(nodes[a], nodes[b]), max(nodes[a], nodes[b])
        linkage[step, 2], linkage[step, 3] = height, n_leaves[a]
        for table in (gram, borders):
            for other in range(count):
                table[a, other] += table[b, other]
            for other in range(count):
                table[other, a] += table[other, b]
        sizes[a], sizes[b], nodes[a] = sizes[a] + sizes[b], 0, count + step
    return linkage


@jit
def _cost(
    gram: np.ndarray, borders: np.ndarray, sizes: np.ndarray, n_spots: float, i: int, j: int
) -> float:
    """The squared gap, more for large groups and less for those that line each other."""
    product = sizes[i] * sizes[j]
    squared_gap = gram[i, i] / sizes[i] ** 2 + gram[j, j] / sizes[j] ** 2 - 2 * gram[i, j] / product
    size = product / (sizes[i] + sizes[j]) / n_spots
    contact = borders[i, j] / size + _LEAST_CONTACT
    return max(squared_gap, 0.0) * np.sqrt(size / np.sqrt(contact))
