"""Score each number of clusters without labels, by three signs that a sample has that many.

Gaps in the spectrum and in distance show separate shapes. Classes that overlap leave no gap, but
are parted far more cleanly than by the random cells of an Isolation Kernel.
"""

from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.linalg import qr
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import LinearOperator, eigsh, splu

from mmc._runtime.jit import jit
from mmc._runtime.parallel import parallel_map
from mmc.core._neighbours import NeighbourGraph
from mmc.core._tree import SpanningTree

MAX_CLUSTERS = 50

# A link that is not returned mostly leads from a stray point, or from a sparse cluster to a dense.
_ONE_WAY_WEIGHT = 0.05
# Eigenvalues below this stand for a link or two between groups, and are all as good as 0.
_EIGENVALUE_FLOOR = 1e-4
# Even featureless data can be cut this many times more cleanly than at random.
_FEATURELESS_LEAD = 1.5
# Below this share of the links a saving counts by its square, since the chance gaps along a thin
# shape save a little too. Above it only its logarithm counts, so that a clear gap still decides.
_TELLING_SAVING = 0.1
_SAVING_WEIGHT = 5
_N_RANDOM, _LINKS_A_DRAW = 24, 8000
_PIVOT_CANDIDATES = 1200
_PERSISTENCE_WEIGHT = 1.5
_LEAST_LASTING_GROUP = 5


