import dask.array
import numpy as np
import pytest
from scipy import sparse

from mmc._runtime import partition
from mmc._runtime.blocks import Joined, Lazy, all_rows
from mmc._runtime.partition import Partition


def dense(block):
    return block.toarray() if sparse.issparse(block) else block


@pytest.mark.parametrize("seed", range(8))
def test_rows_that_are_dealt_out_and_joined_come_back_in_order(seed, monkeypatch):
    monkeypatch.setattr(partition, "_ROWS_PER_CHUNK", 17)
    rng = np.random.default_rng(seed)
    X, part_of = rng.random((60, 3)), rng.permutation(np.arange(60) % 4)
    part_of = np.sort(part_of)[::-1] if seed % 2 else part_of
    parts = Partition([np.flatnonzero(part_of == part) for part in range(4)], 2)
    on_dask = dask.array.from_array(X, chunks=(int(rng.integers(5, 40)), 2))
    in_sparse_chunks = on_dask.rechunk({1: -1}).map_blocks(sparse.csr_array)
    forms = [X, sparse.csr_array(X), on_dask, in_sparse_chunks, Lazy(-on_dask, np.negative)]
    for form in forms:
        shards = parts.split(form).map(all_rows).map(dense)
        for rows, values in zip(parts.rows, shards.gather(), strict=True):
            np.testing.assert_array_equal(values, X[rows])
        np.testing.assert_array_equal(parts.join(shards), X)
        np.testing.assert_array_equal(parts.join_lazily(shards), X)
        np.testing.assert_array_equal(parts.take(shards, np.array([9, 2, 9, 59])), X[[9, 2, 9, 59]])


def test_rows_in_memory_may_follow_rows_on_dask():
    X = np.arange(20.0)[:, None]
    parts = Partition([np.arange(12, 20), np.arange(0, 12, 2), np.arange(1, 12, 2)], 1)
    both = Joined(dask.array.from_array(X[:12], chunks=5), X[12:])
    np.testing.assert_array_equal(parts.join(parts.split(both)), X)
