import matplotlib.pyplot as plt
import pytest

import mmc


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture
def cortex():
    """True layers from L1 at the top to WM, and a copy of them under shuffled numbers."""
    adata = mmc.datasets.simulated_cortex(900, 100)
    adata.obs["found"] = (
        adata.obs["ground_truth"]
        .cat.rename_categories(list("3052641"))
        .cat.reorder_categories(list("0123456"))
    )
    return adata


@pytest.fixture(scope="session")
def _clustered():
    adata = mmc.datasets.simulated_cortex(900, 200)
    mmc.pp.spatial_pca(adata)
    mmc.tl.cluster(adata, key_added="auto")
    mmc.tl.cluster(adata, 5)
    return adata


@pytest.fixture
def clustered(_clustered):
    return _clustered.copy()
