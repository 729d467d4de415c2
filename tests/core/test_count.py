"""The parts of the score of a number of clusters, each against SciPy or a plain formula."""

import numpy as np
import pytest
from scipy import sparse
from scipy.cluster.hierarchy import linkage
from scipy.linalg import eigh
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import pdist, squareform
from sklearn.datasets import make_blobs

from mmc.core import MMC, _count
from mmc.core._neighbours import NeighbourGraph


def graph_of(X):
    return NeighbourGraph(squareform(pdist(X, "sqeuclidean")).astype(np.float32), None, 1)


def test_the_spectrum_of_a_graph_in_pieces_is_the_dense_one():
    X, _ = make_blobs([600, 60, 40], centers=[[0, 0], [50, 0], [0, 50]], random_state=0)
    links = graph_of(X).as_matrix()
    links = sparse.csr_array(links + links.T)
    values, vectors = _count._spectrum(links, connected_components(links)[1], 12)
    degrees = np.diag(links.sum(axis=1))
    expected = eigh(degrees - links.toarray(), degrees, eigvals_only=True)[:12]
    np.testing.assert_allclose(values, expected, atol=1e-6)
    np.testing.assert_allclose((degrees - links) @ vectors, degrees @ vectors * values, atol=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_persistence_is_read_from_single_linkage(seed):
    X, _ = make_blobs(300, centers=5, random_state=seed)
    tree = linkage(X, "single")
    sizes = np.r_[np.ones(300), tree[:, 3]][tree[:, :2].astype(int)]
    heights = tree[sizes.min(axis=1) >= 5, 2][::-1][:6]
    found = _count._persistence(graph_of(X), 6)
    np.testing.assert_allclose(found, np.log(heights[:-1] / heights[1:]), atol=1e-5)


def test_growing_cells_cut_what_voronoi_cells_cut():
    rng = np.random.default_rng(0)
    distances, (starts, ends) = rng.random((6, 40)), rng.integers(40, size=(2, 200))
    weights, shares = rng.random(200), rng.dirichlet(np.ones(40))
    found = _count._of_growing_cells(distances, starts, ends, weights, shares)
    for count, (cut, spread) in enumerate(found, start=2):
        cells = distances[:count].argmin(axis=0)
        assert cut == pytest.approx(np.average(cells[starts] != cells[ends], weights=weights))
        assert spread == pytest.approx(shares @ (cells[:, None] != cells) @ shares)


def test_parts_merge_into_the_blobs_that_they_came_from():
    X, y = make_blobs(400, centers=12 * np.eye(4), random_state=0)
    merged = graph_of(X).merged(2 * y + (X[:, 0] > 12 * (y == 0)), 4)
    assert len(set(zip(merged, y, strict=True))) == len(set(merged)) == 4


@pytest.mark.parametrize("n_rows", [1, 2, 3, 4, 7, 12, 30])
def test_few_rows_get_a_number_that_they_can_have(n_rows):
    X = np.tile(np.random.default_rng(0).random((n_rows, 3)), (2, 1))
    assert min(2, n_rows) <= MMC().fit(X).n_clusters_ <= n_rows


def test_more_separate_groups_than_are_ever_scored():
    centres = 30.0 * np.array(np.divmod(np.arange(55), 8)).T
    assert MMC().fit(make_blobs([25] * 55, centers=centres, random_state=0)[0]).n_clusters_ == 55
