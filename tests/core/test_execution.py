"""The estimators on threads, in other processes and on large data."""

import os
import subprocess
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pytest
from sklearn.base import clone
from sklearn.datasets import make_blobs
from threadpoolctl import threadpool_info, threadpool_limits

from mmc import settings
from mmc._runtime import parallel
from mmc._runtime.parallel import parallel_map
from mmc.core import DMC, MMC, _clusterer


def run_python(code, **environment):
    done = subprocess.run(
        [sys.executable, "-c", code], env=os.environ | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@pytest.mark.parametrize(
    "model", [MMC(4, psi=16), MMC(4, psi=8, tau=0.6), DMC(4, sigma=1.0)], ids=repr
)
def test_any_n_jobs_gives_the_same_labels(model):
    X = np.random.default_rng(0).normal(size=(9000, 70))  # no clusters, so any change would show
    one, three = (clone(model).set_params(n_jobs=n).fit_predict(X) for n in (1, 3))
    np.testing.assert_array_equal(one, three)


def test_a_new_process_with_no_compile_cache_gives_the_same_labels(tmp_path):
    # Allowed only a folder that cannot be made, numba is where a read-only install leaves it.
    (tmp_path / "file").touch()
    code = """
import sys, numba.core.caching as caching
caching.CacheImpl._locator_classes = caching.CacheImpl._locator_classes[:1]
import numpy as np
from mmc.core import MMC, _tree
assert _tree._prim.stats.cache_path is None
assert not {"dask", "scanpy", "matplotlib"} & set(sys.modules)
print(MMC(4).fit_predict(np.random.default_rng(0).normal(size=(200, 3))).tolist())
"""
    labels = MMC(4).fit_predict(np.random.default_rng(0).normal(size=(200, 3)))
    assert run_python(code, NUMBA_CACHE_DIR=str(tmp_path / "file" / "x")) == str(labels.tolist())


def test_calls_from_threads_and_joblib_workers():
    X = np.random.default_rng(0).normal(size=(200, 3))
    models = [estimator(3, n_jobs=2) for estimator in (MMC, DMC, MMC, DMC)]
    expected = [clone(model).fit_predict(X) for model in models]
    with threadpool_limits(2, "blas"), ThreadPoolExecutor(4) as pool:
        before = blas_threads()
        np.testing.assert_array_equal(list(pool.map(lambda m: m.fit_predict(X), models)), expected)
        assert parallel_map(lambda _: blas_threads(), [0]) == [{1}]
        assert blas_threads() == before
    jobs = (joblib.delayed(clone(model).fit_predict)(X) for model in models)
    np.testing.assert_array_equal(joblib.Parallel(2)(jobs), expected)


@pytest.mark.parametrize("partition", ["hypersphere", "voronoi"])
@pytest.mark.parametrize("spread", [1, 3])
def test_the_shortcut_on_large_data_agrees_with_the_full_kernel(partition, spread):
    X, _ = make_blobs(60_000, 5, centers=6, cluster_std=spread, random_state=0)
    model = MMC(6, psi=24, partition=partition).fit(X)
    mass = model.transform(X)
    has_mass = mass.any(axis=1)
    assert (mass.argmax(axis=1) == model.labels_)[has_mass].mean() > 0.9999
    np.testing.assert_array_equal(model.predict(X[:5000]), model.labels_[:5000])
    assert model.total_mass_ == pytest.approx(mass.max(axis=1).sum(), rel=0.03)


def test_features_too_large_to_keep_are_streamed(monkeypatch):
    X = np.random.default_rng(0).normal(size=(150_000, 2))
    X[::2] += 6
    model = MMC(2, psi=8, tau=0.7, n_jobs=2)
    expected = model.fit_predict(X)
    monkeypatch.setattr(_clusterer, "_MAX_KEPT_FEATURE_BYTES", 0)
    tracemalloc.start()
    labels = model.fit_predict(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_array_equal(labels, expected)
    assert peak < 20e6  # the features alone are 60e6


@pytest.mark.parametrize(
    ("delay", "enabled", "shown"), [(0, True, True), (0, False, False), (600, True, False)]
)
def test_progress_bars(monkeypatch, capsys, blobs, delay, enabled, shown):
    monkeypatch.setattr(parallel, "PROGRESS_DELAY_SECONDS", delay)
    monkeypatch.setattr(settings, "progress", enabled)
    MMC(3, psi=8).fit(blobs[0])
    out, err = capsys.readouterr()
    assert out == ""
    assert "Searching" in err if shown else err == ""
