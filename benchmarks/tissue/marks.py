"""Measure `mmc.tl.annotate` with marks that are simulated from published labels.

    python benchmarks/tissue/marks.py [marks] [--only PATTERN] [--jobs N]

It writes results/marks.csv, and prints the tables of docs/benchmarks-marks.md.
"""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
from anndata import AnnData
from runner import Records, main
from scipy.spatial import KDTree
from sections import DLPFC_PCS, PATHS, RESULTS, TRUTH, group_of, read
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.metrics import adjusted_rand_score

import mmc

# From each spot's class, or -1 where it is not marked, to a class for every spot.
Method = Callable[[np.ndarray], np.ndarray]

MOST_CORRECTIONS = 40


class Marker:
    """Somebody who knows the classes. A dab covers a 500th of the spots, and at least three."""

    def __init__(self, truth: np.ndarray, xy: np.ndarray, seed: int) -> None:
        self.truth, self.tree, self.seed = truth, KDTree(xy), seed
        self.size = max(3, len(xy) // 500)
        self.places = np.random.default_rng(seed).permutation(len(xy))[:4000]
        self.around = self.tree.query(xy[self.places], 4 * self.size)[1]
        self.is_alike = truth[self.around] == truth[self.places][:, None]

    def work(self, method: Method, next_place: Callable[..., int]) -> Iterator[tuple[int, float]]:
        """Dab each class away from its border, and go on. Yield dabs a class, and the ARI."""
        self.rng = np.random.default_rng(self.seed)
        self.rng.permutation(len(self.truth))  # the draw that chose the places
        marks, purity = np.full(len(self.truth), -1), self.is_alike.mean(axis=1)
        n_classes = self.truth.max() + 1
        for own in (self.truth[self.places] == number for number in range(n_classes)):
            if own.any():
                is_inner = own & (purity >= np.quantile(purity[own], 0.7))
                self._dab(marks, self.rng.choice(self.places[is_inner]))
        labels, n_done = method(marks), 0
        for dabs in (1, 2, 3):
            while n_done < min((dabs - 1) * n_classes, MOST_CORRECTIONS):
                self._dab(marks, next_place(self, marks, labels))
                labels, n_done = method(marks), n_done + 1
            is_scored = (marks < 0) & (self.truth >= 0)
            yield dabs, adjusted_rand_score(self.truth[is_scored], labels[is_scored])

    def largest_mistake(self, marks: np.ndarray, labels: np.ndarray) -> int:
        is_wrong = (labels != self.truth) & (self.truth >= 0) & (marks < 0)
        sizes = (is_wrong[self.around] & self.is_alike).sum(axis=1) * is_wrong[self.places]
        return self.places[sizes.argmax()] if sizes.any() else -1

    def at_random(self, marks: np.ndarray, labels: np.ndarray) -> int:
        return self.rng.choice(np.flatnonzero((marks < 0) & (self.truth >= 0)))

    def _dab(self, marks: np.ndarray, row: int) -> None:
        """A place that the authors did not label takes the class of the nearest that they did."""
        if row >= 0:
            near = self.tree.query(self.tree.data[row], min(len(marks), 50 * self.size))[1]
            marks[near[: self.size]] = self.truth[near][np.argmax(self.truth[near] >= 0)]


def by_mmc(adata: AnnData, seed: int) -> Method:
    def label(marks: np.ndarray) -> np.ndarray:
        adata.obs["marks"] = pd.Categorical.from_codes(marks, range(marks.max() + 1))
        mmc.tl.annotate(adata, "marks", random_state=seed, n_jobs=1)
        return adata.obs["annotation"].cat.codes.to_numpy()

    return label


def peers(adata: AnnData) -> dict[str, Method]:
    """The first two work on mmc's embedding."""
    X, xy = adata.obsm["X_spatialpca"], np.asarray(adata.obsm["spatial"], float)
    X = X / np.sqrt(X.var(axis=0).sum())

    def discriminant(marks: np.ndarray) -> np.ndarray:
        model = LinearDiscriminantAnalysis("lsqr", shrinkage=0.1)
        return model.fit(X[marks >= 0], marks[marks >= 0]).predict(X)

    def gaussian(marks: np.ndarray) -> np.ndarray:
        rows = np.flatnonzero(marks >= 0)
        rows, size = rows[:: 1 + len(rows) // 500], max(3, len(X) // 500) / (1 + len(rows) // 500)
        targets = np.eye(marks.max() + 1)[marks[rows]]
        kernel = np.exp(
            -((X**2).sum(axis=1)[:, None] - 2 * X @ X[rows].T + (X[rows] ** 2).sum(axis=1))
        )
        weights = np.linalg.solve(
            kernel[rows] + 0.043 * size * np.eye(len(rows)), targets - targets.mean(axis=0)
        )
        return (kernel @ weights.astype(np.float32) + targets.mean(axis=0)).argmax(axis=1)

    def nearest(marks: np.ndarray) -> np.ndarray:
        return marks[marks >= 0][KDTree(xy[marks >= 0]).query(xy)[1]]

    return {
        "linear discriminant": discriminant,
        "Gaussian kernel": gaussian,
        "nearest mark": nearest,
    }


def marks(case: str) -> Records:
    adata = read(case)
    truth = pd.Categorical(adata.obs[TRUTH]).remove_unused_categories().codes.astype(int)
    mmc.pp.spatial_pca(adata, use_rep=None if adata.n_vars else "X_pca", n_jobs=1)
    adata.obs = adata.obs[[]].copy()

    def suggested(*_: object) -> int:
        return adata.uns["annotation"]["next_mark"]["row"]

    for seed in range(5):
        marker, ours = (
            Marker(truth, np.asarray(adata.obsm["spatial"], float), seed),
            by_mmc(adata, seed),
        )
        trials = {
            "mmc": (ours, Marker.largest_mistake),
            **{name: (peer, Marker.largest_mistake) for name, peer in peers(adata).items()},
            "mmc, dabs where it suggests": (ours, suggested),
            "mmc, dabs at random": (ours, Marker.at_random),
        }
        for method, trial in trials.items():
            for dabs, ari in marker.work(*trial):
                yield {"method": method, "seed": seed, "dabs": dabs, "ari": ari}


def print_tables() -> None:
    runs = pd.read_csv(RESULTS / "marks.csv").assign(group=lambda t: t["section"].map(group_of))
    means = runs.groupby(["group", "method", "dabs"], sort=False)["ari"].mean().unstack("group")
    dlpfc = means.pop("DLPFC, all 12")
    table = pd.concat({"DLPFC": dlpfc, "organs": means.mean(axis=1)}, axis=1)
    print(table.unstack("dabs").round(3).to_string())
    last = runs.query("dabs == 3").groupby(["section", "method"])["ari"].mean().unstack()
    print(last.round(2).to_string())


if __name__ == "__main__":
    main(
        {
            marks: [
                *DLPFC_PCS,
                *(name for name, path in PATHS.items() if path.parent.name == "organs"),
            ]
        }
    )
    print_tables()
