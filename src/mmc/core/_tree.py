"""One maximum spanning tree of a sample gives its tau-cohesive clusters for every tau."""

import numpy as np

from mmc._runtime.jit import jit

# Components of about this size arise by chance, so ratios between such sizes mean little.
_CRUMB = 3


class SpanningTree:
    """The maximum spanning tree of a float32 kernel matrix.

    Attributes
    ----------
    edges
        (n - 1, 2) pairs of points, most similar first.
    weights
        Their kernel values.
    """

    def __init__(self, similarity: np.ndarray) -> None:
        n_edges = len(similarity) - 1
        edges = np.column_stack([np.zeros(n_edges, np.intp), np.arange(1, n_edges + 1)])
        weights = np.full(n_edges, -np.inf, np.float32)
        _prim(np.ascontiguousarray(similarity, dtype=np.float32), edges, weights)
        order = np.argsort(-weights, kind="stable")
        self.edges, self.weights = edges[order], weights[order]

    def components(self, tau: float) -> np.ndarray:
        """Label the components that links above `tau` form, the largest as 0."""
        n_links = int(np.count_nonzero(self.weights > np.float32(tau)))
        roots = np.arange(len(self.edges) + 1)
        _join_ends(self.edges[:n_links], roots)
        return by_size(roots)

    def smaller_sizes(self) -> np.ndarray:
        """Return the size of the smaller of the two components that each edge joins."""
        return _smaller_sizes(self.edges)

    def largest_sizes(self, n_clusters: int) -> tuple[np.ndarray, np.ndarray]:
        """Return one tau for each distinct set of components, and the k largest sizes at each.

        Taus increase and lie in [0, 1). Sizes are 0 where there are fewer than k components.
        """
        levels = np.unique(np.concatenate([[0, 1], np.clip(self.weights, 0, 1)]))
        taus = (levels[:-1] + levels[1:]) / 2
        n_links = np.searchsorted(-self.weights, -taus.astype(np.float32))
        n_points, largest = len(self.edges) + 1, np.zeros((len(taus), n_clusters), np.intp)
        parents, sizes = np.arange(n_points), np.ones(n_points, np.intp)
        n_of_size = np.bincount(sizes, minlength=n_points + 1)
        _largest_sizes(self.edges, n_links, parents, sizes, n_of_size, largest)
        return taus, largest

    def balanced_tau(self, n_clusters: int) -> float | None:
        """Return the tau whose k largest components are largest and most even, if any has k."""
        taus, sizes = self.largest_sizes(n_clusters)
        scores = balance(sizes)
        return float(taus[scores.argmax()]) if np.isfinite(scores.max()) else None

    def clearest_tau(self, n_clusters: int) -> float | None:
        """Return the tau at which the k-th component most outsizes the next, if any has k.

        Unlike balance, this finds small clusters beside large ones.
        """
        taus, sizes = self.largest_sizes(n_clusters + 1)
        last_kept, first_dropped = sizes[:, -2], sizes[:, -1]
        ratios = (last_kept > 0) * (last_kept + _CRUMB) / (first_dropped + _CRUMB)
        return float(taus[ratios.argmax()]) if ratios.any() else None


def balance(sizes: np.ndarray) -> np.ndarray:
    """Score sizes (last axis): their mean logarithm plus the logarithm of the smallest."""
    with np.errstate(divide="ignore"):
        logs = np.log(sizes)
    return logs.mean(axis=-1) + logs.min(axis=-1)


def by_size(labels: np.ndarray) -> np.ndarray:
    """Renumber non-negative labels from 0 by decreasing size; ties go to the earlier row."""
    _, first, inverse, sizes = np.unique(
        labels, return_index=True, return_inverse=True, return_counts=True
    )
    return np.argsort(np.lexsort((first, -sizes))).astype(np.int32)[inverse]


@jit
def _prim(similarity: np.ndarray, edges: np.ndarray, weights: np.ndarray) -> None:
    """Grow the tree from point 0. Each other point starts with an edge of no strength.

    Points outside the tree keep their strongest link to it at the front of both arrays.
    """
    newest = 0
    for last in range(len(edges) - 1, -1, -1):
        best, strongest = 0, np.float32(-np.inf)
        for i in range(last + 1):
            offer = similarity[np.uintp(newest), np.uintp(edges[i, 1])]
            if offer > weights[i]:
                weights[i], edges[i, 0] = offer, newest
            if weights[i] > strongest:
                best, strongest = i, weights[i]
        link, newest = edges[best, 0], edges[best, 1]
        edges[best, 0], edges[best, 1] = edges[last, 0], edges[last, 1]
        edges[last, 0], edges[last, 1] = link, newest
        weights[best], weights[last] = weights[last], strongest


@jit
def _find(parents: np.ndarray, point: int) -> int:
    while parents[point] != point:
        parents[point] = parents[parents[point]]
        point = parents[point]
    return point


@jit
def _join_ends(edges: np.ndarray, parents: np.ndarray) -> None:
    """Join the ends of each edge, and leave every point's root in `parents`."""
    for link in range(len(edges)):
        parents[_find(parents, edges[link, 0])] = _find(parents, edges[link, 1])
    for point in range(len(parents)):
        parents[point] = _find(parents, point)


@jit
def _smaller_sizes(edges: np.ndarray) -> np.ndarray:
    parents, sizes = np.arange(len(edges) + 1), np.ones(len(edges) + 1, np.intp)
    smaller = np.empty(len(edges), np.intp)
    for link in range(len(edges)):
        a, b = _find(parents, edges[link, 0]), _find(parents, edges[link, 1])
        smaller[link], parents[a] = min(sizes[a], sizes[b]), b
        sizes[b] += sizes[a]
    return smaller


@jit
def _largest_sizes(
    edges: np.ndarray,
    n_links: np.ndarray,
    parents: np.ndarray,
    sizes: np.ndarray,
    n_of_size: np.ndarray,
    largest: np.ndarray,
) -> None:
    n, k, linked = len(parents), largest.shape[1], 0
    for level in range(len(n_links) - 1, -1, -1):
        while linked < n_links[level]:
            a, b = _find(parents, edges[linked, 0]), _find(parents, edges[linked, 1])
            n_of_size[sizes[a]] -= 1
            n_of_size[sizes[b]] -= 1
            parents[a] = b
            sizes[b] += sizes[a]
            n_of_size[sizes[b]] += 1
            linked += 1
        found = 0
        for size in range(n, 0, -1):
            for _ in range(min(n_of_size[size], k - found)):
                largest[level, found] = size
                found += 1
