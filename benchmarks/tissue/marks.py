"""Measure `mmc.tl.annotate` with marks that are simulated from published labels.

    python benchmarks/tissue/marks.py [STUDY ...] [--only PATTERN] [--jobs N]

It writes a file in results/ for each study, and prints the tables of docs/benchmarks-marks.md.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
from anndata import AnnData
from runner import Records, main
from scenarios import joined
from scipy.spatial import KDTree
from sections import DLPFC_PCS, PATHS, RESULTS, SEEDS, TRUTH, group_of, read
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.metrics import adjusted_rand_score

import mmc

# From each spot's class, or -1 where it is not marked, to a class for every spot.
Method = Callable[[np.ndarray], np.ndarray]

MOST_CORRECTIONS, SINGLE_TRIES = 40, 12
CORTEX, COHORT = "DLPFC, all 12", "eight breast tumours"
PATIENTS = [f"her2st_{name}" for name in ("A1", "B1", "C1", "D1", "E1", "F1", "G2", "H1")]


class Marker:
    """Somebody who knows the classes. A dab covers a 500th of the spots, and at least three."""

    def __init__(self, truth: np.ndarray, xy: np.ndarray, seed: int) -> None:
        self.truth, self.tree, self.seed = truth, KDTree(xy), seed
        self.size = max(3, len(xy) // 500)
        self.places = np.random.default_rng(seed).permutation(len(xy))[:4000]
        self.around = self.tree.query(xy[self.places], 4 * self.size)[1]
        self.is_alike = truth[self.around] == truth[self.places][:, None]

    def work(self, method: Method, next_place: Callable[..., int]) -> Records:
        """Dab each class away from its border, and go on. Yield the scores after each round."""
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
            yield {"dabs": dabs, **self.scores(marks, labels)}

    def correct_in_rounds(self, method: Method, labels: np.ndarray) -> Records:
        """Dab the largest mistake in a clustering, again and again. Yield each dab's effect."""
        marks = np.full(len(self.truth), -1)
        yield {"dab": 0, **self.scores(marks, labels)}
        for number in range(1, 1 + min(2 * (self.truth.max() + 1), MOST_CORRECTIONS)):
            self._dab(marks, self.largest_mistake(marks, labels))
            before, labels = labels, method(marks) if marks.max() >= 0 else labels
            effect = self.effect(marks, before, labels)
            yield {"dab": number, **self.scores(marks, labels), **effect}

    def correct_once(self, method: Method, labels: np.ndarray) -> Records:
        """Put one dab wholly inside a random mistake, several times afresh. Yield its effect."""
        dabs = self.tree.query(self.tree.data, self.size)[1]
        is_wrong = (labels != self.truth) & (self.truth >= 0)
        is_mendable = (is_wrong[dabs] & (self.truth[dabs] == self.truth[:, None])).all(axis=1)
        places = np.random.default_rng(self.seed).permutation(np.flatnonzero(is_mendable))
        for place in places[:SINGLE_TRIES]:
            marks = np.full(len(labels), -1)
            marks[dabs[place]] = self.truth[place]
            yield self.effect(marks, labels, method(marks))

    def scores(self, marks: np.ndarray, labels: np.ndarray) -> dict[str, float]:
        """Return the ARI and the share that is right, among the unmarked spots."""
        is_scored = (marks < 0) & (self.truth >= 0)
        truth, labels = self.truth[is_scored], labels[is_scored]
        return {"ari": adjusted_rand_score(truth, labels), "right": np.mean(truth == labels)}

    def effect(self, marks: np.ndarray, before: np.ndarray, after: np.ndarray) -> dict[str, float]:
        """Return the unmarked spots that became right and wrong, in percent of the labelled."""
        was_right, is_right = ((own == self.truth) & (marks < 0) for own in (before, after))
        percent = 100 / np.count_nonzero(self.truth >= 0)
        mended, spoilt = (is_right & ~was_right).sum(), (was_right & ~is_right).sum()
        return {"mended": percent * mended, "spoilt": percent * spoilt}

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


def by_mmc(adata: AnnData, seed: int, correct: str | None = None) -> Method:
    def label(marks: np.ndarray) -> np.ndarray:
        adata.obs["marks"] = pd.Categorical.from_codes(marks, range(marks.max() + 1))
        mmc.tl.annotate(adata, "marks", correct=correct, random_state=seed, n_jobs=1)
        labels = adata.obs["annotation"].cat
        return labels.categories.astype(int).to_numpy()[labels.codes]

    return label


def peers(adata: AnnData, xy: np.ndarray) -> dict[str, Method]:
    """The first two work on mmc's embedding."""
    X = adata.obsm["X_spatialpca"]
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


