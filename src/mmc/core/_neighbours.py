"""A neighbour graph of a sample: the judge of clusterings that needs no labels."""

from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import eigsh
from scipy.special import entr

from mmc._runtime.blocks import map_rows

N_NEIGHBOURS = 20
MAX_CLUSTERS = 50

# Eigenvalues below this stand for a link or two between groups, and are all as good as 0.
_EIGENVALUE_FLOOR = 3e-4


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
        self.points = np.flatnonzero(distances.argmin(axis=1) == np.arange(len(distances)))
        n = len(self.points)
        self.n_neighbours = min(max(n // (2 * (n_clusters or 4)), 2), N_NEIGHBOURS, n - 1)
        nearest = partial(self._nearest, distances)
        self.neighbours = map_rows(nearest, np.arange(n), n_jobs=n_jobs, block_rows=128)
        self.weights = np.tile(1 / np.arange(1, self.n_neighbours + 1), n)

    def _nearest(self, distances: np.ndarray, rows: np.ndarray) -> np.ndarray:
        block = distances[self.points[rows]].take(self.points, axis=1)
        block[np.arange(len(rows)), rows] = np.inf
        nearest = np.argpartition(block, self.n_neighbours - 1, axis=1)[:, : self.n_neighbours]
        order = np.take_along_axis(block, nearest, axis=1).argsort(axis=1, kind="stable")
        return np.take_along_axis(nearest, order, axis=1)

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
        links = np.bincount(pairs.ravel(), self.weights, n_clusters**2).reshape(n_clusters, -1)
        joint = (links + links.T) / (2 * links.sum())
        shares = joint.sum(axis=1)
        if not shares.all():
            return np.inf
        entropy = entr(shares).sum()
        unevenness = shares.mean() / shares.min()
        return float((entr(joint).sum() / entropy - 1 + 1e-6) * np.cbrt(unevenness))

    def count_clusters(self) -> int:
        """Return the k, from 2, after which the Laplacian's eigenvalues rise most steeply.

        The k-th eigenvalue is small exactly if the graph falls into k parts with few links out.
        """
        n = len(self.points)
        if n <= 2:
            return n
        rows = np.repeat(np.arange(n), self.n_neighbours)
        links = sparse.csr_array((self.weights, (rows, self.neighbours.ravel())), (n, n))
        links = links + links.T
        n_pieces, piece = connected_components(links, directed=False)
        pieces = (np.flatnonzero(piece == number) for number in range(n_pieces))
        values = np.sort(np.concatenate([_lowest_eigenvalues(links[p][:, p]) for p in pieces]))
        most = max(2, n_pieces, min(MAX_CLUSTERS, 2 * n // (self.n_neighbours + 1)))
        return 2 + int(np.diff(np.log(values[1 : most + 1] + _EIGENVALUE_FLOOR)).argmax())


def _lowest_eigenvalues(links: sparse.csr_array) -> np.ndarray:
    """Return the low end of the spectrum of a connected graph's normalised Laplacian."""
    n = links.shape[0]
    weights = sparse.diags_array(1 / np.sqrt(links.sum(axis=1)))
    laplacian = sparse.eye_array(n) - weights @ links @ weights
    if n <= 500:
        return np.linalg.eigvalsh(laplacian.toarray())
    start = np.cos(np.arange(n))  # any fixed vector keeps the answer repeatable
    return eigsh(
        laplacian.tocsc(), MAX_CLUSTERS + 1, sigma=-1e-3, v0=start, return_eigenvectors=False
    )
