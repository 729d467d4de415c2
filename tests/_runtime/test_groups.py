import dask.array
import numpy as np
import pytest
from scipy import sparse

from mmc._runtime.groups import map_groups


def lazy(values):
    return dask.array.from_array(values, chunks=(1700, -1))


@pytest.mark.parametrize(
    "form", [np.asarray, sparse.csr_array, lazy, lambda X: lazy(X).map_blocks(sparse.csr_matrix)]
)
def test_group_sums_are_those_of_numpy(form):
    rng = np.random.default_rng(0)
    X, groups = rng.poisson(0.3, (9000, 7)).astype(np.uint8), rng.integers(-1, 300, 9000)
    groups[:1700] = -1  # a whole chunk is left out
    expected, weights = np.zeros((301, 7)), rng.random(300)
    np.add.at(expected, groups, X)
    found = map_groups(
        lambda sums, w: (sums @ np.eye(7)) * w[:, None], form(X), groups, weights, n_jobs=2
    )
    np.testing.assert_allclose(found, expected[:300] * weights[:, None])
