import os
import sys
from pathlib import Path

import pytest

import mmc

os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture(scope="session")
def data_dir():
    """The folder of real, labelled data that data/README.md describes."""
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("MMC_TEST_DATA", default))
    if not folder.is_dir():
        stop = pytest.fail if os.environ.get("CI") else pytest.skip
        stop(f"no real data in {folder}: set MMC_TEST_DATA (see data/README.md)")
    return folder


@pytest.fixture(scope="session")
def _embedded_cortex():
    adata = mmc.datasets.simulated_cortex(n_obs=900, n_vars=120)
    mmc.pp.spatial_pca(adata)
    return adata


@pytest.fixture
def small_cortex(_embedded_cortex):
    """A small simulated section with its spatial embedding, for a test to change at will."""
    return _embedded_cortex.copy()


@pytest.fixture(scope="module")
def cluster():
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        yield cluster


@pytest.fixture
def client(cluster):
    """A client of two Dask worker processes on loopback."""
    from distributed import Client

    with Client(cluster) as client:
        client.wait_for_workers(2)
        yield client


@pytest.fixture(scope="session")
def sq():
    import squidpy

    return squidpy


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
