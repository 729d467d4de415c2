"""The three steps, the spanning tree and the hierarchy, against plain versions."""

import numpy as np
import pytest
from scipy.cluster.hierarchy import is_monotonic, is_valid_linkage
from scipy.sparse.csgraph import connected_components

from mmc.core._cells import CellKernel
from mmc.core._gaussian import GaussianFeatures
from mmc.core._hierarchy import cut_linkage, merge_clusters
from mmc.core._isolation import IsolationCells
from mmc.core._steps import Seeds, assign_to_seeds, find_seeds, maximise_mass, refine
from mmc.core._tree import SpanningTree


def random_problem(seed, kind="voronoi", psi=8):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(240, 2)) + rng.integers(0, 3, (240, 2)) * 2.5
    if kind == "gaussian":
        kernel = GaussianFeatures.draw(X, 0.5, rng)
    else:
        kernel = IsolationCells.draw(X, psi, 60, kind, rng)
    return kernel, kernel.features(X)


def plain_mass(K, labels, k):
    return np.column_stack([K[:, labels == label].mean(axis=1) for label in range(k)])


def plain_total(K, labels, k):
    return plain_mass(K, labels, k)[np.arange(len(K)), labels].sum()


@pytest.mark.parametrize("seed", range(5))
def test_algorithm_1(seed):
    kernel, cells = random_problem(seed)
    K, k, tau, sample = (cells[:, None] == cells[None]).mean(axis=2), 4, 0.75, np.arange(0, 240, 2)
    components = connected_components(K[np.ix_(sample, sample)] > tau)[1]
    labels = np.full(len(K), -1)
    for label, component in enumerate(np.argsort(-np.bincount(components), kind="stable")[:k]):
        labels[sample[components == component]] = label
    labels = plain_mass(K, labels, k).argmax(axis=1)
    for _ in range(100):
        proposed = plain_mass(K, labels, k).argmax(axis=1)
        if len(set(proposed)) < k or plain_total(K, proposed, k) < plain_total(K, labels, k):
            break
        moved, labels = np.mean(proposed != labels), proposed
        if moved < 0.01:
            break
    assert (maximise_mass(kernel, cells, sample, k, tau).labels == labels).mean() > 0.99


@pytest.mark.parametrize("kind", ["hypersphere", "voronoi", "gaussian"])
def test_step_3_never_lowers_total_mass_or_empties_a_cluster(kind):
    for seed in range(15):
        kernel, features = random_problem(seed, kind, psi=2 + seed)
        K, k = kernel.similarity(features).astype(float), 2 + seed
        start = assign_to_seeds(kernel, features, find_seeds(kernel, features, np.arange(240), k))
        totals = []
        for n_rounds in (0, 1, 2, 3, 100):
            labels = refine(kernel, features, start, max_refinements=n_rounds).labels
            assert set(labels) == set(range(k))
            totals.append(plain_total(K, labels, k))
        assert (np.diff(totals) > -1e-4).all()


def test_a_seed_cluster_that_wins_no_point_keeps_its_own():
    cells = np.array([[0], [0], [1], [1], [0], [1]])
    seeds = Seeds(np.arange(6), np.array([0, 0, 1, 1, 2, 2]), 0.5)
    assert assign_to_seeds(CellKernel(1, 2), cells, seeds).labels.tolist() == [0, 0, 1, 1, 2, 2]


@pytest.mark.parametrize("kind", ["hypersphere", "voronoi", "gaussian"])
def test_points_without_mass_go_to_the_nearer_cluster(kind):
    rng = np.random.default_rng(0)
    X = np.linspace(-1, 1, 300)[:, None]
    if kind == "gaussian":
        kernel = GaussianFeatures.draw(X, 0.005, rng)
    else:
        kernel = IsolationCells.draw(X, 100, 50, kind, rng)
    mean_maps = kernel.clusters(kernel.features(X[[100, 200]]), np.arange(2), 2).mean_maps
    strays = kernel.features(np.array([[-5], [-0.9], [-0.1], [0.1], [0.9], [5]]))
    assert kernel.mass(strays, mean_maps).max() < 1e-6
    assert kernel.assign(strays, mean_maps).tolist() == [0, 0, 0, 1, 1, 1]


@pytest.mark.parametrize("kind", ["hypersphere", "gaussian"])
def test_sizes_at_every_tau_and_the_balance_rule(kind):
    kernel, features = random_problem(0, kind)
    K = kernel.similarity(features[:80])
    tree, scores = SpanningTree(K), []
    taus, sizes = tree.largest_sizes(4)
    for tau, row in zip(taus, sizes, strict=True):
        expected = sorted(np.bincount(connected_components(tau < K)[1]), reverse=True)[:4]
        assert row[row > 0].tolist() == expected
        scores.append(np.log(expected).mean() + np.log(expected[3]) if row.all() else -1)
    assert tree.balanced_tau(4) == taus[np.argmax(scores)]


def test_any_matrix_of_labels_is_a_kernel():
    runs = np.random.default_rng(0).integers(-1, 5, (70, 9))
    kernel, labels = CellKernel(9, 5), np.arange(70) % 3
    K = ((runs[:, None] == runs[None]) & (runs[:, None] >= 0)).mean(axis=2)
    np.testing.assert_allclose(kernel.similarity(runs), K, atol=1e-6)
    mass = kernel.mass(runs, kernel.clusters(runs, labels, 3).mean_maps)
    np.testing.assert_allclose(mass, plain_mass(K, labels, 3), atol=1e-6)
    with pytest.raises(ValueError, match="below 5"):
        kernel.sums(runs + 1, labels, 3)


def test_merges_follow_the_cosine_of_mean_maps():
    kernel, cells = random_problem(3)
    K = kernel.similarity(cells).astype(float)
    result = maximise_mass(kernel, cells, np.arange(240), 7)
    linkage = merge_clusters(kernel, result.clusters)
    assert is_valid_linkage(linkage)
    assert is_monotonic(linkage)
    for n_groups in range(7, 1, -1):
        groups, fewer = cut_linkage(linkage, n_groups), cut_linkage(linkage, n_groups - 1)
        member = groups[result.labels] == np.arange(n_groups)[:, None]
        gram = member @ K @ member.T
        cosines = np.triu(gram / np.sqrt(np.outer(gram.diagonal(), gram.diagonal())), 1)
        pair = np.unravel_index(cosines.argmax(), cosines.shape)
        assert len(set(fewer)) == n_groups - 1
        assert len(set(fewer[np.isin(groups, pair)])) == 1
