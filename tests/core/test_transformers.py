"""The kernels and the paper's quantities, against formulas written plainly in float64."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist
from sklearn.metrics import adjusted_rand_score

from mmc.core import GaussianKernel, IsolationKernel

PARTITIONS = ["hypersphere", "voronoi"]


def plain_cells(kernel, fitted, X):
    """Return (n, t) cell numbers, with -1 outside every hypersphere."""
    cells = []
    for rows in kernel.centres_:
        to_centres = cdist(X, fitted[rows])
        nearest = to_centres.argmin(axis=1)
        if kernel.partition == "hypersphere":
            among = cdist(fitted[rows], fitted[rows])
            radii = np.where(among > 0, among, np.inf).min(axis=1)
            radii[np.isinf(radii)] = 0
            nearest[to_centres.min(axis=1) > radii[nearest]] = -1
        cells.append(nearest)
    return np.array(cells).T


def plain_kernel(left, right):
    return ((left[:, None] == right[None]) & (left[:, None] >= 0)).mean(axis=2)


def cells_of(kernel, X):
    ones = kernel.transform(X).tocoo()
    assert (ones.data == 1).all()
    cells = np.full((ones.shape[0], kernel.n_partitionings), -1)
    cells[ones.row, ones.col // kernel.psi_] = ones.col % kernel.psi_
    assert (cells >= 0).sum() == ones.nnz
    return cells


@pytest.fixture(params=PARTITIONS)
def fitted(request):
    X = np.random.default_rng(0).normal(size=(150, 3))
    kernel = IsolationKernel(12, n_partitionings=50, partition=request.param).fit(X)
    cells = plain_cells(kernel, X, X)
    return kernel, X, plain_kernel(cells, cells)


@pytest.mark.parametrize("partition", PARTITIONS)
@pytest.mark.parametrize("n_columns", [1, 2, 20, 100])
@pytest.mark.parametrize("psi", [2, 16, 300])
def test_cells(partition, n_columns, psi):
    X, new = np.random.default_rng(psi).normal(size=(2, 333, n_columns))
    kernel = IsolationKernel(psi, n_partitionings=19, partition=partition).fit(X)
    assert all(len(set(rows)) == psi for rows in kernel.centres_)
    for points in (X, new):
        assert (cells_of(kernel, points) == plain_cells(kernel, X, points)).mean() > 0.999


@pytest.mark.parametrize("n_columns", [3, 80])
def test_duplicates_ties_and_points_exactly_on_a_sphere(n_columns):
    rng = np.random.default_rng(0)
    X = rng.integers(0, 3, (25, n_columns))[rng.integers(0, 25, 200)]
    kernel = IsolationKernel(10, n_partitionings=40).fit(X)
    np.testing.assert_array_equal(cells_of(kernel, X), plain_cells(kernel, X, X))


@pytest.mark.parametrize("n_columns", [2, 80])
@pytest.mark.parametrize(("factor", "shift"), [(1, 1e9), (1e-40, 0), (1e40, 0)])
def test_units_and_offsets_do_not_matter(n_columns, factor, shift):
    X = np.random.default_rng(0).normal(size=(200, n_columns))
    moved = X * factor + shift
    expected = cells_of(IsolationKernel().fit(X), X)
    assert (cells_of(IsolationKernel().fit(moved), moved) == expected).mean() > 0.999


def test_one_wild_row_costs_the_others_no_precision():
    X = np.random.default_rng(0).normal(size=(200, 2))
    X[0] = 1e8
    kernel = IsolationKernel(n_partitionings=50).fit(X)
    assert (cells_of(kernel, X) == plain_cells(kernel, X, X))[1:].mean() > 0.999


@pytest.mark.parametrize("partition", PARTITIONS)
@pytest.mark.parametrize("density", [0.01, 0.3])
@pytest.mark.parametrize("layout", [sparse.csr_matrix, sparse.csc_array, sparse.coo_array])
def test_sparse_input(partition, density, layout):
    rng = np.random.default_rng(0)
    X = rng.random((200, 1500)) * (rng.random((200, 1500)) < density)
    kernel = IsolationKernel(8, n_partitionings=20, partition=partition).fit(layout(X))
    expected = plain_cells(kernel, X, X)
    assert (cells_of(kernel, layout(X)) == expected).mean() > 0.999
    assert (cells_of(kernel, X) == expected).mean() > 0.999


def test_kernel_matrix(fitted):
    kernel, X, K = fitted
    features = kernel.transform(X)
    np.testing.assert_allclose(kernel.similarity(X), K, atol=1e-6)
    np.testing.assert_allclose(kernel.similarity(X[:7], X[20:]), K[:7, 20:], atol=1e-6)
    np.testing.assert_allclose((features @ features.T).toarray() / 50, K, atol=1e-6)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    "kernel", [IsolationKernel(), IsolationKernel(partition="voronoi"), GaussianKernel()]
)
def test_symmetric_semidefinite_and_mass_is_the_mean(kernel, seed):
    rng = np.random.default_rng(seed)
    X = rng.standard_t(3, (rng.integers(30, 500), rng.integers(1, 9)))
    K = kernel.fit(X).similarity(X).astype(float)
    np.testing.assert_allclose(K, K.T, atol=1e-6)
    assert np.linalg.eigvalsh(K).min() > -1e-4
    np.testing.assert_allclose(kernel.mass(X), K.mean(axis=1), atol=1e-5)


def test_mass_of_clusters_and_cohesiveness(fitted):
    kernel, X, K = fitted
    labels = np.arange(len(X)) % 12 - 1  # more clusters than one vector holds, and some noise
    members = [labels == label for label in range(11)]
    mass = np.column_stack([K[:, member].mean(axis=1) for member in members])
    np.testing.assert_allclose(kernel.mass(X, labels=labels), mass, atol=1e-6)
    np.testing.assert_allclose(kernel.mass(X[:9], X[members[2]]), mass[:9, 2], atol=1e-6)
    np.testing.assert_allclose(kernel.mass_distribution(X, X, labels), mass.max(axis=1), atol=1e-6)
    total = sum(mass[member, label].sum() for label, member in enumerate(members))
    assert kernel.total_mass(X, labels) == pytest.approx(total)
    pairs = [K[np.ix_(m, m)][np.triu_indices(m.sum(), 1)].mean() for m in members]
    np.testing.assert_allclose(kernel.cohesiveness(X, labels), pairs, atol=1e-6)


@pytest.mark.parametrize("tau", [0, 0.3, 0.5, 0.6, 0.7, 0.98])
def test_cohesive_clusters_are_the_connected_components(fitted, tau):
    kernel, X, K = fitted
    labels = kernel.cohesive_clusters(X, tau)
    assert adjusted_rand_score(connected_components(tau < K)[1], labels) == 1
    assert (np.diff(np.bincount(labels)) <= 0).all()


def test_equal_distances_are_more_similar_where_data_is_sparse():
    rng = np.random.default_rng(0)
    X = np.concatenate([rng.normal(0, 0.2, (500, 2)), rng.normal(8, 2, (500, 2))])
    K = IsolationKernel(32).fit(X).similarity([[0, 0], [8, 8]], [[0.2, 0], [8.2, 8]])
    assert K[1, 1] > K[0, 0] + 0.4


@pytest.mark.parametrize(("n_rows", "sigma", "tolerance"), [(300, 0.3, 1e-3), (1500, 1.5, 0.02)])
def test_gaussian_kernel(n_rows, sigma, tolerance):
    X = np.random.default_rng(0).uniform(100, 105, (n_rows, 3))
    exact = np.exp(-cdist(X, X, "sqeuclidean") / (2 * sigma**2))
    kernel = GaussianKernel(sigma).fit(X)
    np.testing.assert_allclose(kernel.similarity(X), exact, atol=tolerance)
    pairs = exact[np.triu_indices(n_rows, 1)].mean()
    assert kernel.cohesiveness(X, np.zeros(n_rows, int)) == pytest.approx([pairs], rel=0.01)


def test_psi_above_n(blobs):
    with pytest.raises(ValueError, match="Use psi=20 or less"):
        IsolationKernel(32).fit(blobs[0][:20])
    with pytest.warns(UserWarning, match="psi=10 is used"):
        assert IsolationKernel().fit(blobs[0][:10]).psi_ == 10


@pytest.mark.parametrize("labels", [[0, 1], ["a"] * 450, [-1] * 450])
def test_unusable_labels(blobs, labels):
    with pytest.raises(ValueError, match="labels must"):
        IsolationKernel().fit(blobs[0]).total_mass(blobs[0], labels)
