import numpy as np
import pytest
from sklearn.datasets import make_blobs


@pytest.fixture(scope="session")
def blobs():
    """Three separate clusters in 4 columns. The array is read-only, so no test can change it."""
    X, y = make_blobs(450, 4, centers=3, random_state=1)
    X.flags.writeable = False
    return X, y


@pytest.fixture(scope="session")
def paper_set(data_dir):
    def read(name):
        with np.load(data_dir / "arrays" / f"{name}.npz") as stored:
            return stored["X"], stored["y"]

    return read
