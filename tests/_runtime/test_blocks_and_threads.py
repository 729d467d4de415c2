import signal
import threading
import time

import numpy as np
import pytest
from scipy import sparse

from mmc._runtime.blocks import Lazy, map_rows, sum_rows, take_rows
from mmc._runtime.parallel import parallel_map


@pytest.mark.parametrize("n_jobs", [1, 3])
@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array])
def test_blocks_cover_every_row_once_and_in_order(layout, n_jobs):
    X, weights = np.arange(300).reshape(100, 3), np.arange(100)
    rows = Lazy(layout(X), lambda block: 2 * block)
    options = {"n_jobs": n_jobs, "block_rows": 7}
    totals, seen = map_rows(lambda block, w: (block.sum(axis=1), w), rows, weights, **options)
    np.testing.assert_array_equal(totals, 2 * X.sum(axis=1))
    np.testing.assert_array_equal(seen, weights)
    weighted = sum_rows(lambda block, w: w @ block, rows, weights, **options)
    np.testing.assert_array_equal(weighted, 2 * weights @ X)
    assert (take_rows(rows, np.array([5, 2])) != layout(2 * X[[5, 2]])).sum() == 0


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_ctrl_c_drops_the_work_that_has_not_started(n_jobs):
    started = []

    def work(item):
        started.append(item)
        if item == 3:
            signal.raise_signal(signal.SIGINT)
        time.sleep(0.01)

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            parallel_map(work, range(1000), n_jobs)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert len(started) < 20
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("mmc")]
