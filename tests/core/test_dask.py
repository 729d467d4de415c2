"""Dask arrays give the in-memory result, on the local scheduler and on a cluster."""

import os

import dask.array as da
import numpy as np
import pytest
from scipy import sparse
from sklearn.base import clone
from sklearn.datasets import make_blobs

from mmc.core import DMC, MMC, IsolationKernel

MODELS = [MMC(4, psi=16), MMC(4, psi=16, tau=0.6), DMC(4, sigma=0.3), DMC(4, sigma=0.1, tau=0.8)]
X = make_blobs(5000, 5, centers=4, cluster_std=3, random_state=0)[0]


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_any_chunking_gives_the_in_memory_labels(model):
    expected = clone(model).fit_predict(X)
    whole = da.from_array(X, chunks=(1700, 5))
    for chunked in (
        da.from_array(X, chunks=((1, 0, 4500, 499), (2, 3))),
        whole[whole[:, 0] < np.inf],  # chunks of unknown size
        whole.map_blocks(sparse.csr_matrix),
    ):
        assert (clone(model).fit_predict(chunked) == expected).mean() >= 0.999


def test_kernel_on_dask():
    chunked = da.from_array(X, chunks=(900, 5))
    assert (IsolationKernel().fit_transform(chunked) != IsolationKernel().fit_transform(X)).nnz == 0


def test_nan_in_a_chunk_is_an_error():
    spoilt = X.copy()
    spoilt[4321, 2] = np.nan
    with pytest.raises(ValueError, match="NaN or infinity"):
        MMC(4, psi=16, scale=None).fit(da.from_array(spoilt, chunks=(1000, 5)))


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_chunks_are_read_on_the_workers_only(client, model, tmp_path):
    da.from_array(X, chunks=(1300, 5)).to_zarr(tmp_path / "x.zarr")
    client_pid = os.getpid()

    def on_a_worker(chunk):
        assert os.getpid() != client_pid
        return chunk

    stored = da.from_zarr(tmp_path / "x.zarr").map_blocks(on_a_worker, meta=X[:0])
    remote, local = clone(model).fit(stored), clone(model).fit(X)
    assert (remote.labels_ == local.labels_).mean() >= 0.999
    np.testing.assert_allclose(remote.transform(stored), local.transform(X), atol=1e-3)


def test_a_worker_dies_mid_run(client, tmp_path):
    reads = tmp_path / "reads"

    def die_on_third_read(chunk, block_id=None):
        if block_id[0] == 3:
            with reads.open("a") as log:
                print(os.getpid(), file=log)
            if len(reads.read_text().split()) == 3:
                os._exit(1)
        return chunk

    fragile = da.from_array(X, chunks=(1000, 5)).map_blocks(die_on_third_read, meta=X[:0])
    np.testing.assert_array_equal(
        MMC(4, psi=16).fit_predict(fragile), MMC(4, psi=16).fit_predict(X)
    )
    pids = reads.read_text().split()
    assert pids[2] != pids[3]  # another process took the chunk over
