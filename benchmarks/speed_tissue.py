"""The speed and memory of the way from counts to labels, as a Markdown table.

    python benchmarks/speed_tissue.py [--banksy-python PYTHON] [NAME ...]

`section` needs a Python that has pybanksy. Run it on a quiet machine; memory is read as Linux
reports it.
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import anndata
import numpy as np
from speed_core import Rows, print_table, seconds
from tissue.sections import TRUTH, read

import mmc


def counts_to_labels(adata: anndata.AnnData, n_clusters: int | None = 7) -> None:
    mmc.settings.progress = False
    mmc.pp.spatial_pca(adata)
    mmc.tl.cluster(adata, n_clusters)


def section(banksy_python: str) -> Rows:
    script = Path(__file__).parent / "tissue" / "banksy_peer.py"
    printed = subprocess.check_output([banksy_python, script, "151673"], text=True)
    theirs = min(float(line.split()[-1]) for line in printed.splitlines())
    adata = read("151673")
    counts_to_labels(adata)
    for n_clusters in (7, None):
        ours = seconds(partial(counts_to_labels, adata, n_clusters))
        work = f"151673, counts to labels, `n_clusters={n_clusters}`"
        yield work, f"{ours:.1f} s", f"pybanksy {theirs:.1f} s", f"{theirs / ours:.1f}x as fast"


def gigabytes(field: str) -> float:
    return int(re.findall(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[0]) * 1024e-9


def measure_slide(n_cells: int) -> tuple[float, float, float]:
    """Return seconds, peak GB above the input, and ARI."""
    counts_to_labels(mmc.datasets.simulated_cortex(500))
    adata = mmc.datasets.simulated_cortex(n_cells, 300)
    Path("/proc/self/clear_refs").write_text("5")  # forget the simulation's own peak
    before = gigabytes("VmRSS")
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
    parser.add_argument("names", nargs="*", metavar="NAME", help="section, slide, start-up")
    parser.add_argument("--banksy-python", default=sys.executable)
    arguments = parser.parse_args()
    benchmarks = {
        "section": partial(section, arguments.banksy_python),
        "slide": slide,
        "start-up": start_up,
    }
    print_table(benchmarks[name]() for name in arguments.names or benchmarks)
