"""A neighbour graph of a sample: the judge of clusterings that needs no labels."""

from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.special import entr

from mmc._runtime.blocks import map_rows

N_NEIGHBOURS = 20

# In few rows, only this many neighbours stay within a thin shape. They are the noisier judge, so
# they decide only where they find several times less leakage than all neighbours do.
_N_NEAREST, _NEAR_HANDICAP = 4, 4
_ROWS_TO_TRUST = 400


class NeighbourGraph:
    """Links each distinct point to its nearest others. Repeats of a row are no sign of a gap.

    The link to the r-th nearest weighs 1 / r, so the exact number of neighbours matters little.

    Parameters
    ----------
    distances
        Among all points of the sample, with exactly 0 between equal ones.
    n_clusters
        If known; a small sample gets fewer neighbours, so that they fit inside a cluster.
    """

    def __init__(self, distances: np.ndarray, n_clusters: int | None, n_jobs: int | None) -> None:
        self.distances = distances
        self.points = np.flatnonzero(distances.argmin(axis=1) == np.arange(len(distances)))
        n = len(self.points)
        self.n_neighbours = min(max(n // (2 * (n_clusters or 4)), 2), N_NEIGHBOURS, n - 1)
        nearest = partial(self._nearest, distances)
        self.neighbours = map_rows(nearest, np.arange(n), n_jobs=n_jobs, block_rows=128)
        self.weights = np.tile(1 / np.arange(1, self.n_neighbours + 1), (n, 1))

    def _nearest(self, distances: np.ndarray, rows: np.ndarray) -> np.ndarray:
        block = distances[self.points[rows]].take(self.points, axis=1)
        block[np.arange(len(rows)), rows] = np.inf
        nearest = np.argpartition(block, self.n_neighbours - 1, axis=1)[:, : self.n_neighbours]
        order = np.take_along_axis(block, nearest, axis=1).argsort(axis=1, kind="stable")
        return np.take_along_axis(nearest, order, axis=1)

    def as_matrix(self) -> sparse.csr_array:
        """Return the weight of the link from each distinct point to each other."""
        n = len(self.points)
        rows = np.repeat(np.arange(n), self.n_neighbours)
        return sparse.csr_array((self.weights.ravel(), (rows, self.neighbours.ravel())), (n, n))

    def is_in_pieces(self, labels: np.ndarray) -> bool:
        """Tell whether the clusters are exactly the separate pieces of the graph."""
        own = labels[self.points]
        if (own[:, None] != own[self.neighbours]).any():
            return False
        return connected_components(self.as_matrix(), directed=False)[0] == labels.max() + 1

    def leakage(self, labels: np.ndarray, n_clusters: int) -> float:
        """Score a clustering of the sample; the lower the better.

        This is the share of a label's entropy that is left once a neighbour's label is known.
        It is 0 when no link crosses a border, whatever the sizes. Otherwise a factor for
        unevenness stops a few outlying points from passing as a cluster.
        """
        if n_clusters == 1:
            return 0.0
        labels = labels[self.points]
        pairs = labels[:, None] * n_clusters + labels[self.neighbours]
        wide, near = (
            _joint(pairs[:, :count], self.weights[:, :count], n_clusters)
            for count in (None, _N_NEAREST)
        )
        shares = wide.sum(axis=1)
        if not shares.all():
            return np.inf
        left = min(_entropy_left(wide), _NEAR_HANDICAP * _entropy_left(near))
        # Sizes a few times apart cost little, except in few rows, where luck cuts small groups off.
        tolerance = min(2, len(labels) / _ROWS_TO_TRUST)
        return float((left + 1e-6) * np.sqrt(tolerance + shares.mean() / shares.min()))

    def merged(self, labels: np.ndarray, n_clusters: int) -> np.ndarray:
        """Join the sample's clusters that are most linked for their size, down to so many."""
        count, own = labels.max() + 1, labels[self.points]
        links = _joint(own[:, None] * count + own[self.neighbours], self.weights, count)
        groups = np.arange(count)
        for _ in range(count - n_clusters):
            sizes, is_gone = links.sum(axis=1) + 1e-12, groups != np.arange(count)
            closeness = links / np.outer(sizes, sizes)
            closeness[is_gone] = closeness[:, is_gone] = closeness[np.diag_indices(count)] = -1
            a, b = np.unravel_index(closeness.argmax(), closeness.shape)
            for table in (links, links.T):
                table[a] += table[b]
                table[b] = 0
            groups[groups == b] = a
        return np.unique(groups, return_inverse=True)[1].astype(np.int32)[labels]


def _joint(pairs: np.ndarray, weights: np.ndarray, n_clusters: int) -> np.ndarray:
    links = np.bincount(pairs.ravel(), weights.ravel(), n_clusters**2).reshape(n_clusters, -1)
    return (links + links.T) / (2 * links.sum())


def _entropy_left(joint: np.ndarray) -> float:
    return entr(joint).sum() / entr(joint.sum(axis=1)).sum() - 1
