"""Merge small groups of spots into domains.

Mass favours clusters of equal size, so it splits a thick layer before it finds a thin one.
Asking for too many clusters and merging them by the cost below undoes that.
"""

import numpy as np

from mmc._runtime.groups import group_sums
from mmc._runtime.jit import jit


class Merger:
    """Builds trees over groups of some points."""

    def __init__(self, points: np.ndarray, *, whiten: bool = True) -> None:
        self._points = points.astype(np.float64)
        self._scatter = self._points.T @ self._points
        self._whiten = whiten

    def linkage(self, groups: np.ndarray, families: np.ndarray | None = None) -> np.ndarray:
        """Return a SciPy linkage over `groups`, which number the points with no gap.

        Groups with the same number in `families` merge before any others do.
        """
        sizes = np.bincount(groups).astype(np.float64)
        families = np.zeros(len(sizes)) if families is None else families
        return merge_all(self._gram(groups, sizes), sizes, families.astype(np.intp))

    def _gram(self, groups: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """Inner products of the groups' sums, in units of the spread within groups."""
        sums = group_sums(self._points, groups)
        within = (self._scatter - (sums.T / sizes) @ sums) / len(groups)
        identity = np.eye(len(within))
        if not self._whiten:
            within = identity * within.diagonal().mean()
        floor = 1e-6 * self._scatter.diagonal().mean() / len(groups) or 1.0
        return sums @ np.linalg.solve(within + floor * identity, sums.T)


def merge_all(gram: np.ndarray, sizes: np.ndarray, families: np.ndarray) -> np.ndarray:
    """Merge the cheapest pair until one group is left. This uses up its arguments."""
    count = len(sizes)
    partners, nodes = np.zeros((count, 2), np.intp), np.column_stack([range(count), [1] * count])
    linkage = np.empty((count - 1, 4))
    _merge(gram, sizes, sizes.sum(), families, partners, np.zeros(count), nodes, linkage)
    return linkage


@jit
def _merge(
    gram: np.ndarray,
    sizes: np.ndarray,
    n_spots: float,
    families: np.ndarray,
    partners: np.ndarray,
    costs: np.ndarray,
    nodes: np.ndarray,
    linkage: np.ndarray,
) -> None:
    """Fill `linkage`. Groups remember their cheapest later partner, so few are compared again.

    A row of `partners` holds that partner, and 1 if it is of another family. A row of `nodes` holds
    the group's number in the tree, and its number of leaves.
    """
    count, height, a, b = len(sizes), 0.0, 0, 0
    for step in range(count - 1):
        best = -1
        for i in range(count):
            if not sizes[i]:
                continue
            partner, crosses, least = partners[i, 0], partners[i, 1], costs[i]
            first, stop = a if a > i else i + 1, a + 1  # only the merged group has become cheaper
            if (step == 0) | (i == a) | (partner == a) | (partner == b):
                first, stop, crosses, least, partner = i + 1, count, 2, np.inf, count
            for j in range(first, stop):
                if sizes[j]:
                    cost = _cost(gram, sizes, n_spots, i, j)
                    is_other = np.intp(families[i] != families[j])
                    is_cheaper = (cost < least) | ((cost == least) & (j < partner))
                    if (is_other < crosses) | ((is_other == crosses) & is_cheaper):
                        partner, crosses, least = j, is_other, cost
            partners[i, 0], partners[i, 1], costs[i] = partner, crosses, least
            is_cheaper = (crosses == partners[best, 1]) & (least < costs[best])
            if (best < 0) | (crosses < partners[best, 1]) | is_cheaper:
                best = i
        a, b, height = best, partners[best, 0], max(height, costs[best])
        nodes[a, 1] += nodes[b, 1]
        linkage[step, 0] = min(nodes[a, 0], nodes[b, 0])
        linkage[step, 1] = max(nodes[a, 0], nodes[b, 0])
        linkage[step, 2], linkage[step, 3] = height, nodes[a, 1]
        for other in range(count):
            gram[a, other] += gram[b, other]
        for other in range(count):
            gram[other, a] += gram[other, b]
        sizes[a], sizes[b], nodes[a, 0] = sizes[a] + sizes[b], 0, count + step


@jit
def _cost(gram: np.ndarray, sizes: np.ndarray, n_spots: float, i: int, j: int) -> float:
    """The squared gap times the root of Ward's weight, so a large group is not split for size."""
    product = sizes[i] * sizes[j]
    squared_gap = gram[i, i] / sizes[i] ** 2 + gram[j, j] / sizes[j] ** 2 - 2 * gram[i, j] / product
    return max(squared_gap, 0.0) * np.sqrt(product / (sizes[i] + sizes[j]) / n_spots)
