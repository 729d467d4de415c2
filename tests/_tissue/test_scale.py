"""The scale, on simulated tissue whose answer is known."""

import anndata
import numpy as np
import pytest
from scipy import sparse
from scipy.ndimage import gaussian_filter

import mmc
from mmc.metrics import ari

KEY = "X_spatialpca"


def stripes(width, side=48, depth=2.0, seed=0):
    """Stripes of three kinds, `width` spots wide, each with ten markers of its own."""
    xy = np.indices((side, side)).reshape(2, -1).T.astype(float)
    kind = (xy[:, 0] // width % 3).astype(int)
    rates = depth * (1 + (kind[:, None] == np.arange(60) // 10))
    counts = sparse.csr_matrix(np.random.default_rng(seed).poisson(rates))
    return anndata.AnnData(counts, obsm={"spatial": xy}), kind


def in_bins(adata, n_a_side):
    counts, n_bins = adata.X.toarray(), n_a_side**2
    shared = np.random.default_rng(0).multinomial(counts, np.full(n_bins, 1 / n_bins))
    offsets = np.indices((n_a_side, n_a_side)).reshape(2, -1).T / n_a_side
    xy = (adata.obsm["spatial"][:, None] + offsets).reshape(-1, 2)
    X = sparse.csr_matrix(shared.transpose(0, 2, 1).reshape(len(xy), -1))
    return anndata.AnnData(X, obsm={"spatial": xy})


def length_of(adata):
    mmc.pp.spatial_pca(adata)
    return adata.uns[KEY]["bandwidth"][0]


def test_wider_structures_get_a_longer_length():
    thin, middling, wide = (length_of(stripes(width)[0]) for width in (2, 6, 16))
    assert thin == 0 < middling < 0.7 * wide < 16


def test_clear_structure_of_every_size_shortens_the_length_and_layers_do_not(monkeypatch):
    adata, kind = stripes(40, side=120)
    rng = np.random.default_rng(0)
    noise = rng.normal(size=(adata.n_obs, 3))
    blobs = sum(
        width**1.3 * gaussian_filter(rng.normal(size=(120, 120, 3)), (width, width, 0), mode="wrap")
        for width in (1, 2, 4, 8, 16, 32)
    )
    adata.obsm["layers"] = 2 * np.eye(3)[kind] + noise
    adata.obsm["glands"] = 2 * blobs.reshape(-1, 3) + noise

    def lengths():
        for name in ("layers", "glands"):
            mmc.pp.spatial_pca(adata, use_rep=name)
            yield adata.uns[KEY]["bandwidth"][0]

    layered, glandular = lengths()
    monkeypatch.setattr("mmc._tissue.scale._MOST_NOISY_POOLS", np.inf)
    unlimited = list(lengths())
    assert layered == pytest.approx(unlimited[0], rel=0.1)
    assert 0 < glandular < 0.75 * unlimited[1]


def test_stripes_two_spots_wide_are_neither_smoothed_nor_voted_away():
    adata, kind = stripes(2, depth=5)
    mmc.pp.spatial_pca(adata)
    mmc.tl.cluster(adata, 3)
    assert ari(kind, adata.obs["mmc"]) > 0.97


def test_cutting_spots_into_bins_changes_neither_the_length_nor_the_domains():
    adata, kind = stripes(16, depth=0.5)
    bins = in_bins(adata, 5)
    assert length_of(bins) == pytest.approx(length_of(adata), rel=0.25)
    assert bins.uns[KEY]["neighbourhood"][0] > 500
    mmc.tl.cluster(bins, 3)
    assert ari(kind.repeat(25), bins.obs["mmc"]) > 0.9
    assert bins.obsm["mmc_mass"].shape == (bins.n_obs, 3)

    thinned = bins[::25].copy()  # its stored scale no longer fits
    mmc.tl.cluster(thinned, 3)
    assert len(np.unique(thinned.obs["mmc_confidence"])) > 200
    assert ari(kind, thinned.obs["mmc"]) > 0.9


def test_pooled_dask_counts_in_any_order_give_the_labels_of_memory():
    import dask.array

    bins = in_bins(stripes(12, side=36, depth=0.5)[0], 4)
    bins = bins[np.random.default_rng(0).permutation(bins.n_obs)].copy()
    lazy = bins.copy()
    lazy.X = dask.array.from_array(bins.X.toarray(), chunks=(3000, -1)).map_blocks(
        sparse.csr_matrix
    )
    for adata in (bins, lazy):
        mmc.pp.spatial_pca(adata)
    assert bins.uns[KEY]["neighbourhood"][0] > 200
    lazy.obsm[KEY] = dask.array.from_array(lazy.obsm[KEY], chunks=(5000, -1))
    for adata in (bins, lazy):
        mmc.tl.cluster(adata, 3)
    assert list(lazy.obs["mmc"]) == list(bins.obs["mmc"])


def test_the_stored_bandwidth_can_be_given_back(small_cortex):
    before, stored = small_cortex.obsm[KEY], small_cortex.uns[KEY]
    mmc.pp.spatial_pca(small_cortex, bandwidth=stored["bandwidth"][0])
    np.testing.assert_allclose(small_cortex.obsm[KEY], before, atol=1e-4)
    assert small_cortex.uns[KEY]["neighbourhood"] == pytest.approx(stored["neighbourhood"], rel=0.3)


@pytest.mark.parametrize("seed", range(4))
def test_shuffled_positions_are_announced_and_give_no_confidence(small_cortex, seed):
    mmc.tl.cluster(small_cortex, 4, key_added="real")
    small_cortex.obsm["spatial"] = np.random.default_rng(seed).permutation(
        small_cortex.obsm["spatial"]
    )
    small_cortex.obsm["foreign"] = small_cortex.obsm[KEY][:, :10]
    with pytest.warns(UserWarning, match="no spatial structure"):
        mmc.tl.cluster(small_cortex, 4, use_rep="foreign")
    with pytest.warns(UserWarning, match="no spatial structure"):
        mmc.pp.spatial_pca(small_cortex)
    with pytest.warns(UserWarning, match="no spatial structure"):
        mmc.tl.cluster(small_cortex, 4)
    sure = small_cortex.obs[["mmc_confidence", "real_confidence"]].mean()
    assert sure["mmc_confidence"] < 0.6 * sure["real_confidence"]
