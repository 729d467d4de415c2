"""The speed and memory of mmc.core beside its peers, as a Markdown table.

    python benchmarks/speed_core.py [--shrink 10] [NAME ...]

`ikpykit` needs that package, and `release` an earlier checkout in ../release, or its `src` in
MMC_RELEASE. `scale-up` also saves docs/figures/scale-up.png. Run it on a quiet machine;
 peak memory is read as Linux reports it.
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from arrays import imitations
from scipy import sparse
from sklearn.cluster import KMeans
from sklearn.datasets import make_blobs
from timing import Rows, print_table, printed_by, seconds

from mmc import settings
from mmc._runtime.blocks import sum_rows
from mmc.core import DMC, MMC, IsolationKernel
from mmc.core._isolation import IsolationCells
from mmc.metrics import ari

RELEASE = os.environ.get("MMC_RELEASE", str(Path(__file__).parents[2] / "release" / "src"))
FIGURE = Path(__file__).parents[1] / "docs" / "figures" / "scale-up.png"


def warm_up() -> None:
    settings.progress = False
    X = np.random.default_rng(0).random((300, 2))
    MMC(3, psi=4).fit(np.tile(X, (200, 1)))
    DMC(3).fit(X)
    IsolationKernel().fit_transform(X)


def blobs(n_rows: int, spread: float = 1) -> tuple[np.ndarray, np.ndarray]:
    X, y = make_blobs(n_rows, 20, centers=7, cluster_std=spread, random_state=0)
    return X.astype(np.float32), y


def against_ikpykit(shrink: int) -> Rows:
    from ikpykit import IsoKernel

    X, _ = blobs(100_000 // shrink)
    for partition, method in (("voronoi", "anne"), ("hypersphere", "inne")):
        peer = IsoKernel(method, n_estimators=200, max_samples=16, random_state=0)
        peer.fit_transform(X[:100])
        theirs = seconds(partial(peer.fit_transform, X), 1)
        ours = seconds(partial(IsolationKernel(16, partition=partition).fit_transform, X))
        work = f"`IsolationKernel.fit_transform`, {len(X):,} x 20, {partition}"
        yield work, f"{ours:.2f} s", f"ikpykit {theirs:.1f} s", f"{theirs / ours:.0f}x faster"


def against_kmeans(shrink: int) -> Rows:
    for title, spread in (("separate", 1), ("overlapping", 6)):
        X, y = blobs(1_000_000 // shrink, spread)
        model, peer = MMC(7, psi=16), KMeans(7, n_init=10, random_state=0)
        ours, theirs = seconds(partial(model.fit, X)), seconds(partial(peer.fit, X), 1)
        yield (
            f"`MMC(7, psi=16).fit`, {len(X):,} x 20, {title} blobs",
            f"{ours:.2f} s, ARI {ari(y, model.labels_):.2f}",
            f"`KMeans(7, n_init=10)` {theirs:.2f} s, ARI {ari(y, peer.labels_):.2f}",
            f"{theirs / ours:.1f}x as fast",
        )


def against_matrix_product(shrink: int) -> Rows:
    rng = np.random.default_rng(0)
    square = rng.random((3000, 3000), np.float32)
    limit = 2 * 3000**3 / seconds(lambda: square @ square) / 1e9
    cases = [(100_000, 20, 16), (100_000, 2, 16), (100_000, 20, 2), (10_000, 20, 1024)]
    for n_rows, n_columns, psi in [*cases, (20_000, 50, 16), (20_000, 784, 16)]:
        X = rng.random((max(n_rows // shrink, psi), n_columns), np.float32)
        took = seconds_to_find_cells(X, psi)
        rate = 2 * X.size * 200 * psi / took / 1e9
        yield (
            f"finding cells, {len(X):,} x {n_columns}, psi {psi}",
            f"{took:.2f} s, {rate:.0f} GFLOP/s",
            f"float32 matrix product {limit:.0f} GFLOP/s",
            f"{rate / limit:.0%}",
        )
    X = sparse.random(20_000 // shrink, 5000, 0.01, "csr", np.float32, rng)
    ours, dense = seconds_to_find_cells(X, 16), seconds_to_find_cells(X.toarray(), 16, 1)
    work = f"finding cells, {X.shape[0]:,} x 5,000, 1% non-zero"
    yield (
        work,
        f"{ours:.2f} s",
        f"the same rows dense {dense:.2f} s",
        f"{dense / ours:.1f}x as fast",
    )


def seconds_to_find_cells(X: np.ndarray, psi: int, repeats: int = 3) -> float:
    kernel = IsolationCells.draw(X, psi, 200, "hypersphere", np.random.default_rng(0))
    kernel.features(X[:10])
    return seconds(lambda: sum_rows(len, kernel.lazy_features(X)), repeats)


def fit_and_measure(model: MMC | DMC, n_rows: int) -> tuple[float, float, float]:
    """Return seconds, the process's peak GB with the data included, and ARI."""
    warm_up()
    X, y = imitations.scale_up(n_rows)
    took = seconds(partial(model.fit, X), 1)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    return took, peak, ari(y[::7], model.labels_[::7])