def score_numbers(graph: NeighbourGraph, n_jobs: int | None) -> dict[int, float]:
    """Return the score of each number that was considered, the best first."""
    n = len(graph.points)
    if n <= 2:
        return {n: 0.0}
    one_way = graph.as_matrix()
    links = (one_way * one_way.T).sqrt() + _ONE_WAY_WEIGHT * (one_way + one_way.T)
    n_pieces, piece = connected_components(links, directed=False)
    if n_pieces >= MAX_CLUSTERS:
        return {n_pieces: 0.0}
    most = max(2, n_pieces, min(MAX_CLUSTERS, max(3, n // 10), n - 1))
    values, vectors = _spectrum(links, piece, most + 1)
    savings = np.maximum(_savings(graph, links, vectors[:, :most], n_jobs), 0)
    scores = (
        np.diff(np.log(values[1:] + _EIGENVALUE_FLOOR))
        + _PERSISTENCE_WEIGHT * _persistence(graph, most)
        + _SAVING_WEIGHT * np.log1p((savings / _TELLING_SAVING) ** 2)
    )
    return {2 + int(i): float(scores[i]) for i in np.argsort(-scores, kind="stable")}


def _spectrum(
    links: sparse.csr_array, piece: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the lowest eigenvalues and vectors of the graph's random-walk Laplacian.

    The k-th value is small exactly if the graph falls into k parts with few links out.
    """
    scales = 1 / np.sqrt(links.sum(axis=1))
    weights = sparse.diags_array(scales)
    laplacian = (sparse.eye_array(len(piece)) - weights @ links @ weights).tocsr()
    found = []
    # Pieces go one by one, the largest first, as the solver misses repeated eigenvalues.
    for number in np.argsort(-np.bincount(piece), kind="stable"):
        rows = np.flatnonzero(piece == number)
        part = laplacian[rows][:, rows]
        if len(rows) <= 500:
            values, vectors = np.linalg.eigh(part.toarray())
        else:
            values, vectors = _lowest(part, count)
        values[values.argmin()] = 0
        found += [(values[i], rows, vectors[:, i]) for i in np.argsort(values)[:count]]
    lowest = sorted(found, key=lambda item: item[0])[:count]
    vectors = np.zeros((len(piece), count))
    for column, (_, rows, vector) in enumerate(lowest):
        vectors[rows, column] = vector * scales[rows]
    return np.array([value for value, _, _ in lowest]), vectors


def _lowest(laplacian: sparse.csr_array, count: int) -> tuple[np.ndarray, np.ndarray]:
    shift, n = -1e-3, laplacian.shape[0]
    # Told of the symmetry, the factorisation is several times faster than the one in `eigsh`.
    factors = splu(
        (laplacian - shift * sparse.eye_array(n)).tocsc(),
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0,
        options={"SymmetricMode": True},
    )
    inverse = LinearOperator((n, n), factors.solve, dtype=float)
    start = np.cos(np.arange(n))  # any fixed vector keeps the answer repeatable
    return eigsh(laplacian, count, sigma=shift, OPinv=inverse, v0=start, tol=1e-6)


def _persistence(graph: NeighbourGraph, most: int) -> np.ndarray:
    """For each number, the log of the range of distances over which single linkage has so many."""
    squared = graph.distances
    if len(graph.points) < len(squared):
        squared = squared[np.ix_(graph.points, graph.points)]
    tree = SpanningTree(-squared)
    joins = -tree.weights[tree.smaller_sizes() >= _LEAST_LASTING_GROUP][::-1][:most]
    spans = [np.log(wider / narrower) / 2 for wider, narrower in pairwise(joins[joins > 0])]
    return np.pad(np.array(spans, float), (0, most - 1 - len(spans)))


def _savings(
    graph: NeighbourGraph, links: sparse.csr_array, vectors: np.ndarray, n_jobs: int | None
) -> np.ndarray:
    """For each number, the share of links that a spectral split saves against random cells."""
    pairs, degrees = sparse.triu(links, format="coo"), links.sum(axis=1) / links.sum()
    most = vectors.shape[1]

    def measure(labels: np.ndarray) -> tuple[float, float]:
        return _cut_and_spread(labels, pairs.row, pairs.col, pairs.data, degrees)

    def by_chance(seed: int) -> np.ndarray:
        centres = np.random.default_rng(seed).permutation(graph.points)[:most]
        distances = graph.distances[centres].take(graph.points, axis=1)
        # Draws differ far more than links do, so on a large graph each looks at only some.
        step = 1 + pairs.nnz // _LINKS_A_DRAW
        starts, ends, weights = (a[seed % step :: step].copy() for a in (*pairs.coords, pairs.data))
        return _of_growing_cells(distances, starts, ends, weights, degrees)

    random_runs = parallel_map(by_chance, range(_N_RANDOM), n_jobs)
    random_cuts, random_spreads = np.mean(random_runs, axis=0).T
    runs = parallel_map(lambda k: measure(_split(vectors[:, :k])), range(2, most + 1), n_jobs)
    cuts, spreads = np.transpose(runs)
    # An uneven split has few links to cut, and gets no credit for that.
    return random_cuts * spreads / np.maximum(random_spreads, 1e-12) - _FEATURELESS_LEAD * cuts


@jit
def _cut_and_spread(
    labels: np.ndarray,
    starts: np.ndarray,
    ends: np.ndarray,
    weights: np.ndarray,
    shares: np.ndarray,
) -> tuple[float, float]:
    """Return the share of links that are cut, and that which would be if they led anywhere."""
    cut = total = 0.0
    for link in range(len(weights)):
        cut += weights[link] * (labels[np.uintp(starts[link])] != labels[np.uintp(ends[link])])
        total += weights[link]
    sizes = np.zeros(MAX_CLUSTERS)
    for point in range(len(labels)):
        sizes[labels[point]] += shares[point]
    spread = 1.0
    for size in sizes:
        spread -= size * size
    return cut / total, spread


@jit
def _of_growing_cells(
    distances: np.ndarray,
    starts: np.ndarray,
    ends: np.ndarray,
    weights: np.ndarray,
    shares: np.ndarray,
) -> np.ndarray:
    """Return the cut and the spread of the Voronoi cells of the first 2, 3, ... centres."""
    labels, results = np.zeros(len(shares), np.intp), np.empty((len(distances) - 1, 2))
    nearest = distances[0].copy()
    for cell in range(1, len(distances)):
        for point in range(len(labels)):
            if distances[cell, point] < nearest[point]:
                labels[point], nearest[point] = cell, distances[cell, point]
        cut, spread = _cut_and_spread(labels, starts, ends, weights, shares)
        results[cell - 1, 0], results[cell - 1, 1] = cut, spread
    return results


def _split(vectors: np.ndarray) -> np.ndarray:
    """Spectral clustering by pivoted QR (Damle, Minden and Ying 2019), which needs no restarts."""
    some = vectors[:: 1 + len(vectors) // _PIVOT_CANDIDATES]
    pivots = qr(some.T, mode="r", pivoting=True, check_finite=False)[1][: vectors.shape[1]]
    left, _, right = np.linalg.svd(some[pivots].T)
    return np.abs(vectors @ (left @ right)).argmax(axis=1)
