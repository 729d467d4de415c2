"""MMC and DMC as a user meets them."""

import pickle
import re
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.cluster.hierarchy import fcluster
from sklearn.base import clone
from sklearn.decomposition import PCA
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

from mmc.core import DMC, MMC, GaussianKernel, IsolationKernel
from mmc.metrics import ari

MODELS = [MMC(3), DMC(3), MMC(3, psi=8, tau=0.5), DMC(3, sigma=0.1, tau=0.5)]
every_model = pytest.mark.parametrize("model", MODELS, ids=repr)
both = pytest.mark.parametrize("estimator", [MMC, DMC])


@pytest.mark.filterwarnings("ignore:X has only", "ignore::sklearn.exceptions.SkipTestWarning")
@pytest.mark.parametrize("estimator", [MMC, DMC, IsolationKernel, GaussianKernel])
def test_scikit_learn_conformance(estimator):
    check_estimator(estimator())


@every_model
def test_fit_predict_transform_and_pickle(model, blobs):
    X, y = blobs
    model = pickle.loads(pickle.dumps(clone(model).fit(X[:300])))
    assert model.n_clusters_ == 3
    assert ari(y[300:], model.predict(X[300:])) == 1
    np.testing.assert_array_equal(model.predict(X[:300]), model.labels_)
    mass = model.transform(X[:300])
    np.testing.assert_array_equal(mass.argmax(axis=1), model.labels_)
    assert model.total_mass_ == pytest.approx(mass.max(axis=1).sum(), rel=1e-3)


def test_transform_is_the_mass_under_the_isolation_kernel(blobs):
    X, _ = blobs
    model = MMC(3, psi=8, tau=0.5, scale=None, random_state=4).fit(X)
    assert (model.psi_, model.tau_, model.partition_) == (8, 0.5, "hypersphere")
    mass = IsolationKernel(8, random_state=4).fit(X).mass(X, labels=model.labels_)
    np.testing.assert_allclose(model.transform(X), mass, atol=1e-6)


def test_given_settings_are_kept(blobs):
    assert MMC(3, psi=11, partition="voronoi").fit(blobs[0]).psi_ == 11
    assert MMC(3, partition="voronoi").fit(blobs[0]).partition_ == "voronoi"
    assert MMC(3, tau=0.4).fit(blobs[0]).tau_ == 0.4
    assert DMC(3, sigma=0.2).fit(blobs[0]).sigma_ == 0.2
    assert MMC(psi=8, tau=0.5).fit(blobs[0]).n_clusters_ == 3


def test_step_3_can_be_switched_off():
    X = np.random.default_rng(0).normal(size=(400, 5))
    off, on = (MMC(4, psi=8, tau=0.8, refine=refine).fit(X) for refine in (False, True))
    assert off.n_iter_ == 0 < on.n_iter_
    assert off.total_mass_ < on.total_mass_


@both
def test_pipeline_and_data_frame(estimator, blobs):
    X, y = blobs
    assert ari(y, make_pipeline(PCA(2), estimator(3)).fit_predict(X)) == 1
    frame = pd.DataFrame(X, columns=list("abcd"))
    model = estimator(3).set_output(transform="pandas").fit(frame)
    np.testing.assert_array_equal(model.labels_, estimator(3).fit_predict(X))
    assert model.transform(frame).columns[2] == f"{estimator.__name__.lower()}2"


@every_model
def test_sparse_gives_the_dense_labels(model, blobs):
    X = np.where(abs(blobs[0]) > 1, blobs[0], 0)
    labels = clone(model).fit_predict(sparse.csc_array(X))
    np.testing.assert_array_equal(labels, clone(model).fit_predict(X))


