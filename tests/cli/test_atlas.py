"""Inputs that are kept on disk, or read by workers, against the same inputs in memory."""

import signal
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pytest

import mmc
from mmc.cli import _inputs, _shared_steps, main
from mmc.io import _disk_backed

FILES = ["a.h5ad", "b.h5ad", "c.h5ad"]


@pytest.fixture(autouse=True)
def _three_unlike_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    whole = mmc.datasets.simulated_cortex(1500, 60)
    parts = np.split(np.argsort(whole.obsm["spatial"][:, 0]), [400, 900])
    a, b, c = (whole[rows].copy() for rows in parts)
    b.X, c = b.X.toarray(), c[:, :0:-1].copy()
    scales = {"tissue_hires_scalef": 0.01, "spot_diameter_fullres": 50.0}
    c.uns["spatial"] = {"c": {"images": {"hires": np.eye(30)}, "scalefactors": scales}}
    for name, adata in zip(FILES, (a, b, c), strict=True):
        adata.write_h5ad(name)


def clustered(output, *arguments):
    assert main(["cluster", *arguments, "-k", "3", "-o", output]) == 0
    return mmc.io.read(output)


def assert_same(one, other):
    pd.testing.assert_frame_equal(one.obs, other.obs)
    np.testing.assert_allclose(one.obsm["mmc_mass"], other.obsm["mmc_mass"], atol=1e-5)
    assert (one.X != other.X).nnz == 0


@pytest.mark.filterwarnings("default::UserWarning")
def test_an_atlas_on_disk_or_on_a_cluster_gives_the_result_in_memory(cluster, monkeypatch, capsys):
    expected, warnings = clustered("memory.h5ad", *FILES), capsys.readouterr().err
    loads = []
    monkeypatch.setattr(_inputs, "_BYTES_IN_MEMORY", 100_000)  # enough for the first alone
    monkeypatch.setattr(_disk_backed, "_BYTES_PER_CHUNK", 50_000)
    with monkeypatch.context() as patch:
        load = _disk_backed._load_chunk
        patch.setattr(_disk_backed, "_load_chunk", lambda path: loads.append(path) or load(path))
        assert_same(clustered("disk.h5ad", *FILES, "--report", "disk.html"), expected)
    assert len(set(loads)) > 3
    capsys.readouterr()
    found = clustered("workers.zarr", *FILES, "--scheduler", cluster.scheduler_address)
    assert_same(found, expected)
    np.testing.assert_array_equal(found.uns["spatial"]["c"]["images"]["hires"], np.eye(30))
    assert capsys.readouterr().err == warnings != ""
    assert not list(Path().glob(".*"))


def test_one_large_file_is_opened_lazily(monkeypatch):
    expected = clustered("memory.h5ad", "a.h5ad")
    monkeypatch.setattr(_inputs, "memory_limit", lambda: 0)
    monkeypatch.setattr(anndata, "read_h5ad", None)
    assert_same(clustered("lazy.zarr", "a.h5ad"), expected)


def test_a_job_that_is_stopped_while_it_writes_leaves_nothing(monkeypatch):
    def stopped(adata, path):
        adata.write_zarr(path)
        signal.raise_signal(signal.SIGTERM)

    monkeypatch.setattr(_shared_steps, "save_anndata", stopped)
    assert main(["cluster", "a.h5ad", "-k", "2", "-o", "out.zarr"]) == 130
    assert sorted(path.name for path in Path().iterdir()) == FILES


def test_an_address_that_is_none_is_named(capsys):
    assert main(["cluster", "a.h5ad", "-o", "out.zarr", "--scheduler", "nonsense://"]) == 1
    assert "No Dask scheduler answers at nonsense://" in capsys.readouterr().err