def embedded(case: str) -> tuple[AnnData, np.ndarray, np.ndarray]:
    """Return the object without its labels, their codes, and positions that keep sections apart."""
    adata = joined(*map(read, PATIENTS)) if case == COHORT else read(case)
    truth = pd.Categorical(adata.obs[TRUTH]).remove_unused_categories().codes.astype(int)
    xy, key = np.array(adata.obsm["spatial"], float), "section" if case == COHORT else None
    if key:
        xy[:, 0] += 3 * np.ptp(xy) * adata.obs[key].cat.codes.to_numpy(float)
    mmc.pp.spatial_pca(adata, use_rep=None if adata.n_vars else "X_pca", library_key=key, n_jobs=1)
    adata.obs = adata.obs[[key] if key else []].copy()
    return adata, truth, xy


def marks(case: str) -> Records:
    """Label from marks alone, with mmc and with simpler methods."""
    adata, truth, xy = embedded(case)
    for seed in SEEDS:
        marker = Marker(truth, xy, seed)
        for name, method in {"mmc": by_mmc(adata, seed), **peers(adata, xy)}.items():
            for scores in marker.work(method, Marker.largest_mistake):
                yield {"method": name, "seed": seed, **scores}


def places(case: str) -> Records:
    """Label from marks alone, by somebody who does not look for mistakes."""
    adata, truth, xy = embedded(case)

    def suggested(*_: object) -> int:
        return adata.uns["annotation"]["next_mark"]["row"]

    for seed in SEEDS:
        marker = Marker(truth, xy, seed)
        for name, next_place in {"suggested": suggested, "random": Marker.at_random}.items():
            for scores in marker.work(by_mmc(adata, seed), next_place):
                yield {"method": name, "seed": seed, **scores}


def corrections(case: str) -> Records:
    """Correct a clustering whose domains are named after their commonest class."""
    adata, truth, xy = embedded(case)
    for seed in SEEDS:
        mmc.tl.cluster(adata, int(truth.max()) + 1, random_state=seed, n_jobs=1)
        domains = adata.obs["mmc"].cat.codes.to_numpy()
        counts = np.zeros((domains.max() + 1, truth.max() + 1))
        np.add.at(counts, (domains[truth >= 0], truth[truth >= 0]), 1)
        named = counts.argmax(axis=1)[domains]
        adata.obs["named"] = pd.Categorical(named.astype(str))
        marker, method = Marker(truth, xy, seed), by_mmc(adata, seed, "named")
        for trial in (marker.correct_once, marker.correct_in_rounds):
            for record in trial(method, named):
                yield {"trial": trial.__name__.removeprefix("correct_"), "seed": seed, **record}


def read_results(study: str) -> pd.DataFrame:
    runs = pd.read_csv(RESULTS / f"{study}.csv")
    return runs.assign(group=[name if name == COHORT else group_of(name) for name in runs.section])


def by_group(runs: pd.DataFrame, keys: list[str], value: str) -> pd.DataFrame:
    """Return the mean of each group of sections, and the mean of the organs among them."""
    means = runs.groupby(["group", *keys], sort=False)[value].mean().unstack("group")
    organs = means.drop(columns=[CORTEX, COHORT], errors="ignore")
    return means.assign(organs=organs.mean(axis=1))


def print_tables() -> None:
    for study in ("marks", "places"):
        print(by_group(read_results(study), ["method", "dabs"], "ari").T.round(3).to_string())
    runs = read_results("corrections").eval("gain = mended - spoilt")
    runs = runs.assign(worse=100 * (runs["gain"] < 0), harmful=100 * (runs["gain"] < -1))
    effects = ["mended", "spoilt", "gain", "worse", "harmful"]
    for trial, dabs in runs.dropna(subset="gain").groupby("trial"):
        means = dabs.groupby("group")[effects].mean()
        means.loc["all but the eight"] = dabs.query("group != @COHORT")[effects].mean()
        print(trial, means.round(2).to_string(), sep="\n")
    rounds = runs.query("trial == 'in_rounds'").groupby(["section", "seed"])
    ends = pd.concat([rounds.head(1).assign(stage="start"), rounds.tail(1).assign(stage="end")])
    for score in ("ari", "right"):
        print(score, by_group(ends, ["stage"], score).T.round(3).to_string(), sep="\n")


if __name__ == "__main__":
    sections = [*DLPFC_PCS, *(name for name, path in PATHS.items() if path.parent.name == "organs")]
    main({marks: [*sections, COHORT], corrections: [*sections, COHORT], places: sections})
    print_tables()
