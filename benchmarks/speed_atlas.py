"""What the client does and holds while two Dask workers cluster an atlas, as a Markdown table.

    python benchmarks/speed_atlas.py [NAME ...] [--millions N]

The scheduler runs in the client's process, as with `Client()`, and counts as the client.
"""

import argparse
import os
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path

import anndata
import dask
import dask.array
import numpy as np
import pandas as pd
import psutil
from distributed import Client, wait
from scipy import sparse
from timing import Rows, gigabytes, print_table, reset_peak
from tissue.scenarios import tiled
from tissue.sections import TRUTH, read

import mmc

MEMORY_A_WORKER = "8GB"


@cache
def slide() -> anndata.AnnData:
    return tiled(read("merfish_hypothalamus_19"), 4)


def counts_of(number: int) -> sparse.csr_matrix:
    """Each section is the slide with a tenth of its counts changed, so that no two are alike."""
    X = slide().X.astype(np.float32)
    X.data[number % 10 :: 10] += 1 + number // 10 % 2
    return X


def atlas(n_sections: int, folder: Path) -> anndata.AnnData:
    """Twenty files of counts serve any number of sections, and are read again for every pass."""
    one, like = slide(), sparse.csr_matrix((0, 0), dtype=np.float32)
    for number in range(min(n_sections, 20)):
        sparse.save_npz(folder / f"{number}.npz", counts_of(number), compressed=False)
    chunks = [dask.delayed(sparse.load_npz)(folder / f"{i % 20}.npz") for i in range(n_sections)]
    X = dask.array.concatenate([dask.array.from_delayed(c, one.shape, meta=like) for c in chunks])
    section = np.repeat(np.arange(n_sections, dtype=np.int16), one.n_obs)
    obs = pd.DataFrame(
        {
            "section": pd.Categorical.from_codes(section, [f"s{i}" for i in range(n_sections)]),
            TRUTH: np.tile(one.obs[TRUTH].cat.codes, n_sections),
        },
        index=pd.Index(np.arange(len(section)).astype(str).astype(object)),
    )
    xy = np.tile(one.obsm["spatial"], (n_sections, 1))
    return anndata.AnnData(X, obs, one.var, obsm={"spatial": xy})


def to_labels(adata: anndata.AnnData, lazy: bool, library_key: str | None = "section") -> None:
    mmc.pp.spatial_pca(adata, library_key=library_key, lazy=lazy)
    mmc.tl.cluster(adata, 8, lazy=lazy)


@contextmanager
def workers() -> Iterator[tuple[Client, Path]]:
    """Yield a cluster on which all loops are compiled and loaded, and a scratch folder."""
    mmc.settings.progress = False
    options = {"threads_per_worker": 1, "memory_limit": MEMORY_A_WORKER, "dashboard_address": None}
    with (
        Client(n_workers=2, host="127.0.0.1", **options) as client,
        tempfile.TemporaryDirectory() as folder,
    ):
        to_labels(atlas(2, Path(folder)), lazy=True)
        yield client, Path(folder)


def measured(client: Client, work: Callable[[], object], n_cells: int) -> tuple[str, str, str]:
    """Return the time, the client's share of all CPU time, and its extra memory."""
    processes = [psutil.Process(pid) for pid in client.run(os.getpid).values()]

    def cpu() -> np.ndarray:
        return np.array([sum(p.cpu_times()[:2]) for p in (psutil.Process(), *processes)])

    before, used, start = reset_peak(), cpu(), time.perf_counter()
    work()
    used, extra = cpu() - used, gigabytes("VmHWM") - before
    return (
        f"{time.perf_counter() - start:.0f} s",
        f"{used[0] / used.sum():.0%} of {used.sum():.0f} s",
        f"{extra:.2f} GB, {extra / n_cells * 1e6:.3f} for each million cells",
    )


def study() -> Rows:
    with workers() as (client, folder):
        adata = atlas(40, folder)
        adata.X = adata.X.persist()
        wait(adata.X)
        run = partial(measured, client, n_cells=adata.n_obs)
        yield "counts to labels, `lazy=True`", *run(partial(to_labels, adata, True))
        adata.obs["marks"] = adata.obs["mmc"].where(np.arange(adata.n_obs) % 9973 == 0)
        yield "`annotate`, `lazy=True`", *run(partial(mmc.tl.annotate, adata, "marks", lazy=True))
        yield "`markers`", *run(partial(mmc.tl.markers, adata))
        reference = read("merfish_hypothalamus_19")
        transfer = partial(mmc.tl.transfer, adata, reference, key=TRUTH, key_added="new")
        yield "`transfer`", *run(transfer)
        on_workers, adata.X = adata.obs["mmc"], adata.X.compute()
    adata.obsm, start = {"spatial": adata.obsm["spatial"]}, time.perf_counter()
    to_labels(adata, False)
    agreement = mmc.metrics.ari(on_workers, adata.obs["mmc"])
    took = f"{time.perf_counter() - start:.0f} s"
    yield f"the same in memory: ARI {agreement:.3f} with the labels on Dask", took, "", ""


def large(millions: float) -> Rows:
    with workers() as (client, folder):
        adata = atlas(round(millions * 1e6 / slide().n_obs), folder)
        figures = measured(client, partial(to_labels, adata, True), adata.n_obs)
        peaks = sum(client.run(gigabytes, "VmHWM").values())
        score = mmc.metrics.ari(adata.obs[TRUTH][::97], adata.obs["mmc"][::97])
        work = (
            f"{adata.n_obs:,} cells, counts on disk: ARI {score:.2f}, {peaks:.1f} GB on the workers"
        )
        yield work, *figures
        adata.X = None
        save = partial(mmc.io.write_zarr, adata, folder / "atlas.zarr")
        yield "`write_zarr` of that result", *measured(client, save, adata.n_obs)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help="study, large")
    parser.add_argument("--millions", type=float, default=30.1, help="of cells, for `large`")
    arguments = parser.parse_args()
    benchmarks = {"study": study, "large": partial(large, arguments.millions)}
    headings = "work", "time", "the client's CPU time", "the client's extra memory"
    print_table((benchmarks[name]() for name in arguments.names or benchmarks), headings)
