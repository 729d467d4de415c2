"""What the method is for: the paper's claims, and good clusters without labels."""

from contextlib import suppress
from itertools import product

import numpy as np
import pytest
from sklearn.datasets import load_digits, make_blobs, make_circles, make_moons

from mmc.core import DMC, MMC
from mmc.core._steps import TooFewComponentsError
from mmc.metrics import f1


def separate_blobs(sizes):
    grid = 12.0 * np.array(np.divmod(np.arange(len(sizes)), 4)).T
    return make_blobs(sizes, centers=grid, random_state=0)


def test_mass_finds_all_of_3g_and_density_does_not_on_the_papers_grid(paper_set):
    X, y = paper_set("3G")

    def mean_f1(model, good_enough=0):
        scores = np.zeros(5)
        for seed in range(5):
            with suppress(TooFewComponentsError):
                scores[seed] = f1(y, model.set_params(random_state=seed).fit_predict(X))
            if (scores.sum() + 4 - seed) / 5 < good_enough:  # perfect seeds could not rescue it
                break
        return scores.mean()

    assert mean_f1(MMC(3, psi=128, tau=0.25)) > 0.97
    grid = product(2.0 ** np.arange(-5, 6), np.arange(1, 20) / 20)
    scores = [mean_f1(DMC(3, sigma=sigma, tau=tau), good_enough=0.9) for sigma, tau in grid]
    assert max(scores) < 0.9
    # Density does work on that grid: it falls short, and does not merely fail.
    assert mean_f1(DMC(3, sigma=2.0**-5, tau=0.95)) > 0.8


@pytest.mark.parametrize(
    ("name", "papers_f1"),
    [("Jain", 1), ("3G-HL", 0.97), ("3G", 0.98), ("AC", 1), ("G-Strip", 0.97), ("wine", 0.95)],
)
def test_defaults_come_near_the_papers_tuned_figure(paper_set, name, papers_f1):
    X, y = paper_set(name)
    assert f1(y, MMC(len(set(y))).fit_predict(X)) > papers_f1 - 0.03


@pytest.mark.parametrize("name", ["Jain", "3G", "AC", "G-Strip"])
def test_the_number_of_clusters_is_found(paper_set, name):
    X, y = paper_set(name)
    assert MMC().fit(X).n_clusters_ == len(set(y))


def test_the_sample_still_finds_a_cluster_of_one_percent():
    X, y = separate_blobs([33_000] * 3 + [1000])
    assert f1(y, MMC(4).fit_predict(X)) > 0.97


@pytest.mark.parametrize("sizes", [[2000] * 3 + [100] * 5, [60] * 24], ids=["unequal", "many"])
def test_unequal_and_many_clusters(sizes):
    X, y = separate_blobs(sizes)
    model = MMC().fit(X)
    assert model.n_clusters_ == len(sizes)
    assert f1(y, model.labels_) > 0.97


@pytest.mark.parametrize("estimator", [MMC, DMC])
def test_a_ring_around_a_ring(estimator):
    X, y = make_circles(600, noise=0.04, factor=0.5, random_state=0)
    assert f1(y, estimator().fit_predict(X)) == 1


def test_overlapping_classes_are_counted_and_the_runners_up_shown():
    X, y = load_digits(return_X_y=True)
    model = MMC().fit(X)
    assert f1(y, model.labels_) > 0.85
    numbers, scores = zip(*model.n_clusters_scores_.items(), strict=True)
    assert numbers[0] == model.n_clusters_
    assert sorted(numbers) == list(range(2, 51))
    assert list(scores) == sorted(scores, reverse=True)
    assert not MMC(2).fit(X[:200]).n_clusters_scores_


@pytest.mark.parametrize("seed", range(6))
def test_gaussians_in_many_dimensions_and_noisy_moons_are_not_cut_up(seed):
    k, n_columns = 2 + seed, [10, 20, 50][seed % 3]
    X, _ = make_blobs(900, n_columns, centers=k, cluster_std=n_columns**0.5, random_state=seed)
    assert MMC().fit(X).n_clusters_ == k
    assert MMC().fit(make_moons(600, noise=0.06, random_state=seed)[0]).n_clusters_ == 2


@pytest.mark.parametrize(("n", "n_clusters"), [(130, 3), (130, None), (80, 3)])
def test_three_thin_spirals(n, n_clusters):
    along, arm = np.tile(np.linspace(0, 1, n), 3), np.repeat(range(3), n)
    points = (0.15 + 0.85 * along) * np.exp(2j * np.pi * (1.2 * along + arm / 3))
    draws = np.random.default_rng(1).normal(np.c_[points.real, points.imag], 0.008, (5, 3 * n, 2))
    scores = [f1(arm, MMC(n_clusters).fit_predict(X)) for X in draws]
    # Without the number, about one draw in eight has the tips of the arms cut off.
    assert min(scores) == 1 if n_clusters else np.mean(scores) > 0.95


def test_a_dense_cluster_inside_a_sparse_one():
    X, y = make_blobs([300, 300], centers=np.zeros((2, 2)), cluster_std=[0.1, 1.5], random_state=0)
    assert f1(y, MMC().fit_predict(X)) > 0.95


def test_one_outlier_and_one_repeated_row_are_not_clusters():
    X, y = make_blobs(600, centers=[[0, 0], [5, 0]], random_state=0)
    padded = np.concatenate([X, [[2, 12]], np.tile([-6.0, -6], (25, 1))])
    assert f1(y, MMC(2).fit_predict(padded)[:600]) > 0.97
