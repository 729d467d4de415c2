"""The speed and memory of the way from counts to labels, as a Markdown table.

    python benchmarks/speed_tissue.py [--banksy-python PYTHON] [--release SRC] [NAME ...]

`section` needs a Python that has pybanksy, and `release` the `src` folder of an earlier checkout.
Run it on a quiet machine; memory is read as Linux reports it.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
from sklearn.decomposition import TruncatedSVD
from timing import Rows, gigabytes, print_table, printed_by, reset_peak, seconds
from tissue.scenarios import tiled
from tissue.sections import DATA, TRUTH, read

import mmc

HERE = Path(__file__).parent


def counts_to_labels(
    adata: anndata.AnnData, n_clusters: int | None = 7, library_key: str | None = None
) -> None:
    mmc.settings.progress = False
    mmc.pp.spatial_pca(adata, library_key=library_key)
    mmc.tl.cluster(adata, n_clusters)


def section(banksy_python: str) -> Rows:
    script = HERE / "tissue" / "banksy_peer.py"
    printed = subprocess.check_output([banksy_python, script, "151673"], text=True)
    theirs = min(float(line.split()[-1]) for line in printed.splitlines())
    adata = read("151673")
    counts_to_labels(adata)
    for n_clusters in (7, None):
        ours = seconds(partial(counts_to_labels, adata, n_clusters))
        work = f"151673, counts to labels, `n_clusters={n_clusters}`"
        yield work, f"{ours:.1f} s", f"pybanksy {theirs:.1f} s", f"{theirs / ours:.1f}x as fast"


def measure_slide(n_cells: int) -> tuple[float, float, float]:
    """Return seconds, peak GB above the input, and ARI."""
    counts_to_labels(mmc.datasets.simulated_cortex(40_000, 50))
    adata = mmc.datasets.simulated_cortex(n_cells, 300)
    before = reset_peak()
    took = seconds(partial(counts_to_labels, adata), 1)
    return took, gigabytes("VmHWM") - before, mmc.metrics.ari(adata.obs[TRUTH], adata.obs["mmc"])


def slide() -> Rows:
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        small, large = pool.map(measure_slide, [100_000, 1_000_000])
    yield (
        "1,000,000 simulated cells x 300 genes, counts to labels",
        "{:.1f} s, {:.2f} GB above the input, ARI {:.2f}".format(*large),
        "100,000 cells: {:.1f} s, {:.2f} GB, ARI {:.2f}".format(*small),
        "{:.1f}x the time, {:.1f}x the memory".format(*np.divide(large, small)),
    )


def measure_section() -> float:
    adata = read("151673")
    counts_to_labels(adata)
    return seconds(partial(counts_to_labels, adata), 5)


def release(source: str) -> Rows:
    def run(call: str, path: str | None) -> np.ndarray:
        return printed_by(f"from speed_tissue import *; print(*np.ravel({call}))", path)

    ours, theirs = (run("measure_section()", path)[0] for path in (None, source))
    work = "151673, against the first release"
    yield work, f"{ours:.2f} s", f"{theirs:.2f} s", f"{ours / theirs:.2f} of the time"
    ours, theirs = (run("measure_slide(1_000_000)", path) for path in (None, source))
    yield (
        "1,000,000 simulated cells, against the first release",
        *("{:.1f} s, {:.2f} GB".format(*figures) for figures in (ours, theirs)),
        "{:.2f} of the time, {:.2f} of the memory".format(*ours / theirs),
    )


def bins() -> Rows:
    kidney = anndata.read_h5ad(DATA / "slides" / "visium_hd_kidney_8um_250x250.h5ad")
    counts_to_labels(kidney)
    adata = tiled(kidney, 4)
    ours = seconds(partial(counts_to_labels, adata))
    theirs = seconds(partial(TruncatedSVD(20, random_state=0).fit_transform, adata.X))
    work = "1,000,000 bins of 8 µm x 5,435 genes (a kidney, tiled), counts to labels"
    yield (
        work,
        f"{ours:.1f} s",
        f"`TruncatedSVD(20)` {theirs:.1f} s",
        f"{ours / theirs:.2f} of the time",
    )


def study() -> Rows:
    def measure(n_sections: int) -> float:
        parts = [mmc.datasets.simulated_cortex(2000, 200)] * n_sections
        adata = anndata.concat(parts, label="section", index_unique="-")
        return seconds(partial(counts_to_labels, adata, library_key="section"), 1)

    _, few, many = map(measure, (2, 20, 200))
    work = "200 simulated sections of 2,000 spots, counts to labels"
    yield work, f"{many:.1f} s", f"20 sections {few:.1f} s", f"{many / few:.1f}x the time"
    adata = mmc.datasets.simulated_cortex(1_000_000, 300)
    reference = adata[::100].copy()
    took = seconds(partial(mmc.tl.transfer, adata, reference, key=TRUTH, key_added="new"), 1)
    right = (adata.obs["new"] == adata.obs[TRUTH]).mean()
    yield "`transfer` to 1,000,000 simulated cells", f"{took:.1f} s", "", f"{right:.0%} right"


def steps() -> Rows:
    """What follows a clustering of a million cells, against that clustering."""
    small, adata = (mmc.datasets.simulated_cortex(n, 300) for n in (40_000, 1_000_000))
    for one in (small, adata):
        mmc.pp.spatial_pca(one)
        mmc.tl.cluster(one, 7)
        one.obs["part"] = pd.cut(one.obsm["spatial"][:, 0], 8, labels=list("abcdefgh"))
        one.obs["group"] = pd.Categorical.from_codes(one.obs["part"].cat.codes % 2, ["a", "b"])
    theirs = seconds(partial(mmc.tl.cluster, adata, 7))
    compare = partial(mmc.tl.compare, groupby="group", library_key="part")
    for name, step in {
        "markers": mmc.tl.markers,
        "regions": mmc.tl.regions,
        "distance": partial(mmc.tl.distance, to="0"),
        "depth": partial(mmc.tl.depth, top="L1", bottom="WM", key=TRUTH),
        "trends": partial(mmc.tl.trends, along="depth"),
        "contacts": mmc.tl.contacts,
        "enrichment": partial(mmc.tl.enrichment, of=TRUTH),
        "compare": compare,
        'compare(what="sizes")': partial(compare, what="sizes"),
    }.items():
        step(small)
        ours = seconds(partial(step, adata))
        work, ratio = f"`{name}` on 1,000,000 simulated cells", f"{ours / theirs:.2f} of the time"
        yield work, f"{ours:.2f} s", f"`cluster` {theirs:.2f} s", ratio


def marks() -> Rows:
    """The first call describes the tissue, and later ones with other marks reuse that."""
    mmc.tl.annotate(marked(mmc.datasets.simulated_cortex(40_000, 50), 0), "marks")
    slides = {"151673": read("151673")}
    slides["1,000,000 simulated cells"] = mmc.datasets.simulated_cortex(1_000_000, 300)
    for name, adata in slides.items():
        mmc.pp.spatial_pca(adata)
        first, *later = (
            seconds(partial(mmc.tl.annotate, marked(adata, seed), "marks"), 1) for seed in range(4)
        )
        theirs = seconds(partial(mmc.tl.cluster, adata, 7))
        yield (
            f"`annotate` again, with new marks, on {name}",
            f"{min(later):.2f} s; the first call {first:.2f} s",
            f"`cluster` {theirs:.2f} s",
            f"{min(later) / theirs:.2f} of the time",
        )


def marked(adata: anndata.AnnData, seed: int) -> anndata.AnnData:
    is_marked = np.random.default_rng(seed).random(adata.n_obs) < 400 / adata.n_obs
    adata.obs["marks"] = adata.obs[TRUTH].where(is_marked)
    return adata


def many() -> Rows:
    adata = read("151508")
    counts_to_labels(adata)
    for count in (500, 1000):
        took = seconds(partial(mmc.tl.cluster, adata, count, n_jobs=1), 1)
        yield f"151508, embedding to {count:,} domains on one thread", f"{took:.0f} s", "", ""


def start_up() -> Rows:
    def run(code: str, repeats: int = 3, **environment: str) -> float:
        command = [sys.executable, "-c", code]
        return seconds(
            lambda: subprocess.check_call(command, env=os.environ | environment), repeats
        )

    theirs = run("import scanpy")
    for code in ("import mmc", "import mmc.tl"):
        ours = run(code)
        yield (
            f"`{code}`",
            f"{ours:.2f} s",
            f"`import scanpy` {theirs:.2f} s",
            f"{ours / theirs:.0%}",
        )
    job = (
        "import mmc; a = mmc.datasets.simulated_cortex(); mmc.pp.spatial_pca(a); mmc.tl.cluster(a)"
    )
    with tempfile.TemporaryDirectory() as cache:
        cold, warm = (run(job, 1, NUMBA_CACHE_DIR=cache) for _ in range(2))
    work = "first-ever run from counts to labels, with compilation"
    yield work, f"{cold:.1f} s", f"a second process {warm:.1f} s", f"{cold - warm:.1f} s extra"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "names",
        nargs="*",
        metavar="NAME",
        help="section, slide, bins, study, steps, marks, many, release, start-up",
    )
    parser.add_argument("--banksy-python", default=sys.executable)
    parser.add_argument("--release", default="../release/src")
    arguments = parser.parse_args()
    benchmarks = {
        "section": partial(section, arguments.banksy_python),
        "slide": slide,
        "bins": bins,
        "study": study,
        "steps": steps,
        "marks": marks,
        "many": many,
        "release": partial(release, arguments.release),
        "start-up": start_up,
    }
    print_table(benchmarks[name]() for name in arguments.names or benchmarks)