def in_new_process(model: MMC | DMC, n_rows: int) -> tuple[float, float, float]:
    # Forked from a small server, a worker does not inherit this process's peak.
    with ProcessPoolExecutor(1, get_context("forkserver")) as pool:
        return pool.submit(fit_and_measure, model, n_rows).result()


def scale_up(shrink: int) -> Rows:
    import matplotlib.pyplot as plt

    sizes = [1500 * 10**power for power in range(5) if 10**power * shrink <= 10**4]
    models = {
        "MMC(3)": MMC(3),
        "MMC(3, psi=16, tau=0.5)": MMC(3, psi=16, tau=0.5),
        "DMC(3)": DMC(3),
    }
    figure, (by_time, by_memory) = plt.subplots(1, 2, figsize=(8, 3.4), layout="constrained")
    for title, model in models.items():
        runs = [in_new_process(model, n) for n in sizes[: 4 if isinstance(model, DMC) else None]]
        times, peaks, scores = zip(*runs, strict=True)
        by_time.loglog(sizes[: len(runs)], times, "o-", label=title)
        by_memory.semilogx(sizes[: len(runs)], peaks, "o-")
        yield (
            f"`{title}.fit`, {sizes[len(runs) - 1]:,} x 2",
            f"{times[-1]:.1f} s, peak {peaks[-1]:.2f} GB, ARI {scores[-1]:.2f}",
            f"a tenth of the rows {times[-2]:.1f} s, {peaks[-2]:.2f} GB",
            f"{times[-1] / times[-2]:.1f}x the time, {peaks[-1] / peaks[-2]:.1f}x the memory",
        )
    by_time.set(xlabel="rows", ylabel="seconds")
    by_memory.set(xlabel="rows", ylabel="peak GB, data included", ylim=(0, None))
    by_time.legend(fontsize=8)
    figure.savefig(FIGURE, dpi=110)


def first_call(shrink: int) -> Rows:
    code = "import numpy, mmc.core; mmc.core.MMC().fit(numpy.random.default_rng(0).random((99, 5)))"
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        run = partial(subprocess.run, [sys.executable, "-c", code], env=environment, check=True)
        cold, warm = seconds(run, 1), seconds(run, 1)
    work = "first-ever `MMC().fit`, with import and compilation"
    yield work, f"{cold:.1f} s", f"a second process {warm:.1f} s", f"{cold - warm:.1f} s extra"


def against_release(shrink: int) -> Rows:
    if not Path(RELEASE, "mmc").is_dir():
        raise SystemExit(f"{RELEASE} holds no mmc. Check a release out there.")
    for title, spread in (("separate", 1), ("overlapping", 5)):
        code = (
            "import mmc.core, timing; from sklearn.datasets import make_blobs\n"
            f"X = make_blobs({100_000 // shrink}, 20, centers=7, cluster_std={spread}, "
            "random_state=0)[0]\n"
            "mmc.core.MMC().fit(X); print(timing.seconds(lambda: mmc.core.MMC().fit(X), 7))"
        )
        ours, theirs = (printed_by(code, source)[0] for source in (None, RELEASE))
        work = f"`MMC().fit`, {100_000 // shrink:,} x 20, {title} blobs"
        yield (
            work,
            f"{ours:.2f} s",
            f"that release {theirs:.2f} s",
            f"{ours / theirs:.2f} of the time",
        )


BENCHMARKS = {
    "ikpykit": against_ikpykit,
    "kmeans": against_kmeans,
    "cells": against_matrix_product,
    "release": against_release,
    "scale-up": scale_up,
    "first-call": first_call,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(BENCHMARKS))
    parser.add_argument("--shrink", type=int, default=1, help="divide the rows by this, up to 100")
    arguments = parser.parse_args()
    chosen = [BENCHMARKS[name] for name in arguments.names or BENCHMARKS]
    warm_up()
    print_table(benchmark(arguments.shrink) for benchmark in chosen)


if __name__ == "__main__":
    main()
