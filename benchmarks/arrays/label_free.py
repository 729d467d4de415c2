"""MMC, DMC and scikit-learn's methods, told at most the number of clusters.

python benchmarks/arrays/label_free.py [METHOD ...]
"""

import sys
import time
import warnings

import pandas as pd
import sets
from sklearn.cluster import HDBSCAN, AgglomerativeClustering, KMeans, SpectralClustering
from sklearn.mixture import GaussianMixture

from mmc.core import DMC, MMC
from mmc.metrics import ami

METHODS = {
    "MMC": lambda k, d, seed: MMC(k, random_state=seed),
    "MMC hyperspheres": lambda k, d, seed: MMC(k, partition="hypersphere", random_state=seed),
    "MMC Voronoi": lambda k, d, seed: MMC(k, partition="voronoi", random_state=seed),
    "MMC without k": lambda k, d, seed: MMC(random_state=seed),
    "HDBSCAN": lambda k, d, seed: HDBSCAN(copy=True),
    "HDBSCAN 15": lambda k, d, seed: HDBSCAN(15, copy=True),
    "DMC": lambda k, d, seed: DMC(k, random_state=seed),
    "k-means": lambda k, d, seed: KMeans(k, n_init=10, random_state=seed),
    "GMM": lambda k, d, seed: GaussianMixture(
        k, covariance_type="full" if d <= 100 else "diag", random_state=seed
    ),
    "Ward": lambda k, d, seed: AgglomerativeClustering(k),
    "spectral": lambda k, d, seed: SpectralClustering(
        k, affinity="nearest_neighbors", random_state=seed
    ),
}


def score(name: str, method: str) -> dict:
    X, y = sets.load(name)
    runs = []
    for seed in [0] if method.startswith(("Ward", "HDBSCAN")) else sets.SEEDS:
        start = time.perf_counter()
        labels = METHODS[method](y.max() + 1, X.shape[1], seed).fit_predict(X)
        seconds = time.perf_counter() - start
        runs.append(
            {"f1": sets.f1_without_noise(y, labels), "ami": ami(y, labels), "seconds": seconds}
        )
        runs[-1]["k"] = len(set(labels) - {-1})
    table = pd.DataFrame(runs)
    found = " ".join(map(str, table.pop("k")))
    return {"set": name, "method": method, **table.mean(), "true_k": y.max() + 1, "k": found}


if __name__ == "__main__":
    warnings.filterwarnings("ignore", message="Graph is not fully connected")
    for method in sys.argv[1:] or METHODS:
        sets.save("label_free", [score(name, method) for name in sets.EVERY])
