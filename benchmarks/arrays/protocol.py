"""The paper's protocol: Algorithm 1 over its grid, with the setting picked by true labels.

    python benchmarks/arrays/protocol.py [COLUMN ...]

The grid shares one kernel and one spanning tree among all taus. The figures that are saved come
from the public estimators, run again at the best setting.
"""

import sys
from collections.abc import Iterator

import numpy as np
import pandas as pd
import sets

import mmc.core
from mmc._runtime.blocks import sample_indices
from mmc.core._gaussian import GaussianFeatures
from mmc.core._isolation import IsolationCells
from mmc.core._steps import assign_to_seeds, refine, seeds_from_tree
from mmc.core._tree import SpanningTree
from mmc.metrics import ami, f1

PSIS = [2, 4, 6, 8, 16, 24, 32, 64, 128, 256]
SIGMAS = [2.0**power for power in range(-5, 6)]
TAUS = [step / 20 for step in range(1, 20)]
PARTITIONS = {"MMC": "hypersphere", "MMCv": "voronoi"}
# The paper leaves s open, and uses 2,000 on its most complex set.
COLUMNS = {
    "MMC": ("MMC", 1000),
    "MMC, s = 2000": ("MMC", 2000),
    "MMCv": ("MMCv", 1000),
    "DMC": ("DMC", 1000),
}


def runs(
    X: np.ndarray, k: int, method: str, width: float, seed: int, sample_size: int = 1000
) -> Iterator[tuple[float, np.ndarray]]:
    """Yield each workable tau and its labels. `width` is psi or sigma."""
    rng = np.random.default_rng(seed)
    kernel = (
        GaussianFeatures.draw(X, width, rng)
        if method == "DMC"
        else IsolationCells.draw(X, int(width), 200, PARTITIONS[method], rng)
    )
    features = kernel.features(X)
    sample = sample_indices(len(X), sample_size, rng)
    tree = SpanningTree(kernel.similarity(features[sample]))
    known = {}
    for tau in TAUS:
        if tree.components(tau).max() + 1 >= k:
            seeds = seeds_from_tree(tree, sample, k, tau)
            key = seeds.rows.tobytes() + seeds.labels.tobytes()
            if key not in known:
                known[key] = refine(kernel, features, assign_to_seeds(kernel, features, seeds))
            yield tau, known[key].labels


def grid(
    X: np.ndarray, y: np.ndarray, method: str, sample_size: int = 1000, widths: list | None = None
) -> pd.Series:
    """Return the mean F1 of every (width, tau). A seed with too few components scores 0."""
    k = len(np.unique(y))
    widths = widths or (SIGMAS if method == "DMC" else [psi for psi in PSIS if psi <= len(X)])
    scores = pd.DataFrame(
        {"width": width, "tau": tau, "f1": f1(y, labels)}
        for width in widths
        for seed in sets.SEEDS
        for tau, labels in runs(X, k, method, width, seed, sample_size)
    )
    return scores.groupby(["width", "tau"])["f1"].sum() / len(sets.SEEDS)


def score_setting(
    X: np.ndarray, y: np.ndarray, method: str, width: float, **options: object
) -> pd.DataFrame:
    """Score the public estimator at one setting, a row for each seed."""
    k, rows = len(np.unique(y)), []
    for seed in sets.SEEDS:
        model = (
            mmc.core.DMC(k, sigma=width)
            if method == "DMC"
            else mmc.core.MMC(k, psi=int(width), partition=PARTITIONS[method])
        )
        try:
            labels = model.set_params(scale=None, random_state=seed, **options).fit_predict(X)
        except ValueError:  # too few components at this tau
            rows.append({"f1": 0, "ami": 0, "mass": np.nan})
        else:
            mass = model.total_mass_ / len(X)
            rows.append({"f1": f1(y, labels), "ami": ami(y, labels), "mass": mass})
    return pd.DataFrame(rows)


def tune(name: str, column: str) -> dict:
    X, y = sets.load(name)
    method, sample_size = COLUMNS[column]
    width, tau = grid(X, y, method, sample_size).idxmax()
    scores = score_setting(X, y, method, width, tau=tau, sample_size=sample_size).mean()
    return {"set": name, "method": column, "width": width, "tau": tau, **scores}


if __name__ == "__main__":
    for column in sys.argv[1:] or COLUMNS:
        sets.save("protocol", [tune(name, column) for name in [*sets.PAPER, *sets.IMITATED]])
