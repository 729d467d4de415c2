"""The paper's studies, each drawn to docs/figures/arrays-NAME.png.

python benchmarks/arrays/studies.py [NAME ...]        # after protocol.py
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import protocol
import sets
from matplotlib.figure import Figure
from sklearn.decomposition import PCA
from sklearn.preprocessing import minmax_scale

from mmc.core import DMC, MMC, GaussianKernel, IsolationKernel
from mmc.metrics import f1


def panels(n_columns: int, n_rows: int = 1, size: float = 3.6) -> tuple[Figure, np.ndarray]:
    shape = (size * n_columns, 0.9 * size * n_rows)
    return plt.subplots(n_rows, n_columns, figsize=shape, layout="constrained")


def scatter(axes: plt.Axes, points: np.ndarray, labels: np.ndarray, title: str) -> None:
    axes.scatter(*points.T, c=labels, cmap="tab10", vmin=0, vmax=9, s=4)
    axes.set(title=title, xticks=[], yticks=[])


def clusters() -> Figure:
    """MMC with default settings, told the number of clusters."""
    figure, axes = panels(4, 2, size=2.6)
    for ax, name in zip(axes.flat, [*sets.PLANAR, "2Gaussians", "RingG"], strict=True):
        X, y = sets.load(name)
        labels = MMC(y.max() + 1).fit_predict(X)
        title = name + " (imitated)" * (name in sets.IMITATED)
        scatter(ax, X, labels, f"{title}: F1 {f1(y, labels):.2f}")
    return figure


def cohesiveness() -> Figure:
    """The largest tau-cohesive cluster within a dense and within a sparse Gaussian."""
    X, y = sets.load("2Gaussians")
    kernels = {
        "Gaussian, sigma = 1/32": GaussianKernel(1 / 32),
        "Isolation (Voronoi), psi = 16": IsolationKernel(16, partition="voronoi"),
    }
    figure, axes = panels(2, 2)
    taus = np.arange(0.3, 0.99, 0.02)
    for (top, bottom), (title, kernel) in zip(axes.T, kernels.items(), strict=True):
        kernel.fit(X)
        for name, rows in {"sparse": X[y == 0], "dense": X[y == 1]}.items():
            cores = [np.where(kernel.cohesive_clusters(rows, tau) == 0, 0, -1) for tau in taus]
            top.plot(taus, [kernel.cohesiveness(rows, core)[0] for core in cores], label=name)
            bottom.plot(taus, [np.mean(core == 0) for core in cores])
        top.set(title=title, ylabel="cohesiveness", ylim=(0, 1.03))
        bottom.set(xlabel="tau", ylabel="share of the cluster covered", ylim=(0, 1.03))
    axes[0, 0].legend()
    return figure


def step_3() -> Figure:
    """AMI and total mass without and with step 3, at the protocol's best settings."""
    best = pd.read_csv(sets.RESULTS / "protocol.csv", index_col="set").query("method == 'MMC'")

    def scores(row: pd.Series, refine: bool) -> pd.Series:
        X, y = sets.load(row.name)
        return protocol.score_setting(
            X, y, "MMC", row["width"], tau=row["tau"], refine=refine
        ).mean()

    before, after = (best.apply(scores, axis=1, refine=refine) for refine in (False, True))
    gains = pd.DataFrame(
        {
            "gain in AMI": after["ami"] - before["ami"],
            "gain in total mass, %": 100 * (after["mass"] / before["mass"] - 1),
        }
    ).sort_values("gain in AMI")
    print(gains.round(3))
    figure, axes = plt.subplots(1, 2, figsize=(7.2, 4.4), sharey=True, layout="constrained")
    for ax, column in zip(axes, gains, strict=True):
        ax.barh(gains.index, gains[column])
        ax.set(xlabel=column)
    return figure


def sensitivity() -> Figure:
    """The best F1 for each psi over all taus, and for each tau over all psis."""
    figure, (by_psi, by_tau) = panels(2)
    for name in ("COIL20", "Pendig"):
        scores = protocol.grid(*sets.load(name), "MMC")
        by_psi.plot(scores.groupby("width").max(), "o-", label=name)
        by_tau.plot(scores.groupby("tau").max(), "o-")
    by_psi.set(xlabel="psi", ylabel="mean F1", ylim=(0, 1))
    by_psi.set_xscale("log", base=2)
    by_tau.set(xlabel="tau", ylim=(0, 1))
    by_psi.legend()
    return figure


def sample_size() -> Figure:
    """F1 against s, with psi and tau tuned again at each s."""
    studied = {
        "2Gaussians": ([25, 50, 100, 250, 1000], [8, 16, 32, 64]),
        "COIL20": ([250, 500, 1000, 1440], [64, 128, 256]),
        "USPS": ([500, 1000, 2000, 4000], [128, 256]),
    }
    figure, axes = panels(3, size=3.2)
    for ax, (name, (sizes, psis)) in zip(axes, studied.items(), strict=True):
        X, y = sets.load(name)
        scores = {}
        for size in sizes:
            psi, tau = protocol.grid(X, y, "MMC", size, psis).idxmax()
            scores[size] = protocol.score_setting(X, y, "MMC", psi, tau=tau, sample_size=size)["f1"]
        table = pd.DataFrame(scores)
        print(name, table.mean().round(3).to_dict())
        ax.errorbar(sizes, table.mean(), table.std(), fmt="o-", capsize=3)
        ax.set(title=name, xlabel="sample_size", ylabel="F1", xscale="log")
        ax.set_xticks(sizes, map(str, sizes))
        ax.minorticks_off()
    return figure


def digits_479() -> Figure:
    """Digits 4, 7 and 9, with a tenth of the sevens kept. Pictures show seed 0."""
    X, digit = sets.read("mnist10k")
    thinned = np.random.default_rng(0).random(len(X)) < 0.1
    keep = np.isin(digit, [4, 9]) | ((digit == 7) & thinned)
    X, y = minmax_scale(X[keep].astype(float)), np.unique(digit[keep], return_inverse=True)[1]
    plane = PCA(2, random_state=0).fit_transform(X)
    psi, psi_tau = protocol.grid(X, y, "MMC").idxmax()
    sigma, sigma_tau = protocol.grid(X, y, "DMC").idxmax()
    models = {
        "MMC, tuned": MMC(3, psi=int(psi), tau=psi_tau),
        "DMC, tuned": DMC(3, sigma=sigma, tau=sigma_tau),
        "MMC, defaults": MMC(3),
    }
    figure, (first, *others) = panels(4, size=2.8)
    scatter(first, plane, y, "4 (blue), 7 (orange), 9 (green)")
    for ax, (title, model) in zip(others, models.items(), strict=True):
        runs = [model.set_params(random_state=seed).fit_predict(X) for seed in sets.SEEDS]
        scatter(ax, plane, runs[0] + 3, f"{title}: F1 {np.mean([f1(y, r) for r in runs]):.2f}")
        print(ax.get_title())
    return figure


STUDIES = {
    study.__name__.replace("_", "-"): study
    for study in (clusters, cohesiveness, step_3, sensitivity, sample_size, digits_479)
}

if __name__ == "__main__":
    for name in sys.argv[1:] or STUDIES:
        STUDIES[name]().savefig(sets.ROOT / "docs" / "figures" / f"arrays-{name}.png", dpi=100)
