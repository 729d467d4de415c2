"""Peers that need tuning, each with its setting picked by true labels.

    python benchmarks/arrays/tuned_peers.py [METHOD ...]        # IDKC and psKC need ikpykit

They are slow, so they get at most 1,000 rows and grids coarser than the paper's. The setting is
picked on seed 0, and a random method is then scored as a mean over all seeds.
"""

import sys
from collections.abc import Callable
from functools import cache, partial
from itertools import product

import numpy as np
import sets
from sklearn.cluster import DBSCAN, HDBSCAN
from sklearn.metrics import pairwise_distances

from mmc.core import IsolationKernel
from mmc.metrics import ami

MAX_ROWS = 1000
PSIS = [16, 64, 128]
MIN_POINTS = [3, 5, 10, 20]
CORE_SHARES = [0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.85, 0.9, 0.95, 0.99]


def load(name: str) -> tuple[np.ndarray, np.ndarray]:
    X, y = sets.load(name)
    rows = np.sort(np.random.default_rng(0).permutation(len(X))[:MAX_ROWS])
    return X[rows], y[rows]


@cache
def distances(name: str, psi: int | None = None, seed: int = 0) -> np.ndarray:
    """Return Euclidean distances, or with `psi` one minus the Isolation Kernel."""
    X, _ = load(name)
    if psi is None:
        return pairwise_distances(X)
    return 1 - IsolationKernel(psi, partition="voronoi", random_state=seed).fit(X).similarity(X)


def dbscan(name: str, psi: int | None, min_points: int, core_share: float, seed: int) -> np.ndarray:
    """Run DBSCAN at the radius that makes `core_share` of the rows core points."""
    among = distances(name, psi, seed)
    radius = np.quantile(np.partition(among, min_points - 1)[:, min_points - 1], core_share)
    return DBSCAN(radius + 1e-9, min_samples=min_points, metric="precomputed").fit_predict(among)


def hdbscan(name: str, min_size: int, min_points: int, seed: int) -> np.ndarray:
    model = HDBSCAN(min_size, min_samples=min_points, metric="precomputed", copy=True)
    return model.fit_predict(distances(name))


def idkc(name: str, psi: int, seed: int) -> np.ndarray:
    from ikpykit import IDKC

    X, y = load(name)
    options = {"kn": 10, "v": 0.9, "n_init_samples": min(len(X), 200), "random_state": seed}
    model = IDKC(100, psi, "anne", int(y.max() + 1), force_assign_unassigned=True, **options)
    return model.fit_predict(X)


def pskc(name: str, psi: int, tau: float, seed: int) -> np.ndarray:
    from ikpykit import PSKC

    return PSKC(100, psi, "anne", tau, 0.1, random_state=seed).fit_predict(load(name)[0])


METHODS: dict[str, tuple[Callable, list[list], bool]] = {  # function, grid, is it random?
    "DBSCAN": (dbscan, [[None], MIN_POINTS, CORE_SHARES], False),
    "HDBSCAN": (hdbscan, [[5, 10, 20, 35, 50], MIN_POINTS], False),
    "MBSCAN": (dbscan, [PSIS, MIN_POINTS, CORE_SHARES], True),
    "IDKC": (idkc, [PSIS], True),
    "psKC": (pskc, [PSIS, [0.001, 0.01, 0.05]], True),
}


def score(name: str, method: str) -> dict:
    function, grid, is_random = METHODS[method]
    run, y = cache(partial(function, name)), load(name)[1]
    best = max(product(*grid), key=lambda setting: sets.f1_without_noise(y, run(*setting, 0)))
    runs = [run(*best, seed) for seed in (sets.SEEDS if is_random else [0])]
    distances.cache_clear()
    return {
        "set": name,
        "method": method,
        "f1": np.mean([sets.f1_without_noise(y, labels) for labels in runs]),
        "ami": np.mean([ami(y, labels) for labels in runs]),
        "setting": " ".join(str(value) for value in best if value is not None),
    }


if __name__ == "__main__":
    for method in sys.argv[1:] or METHODS:
        sets.save("tuned_peers", [score(name, method) for name in sets.PAPER])