@both
def test_wide_sparse_input_is_never_dense(estimator):
    rng, y = np.random.default_rng(0), np.arange(600) % 3
    columns = rng.integers(0, 60, (600, 20)) + 300_000 * y[:, None]
    X = sparse.csr_array((np.ones(12_000), columns.ravel(), 20 * np.arange(601)), (600, 10**6))
    tracemalloc.start()
    labels = estimator(3).fit_predict(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert ari(y, labels) == 1
    assert peak < 0.3e9  # dense, it would be 4.8e9


@pytest.mark.parametrize("model", [*MODELS, MMC(4, scale=None), DMC(4, scale=None)], ids=repr)
def test_shifting_and_scaling_change_nothing(model, blobs):
    X, _ = blobs
    expected = clone(model).fit_predict(X)
    for moved in (X + 1e6, X * 1e-9, X * 3e7 - 12):
        assert ari(expected, clone(model).fit_predict(moved)) > 0.99


@both
@pytest.mark.parametrize(
    "awkward",
    [
        lambda X, y: (np.repeat(X[:60], 5, axis=0), np.repeat(y[:60], 5)),
        lambda X, y: (np.column_stack([X, np.full(len(X), 7)]), y),
        lambda X, y: (X[:, :1] + 50 * y[:, None], y),
        lambda X, y: (X[:24], y[:24]),
        lambda X, y: (np.eye(3, dtype=bool)[y], y),
    ],
    ids=["duplicates", "constant column", "one column", "24 rows", "3 distinct rows"],
)
def test_awkward_data(estimator, awkward, blobs):
    X, y = awkward(*blobs)
    assert ari(y, estimator(3).fit_predict(X)) == 1


@both
def test_exactly_as_many_clusters_as_asked(estimator):
    X = np.random.default_rng(0).normal(size=(40, 2))
    for k in (1, 2, 13, 39, 40):
        assert set(estimator(k).fit_predict(X)) == set(range(k))
    assert set(estimator().fit_predict(np.ones((30, 2)))) == {0}


@both
def test_noise(estimator, blobs):
    far = np.random.default_rng(0).choice([-60, 60], (5, 4))
    X = np.concatenate([blobs[0], far])
    settings = {"psi": 8} if estimator is MMC else {"sigma": 1.0}
    model = estimator(3, tau=0.5, noise=0.05, scale=None, **settings).fit(X)
    is_noise, mass = model.labels_ == -1, model.transform(X).max(axis=1)
    assert is_noise[-5:].all()
    assert is_noise.mean() == pytest.approx(0.05, abs=0.005)
    assert mass[is_noise].max() < mass[~is_noise].min()
    np.testing.assert_array_equal(model.predict(X), model.labels_)
    assert model.set_params(noise=0).fit(X).labels_.min() == 0


@both
def test_hierarchy_joins_near_clusters_first(estimator):
    y = np.arange(600) % 4
    X = np.random.default_rng(0).normal(size=(600, 2)) + np.array([0, 12, 60, 72])[y, None]
    model = estimator(4).fit(X)
    assert ari(y // 2, fcluster(model.linkage_, 2, "maxclust")[model.labels_]) == 1


@both
@pytest.mark.parametrize("value", [np.nan, np.inf])
@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array])
def test_values_that_are_not_finite(estimator, value, layout, blobs):
    X = blobs[0].copy()
    X[[17, 30], 1] = value
    with pytest.raises(ValueError, match=r"NaN or infinity in 2 row\(s\), first in row 17"):
        estimator(3).fit(layout(X))


@pytest.mark.parametrize(
    ("model", "X", "message"),
    [
        (MMC(2), np.empty((0, 3)), "empty"),
        (MMC(5), np.tile(np.eye(3), (20, 1)), "3 distinct.*n_clusters=3 or fewer"),
        (DMC(5), sparse.csr_array(np.eye(4)), "4 distinct.*n_clusters=4 or fewer"),
        (MMC(2, psi=64), np.eye(30), "Use psi=30 or less"),
        (MMC(0), np.eye(30), "n_clusters must be an integer of at least 1, or None"),
        (MMC(2, psi=1), np.eye(30), "psi must be"),
        (MMC(2, tau=1), np.eye(30), "tau must be"),
        (MMC(2, partition="cube"), np.eye(30), "'voronoi'"),
        (MMC(9, sample_size=5), np.eye(30), "sample_size must be an integer of at least 9"),
        (DMC(2, sigma=0), np.eye(30), "sigma must be"),
        (DMC(2, n_jobs=0), np.eye(30), "n_jobs must be"),
        (MMC(2, n_partitionings=40_000), np.eye(30), "limit"),
        (MMC(2, n_partitionings=10**12), np.eye(30), "limit is .* GB"),
        (MMC(2, sample_size=10**6), np.zeros((10**6, 1)), "sample_size=1000000.*limit is .* GB"),
        (IsolationKernel(10**6), np.zeros((10**6, 1)), "psi=1000000.*limit is .* GB"),
    ],
)
def test_errors_name_the_cause_and_a_remedy(model, X, message):
    with pytest.raises(ValueError, match=message):
        model.fit(X)


@pytest.mark.parametrize("model", [MMC(5, psi=4, tau=0.05), DMC(5, sigma=1.0, tau=0.05)], ids=repr)
def test_an_unusable_tau_is_answered_with_one_that_works(model, blobs):
    with pytest.raises(ValueError, match="fewer than n_clusters=5") as error:
        model.fit(blobs[0])
    tau = float(re.search(r"such as tau=([\d.]+),", str(error.value))[1])
    assert len(set(clone(model).set_params(tau=tau).fit_predict(blobs[0]))) == 5


def test_a_failed_fit_leaves_the_earlier_one(blobs):
    model = MMC(3).fit(blobs[0])
    with pytest.raises(ValueError, match="distinct"):
        model.fit(np.ones((10, 2)))
    np.testing.assert_array_equal(model.predict(blobs[0]), model.labels_)
