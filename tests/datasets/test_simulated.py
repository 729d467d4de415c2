import numpy as np
import pytest
from scipy.spatial import KDTree
from sklearn.cluster import KMeans
from sklearn.decomposition import PCA

from mmc.datasets import simulated_cortex
from mmc.metrics import ari


@pytest.mark.parametrize(("n_obs", "n_vars"), [(7, 7), (401, 30), (9000, 300)])
def test_sparse_counts_of_the_size_asked(n_obs, n_vars):
    adata = simulated_cortex(n_obs, n_vars)
    assert adata.shape == (n_obs, n_vars)
    assert adata.X.format == "csr"
    assert (adata.X.data > 0).all()
    assert (adata.X.data % 1 == 0).all()
    assert np.isfinite(adata.obsm["spatial"]).all()


def test_the_seed_decides_the_counts():
    first, again, other = (simulated_cortex(100, 20, random_state=seed).X for seed in [1, 1, 2])
    assert (first != again).nnz == 0
    assert (first != other).nnz > 0


def test_layers_are_unequal_and_markers_peak_in_theirs():
    adata = simulated_cortex()
    sizes = adata.obs["ground_truth"].value_counts()
    assert sizes.max() > 3 * sizes.min() > 0
    means = adata.to_df().groupby(adata.obs["ground_truth"], observed=True).mean()
    markers = adata.var["marker_of"].dropna().astype(str)
    assert (means.idxmax()[markers.index] == markers).mean() > 0.9


def test_the_layers_need_the_coordinates():
    adata = simulated_cortex()
    pcs = PCA(15, random_state=0).fit_transform(np.log1p(adata.X.toarray()))
    _, neighbours = KDTree(adata.obsm["spatial"]).query(adata.obsm["spatial"], 19)
    alone, smoothed = (
        ari(adata.obs["ground_truth"], KMeans(7, n_init=3, random_state=0).fit_predict(values))
        for values in [pcs, pcs[neighbours].mean(axis=1)]
    )
    assert alone < 0.3
    assert smoothed > 0.6


@pytest.mark.parametrize("size", [{"n_obs": 0}, {"n_vars": 3}, {"n_obs": 1e4}])
def test_unusable_sizes(size):
    with pytest.raises(ValueError, match="integer of 7 or more"):
        simulated_cortex(**size)
