"""SpatialPCA against its formulas (Shang and Zhou 2022), written out with dense matrices."""

import anndata
import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from scipy.spatial.distance import cdist

import mmc
from mmc._tissue.embedding import patches as patching
from mmc._tissue.embedding.field import grid_bumps


def covariance(positions, length):
    return np.exp(-cdist(positions, positions, "sqeuclidean") / (2 * length**2))


def dense_spatial_pca(Y, K, d):
    """Y is genes by spots."""
    m, n = Y.shape
    M = np.eye(n) - 1 / n
    mu, V = np.linalg.eigh(M @ K @ M)
    mu, B = np.maximum(mu, 0), Y @ M @ V

    def G(tau):
        return B * (tau * mu / (1 + tau * mu)) @ B.T

    def cost(log_tau):
        R = np.trace(Y @ M @ Y.T) - np.linalg.eigvalsh(G(np.exp(log_tau)))[-d:].sum()
        return d / 2 * np.log1p(np.exp(log_tau) * mu).sum() + m * (n - 1) / 2 * np.log(R)

    tau = np.exp(minimize_scalar(cost, bounds=(-10, 10)).x)
    W = np.linalg.eigh(G(tau))[1][:, ::-1][:, :d]
    # (M + K^-1 / tau)^-1, rearranged because K is all but singular.
    Z = W.T @ Y @ M @ np.linalg.solve(K @ M + np.eye(n) / tau, K)
    return (Z @ M).T, W, tau


def pearson_residuals(counts):
    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum()
    limit = np.sqrt(len(counts) / 30)
    return np.clip((counts - expected) / np.sqrt(expected + expected**2 / 10), -limit, limit)


@pytest.mark.parametrize("n_axes", [2, 3])
def test_bumps_give_the_gaussian_covariance(n_axes):
    positions = np.random.default_rng(0).uniform(0, 20, (400, n_axes))
    bumps = grid_bumps(positions, 3.0).toarray()
    np.testing.assert_allclose(bumps @ bumps.T, covariance(positions, 3.0), atol=0.015)


@pytest.mark.parametrize("source", ["counts", "embedding"])
def test_fit_matches_the_dense_formula(source):
    adata = mmc.datasets.simulated_cortex(n_obs=400, n_vars=150)
    residuals = pearson_residuals(adata.X.toarray().astype(float))
    adata.obsm["plain"] = residuals
    mmc.pp.spatial_pca(adata, 4, bandwidth=250, use_rep=None if source == "counts" else "plain")
    fitted = adata.uns["X_spatialpca"]
    if source == "counts":
        residuals = residuals[:, adata.var_names.get_indexer(fitted["genes"])]
        residuals /= residuals.std(axis=0, ddof=1)

    Z, W, tau = dense_spatial_pca(residuals.T, covariance(adata.obsm["spatial"], 250), 4)

    signs = np.sign((W * fitted["loadings"]).sum(axis=0))
    assert fitted["tau"] == pytest.approx(tau, rel=0.02)
    np.testing.assert_allclose(fitted["loadings"], W * signs, atol=0.01)
    assert np.linalg.norm(adata.obsm["X_spatialpca"] - Z * signs) < 0.03 * np.linalg.norm(Z)


def test_chosen_genes_are_those_with_a_spatial_pattern():
    adata = mmc.datasets.simulated_cortex(n_obs=2000, n_vars=200)
    mmc.pp.spatial_pca(adata, 5, n_top_genes=30)
    assert adata.var.loc[adata.uns["X_spatialpca"]["genes"], "marker_of"].notna().sum() == 30


def test_patches_agree_with_the_whole_section(data_dir, monkeypatch):
    adata = anndata.read_h5ad(data_dir / "dlpfc" / "151673.h5ad")
    mmc.pp.spatial_pca(adata, key_added="whole")
    monkeypatch.setattr(patching, "MAX_WHOLE_SPOTS", 1000)
    mmc.pp.spatial_pca(adata, key_added="patches")

    whole, patches = adata.obsm["whole"][::5], adata.obsm["patches"][::5]
    assert not np.array_equal(whole, patches)
    assert np.corrcoef(cdist(whole, whole).ravel(), cdist(patches, patches).ravel())[0, 1] > 0.99
    mmc.tl.cluster(adata, 7, use_rep="patches")
    assert mmc.metrics.ari(adata.obs["ground_truth"], adata.obs["mmc"]) > 0.52


def test_bandwidth_follows_the_spacing_and_not_the_slide():
    bandwidths = []
    for n_obs in (2000, 20_000):
        adata = mmc.datasets.simulated_cortex(n_obs=n_obs, n_vars=30)
        mmc.pp.spatial_pca(adata, 3)
        bandwidths.append(adata.uns["X_spatialpca"]["bandwidth"][0])
    assert bandwidths[1] == pytest.approx(bandwidths[0], rel=0.05)
