"""SpatialPCA against its formulas (Shang and Zhou 2022), written out with dense matrices."""

import anndata
import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import minimize_scalar
from scipy.spatial.distance import cdist
from sklearn.decomposition import PCA

import mmc
from mmc._tissue.embedding import patches as patching
from mmc._tissue.embedding.embed import EmbeddingSettings
from mmc._tissue.embedding.field import Grid, posterior_mean
from mmc._tissue.embedding.gene_choice import PatchValues, spatial_genes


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


def logged(counts):
    totals = counts.sum(axis=1, keepdims=True)
    return np.log1p(0.4 * np.median(totals) * counts / totals)


def evened(values):
    return values / (values.var(axis=0) / values.var(axis=0).mean() + 0.01) ** 0.25


@pytest.mark.parametrize("n_axes", [2, 3])
def test_bumps_give_the_gaussian_covariance(n_axes):
    positions = np.random.default_rng(0).uniform(0, 20, (400, n_axes))
    bumps = Grid(positions, 3.0).bumps(np.arange(400)).toarray()
    np.testing.assert_allclose(bumps @ bumps.T, covariance(positions, 3.0), atol=0.015)


@pytest.mark.parametrize("source", ["counts", "embedding"])
def test_fit_matches_the_dense_formula(source):
    adata = mmc.datasets.simulated_cortex(n_obs=400, n_vars=150)
    values = logged(adata.X.toarray().astype(float))
    adata.obsm["plain"] = values
    mmc.pp.spatial_pca(adata, 4, bandwidth=250, use_rep=None if source == "counts" else "plain")
    fitted = adata.uns["X_spatialpca"]
    if source == "counts":
        values = values[:, adata.var_names.get_indexer(fitted["genes"])]
        variances = values.var(axis=0, ddof=1)
        values /= np.sqrt(variances + min(0.02, np.quantile(variances, 0.9) / 4))
    else:
        values = evened(values)

    Z, W, tau = dense_spatial_pca(values.T, covariance(adata.obsm["spatial"], 250), 4)

    # Components of nearly equal strength may turn into each other, so compare what they span.
    assert fitted["tau"] == pytest.approx(tau, rel=0.02)
    loadings = fitted["loadings"]
    np.testing.assert_allclose(loadings @ loadings.T, W @ W.T, atol=0.005)
    error = adata.obsm["X_spatialpca"] @ loadings.T - Z @ W.T
    assert np.linalg.norm(error) < 0.04 * np.linalg.norm(Z)


def test_chosen_genes_are_those_with_a_spatial_pattern():
    adata = mmc.datasets.simulated_cortex(n_obs=2000, n_vars=200)
    mmc.pp.spatial_pca(adata, 5, n_top_genes=30)
    assert adata.var.loc[adata.uns["X_spatialpca"]["genes"], "marker_of"].notna().sum() == 30


def test_patches_agree_with_the_whole_section(data_dir, monkeypatch):
    adata = anndata.read_h5ad(data_dir / "dlpfc" / "151673.h5ad")
    mmc.pp.spatial_pca(adata, key_added="whole")
    monkeypatch.setattr(patching, "MAX_WHOLE", 100)
    mmc.pp.spatial_pca(adata, key_added="patches")

    whole, patches = adata.obsm["whole"][::5], adata.obsm["patches"][::5]
    assert not np.array_equal(whole, patches)
    assert np.corrcoef(cdist(whole, whole).ravel(), cdist(patches, patches).ravel())[0, 1] > 0.99
    mmc.tl.cluster(adata, 7, use_rep="patches")
    assert mmc.metrics.ari(adata.obs["ground_truth"], adata.obs["mmc"]) > 0.52


@pytest.mark.parametrize("n_axes", [2, 3])
def test_the_field_between_spots_is_the_gaussian_process_mean(n_axes):
    rng = np.random.default_rng(0)
    points, values = rng.uniform(0, 12, (400, n_axes)), rng.normal(size=(300, 3))
    values += 2 * np.sin(points[:300, :1] / 2)
    K, M = covariance(points, 2.5), np.eye(300) - 1 / 300
    weights = np.linalg.solve(M @ K[:300, :300] @ M + np.eye(300) / 2, M @ values)
    expected = K[300:, :300] @ weights - (K[:300, :300] @ weights).mean(axis=0)
    found = posterior_mean(points[:300], values, 2.5, 2.0, points[300:], 1)
    assert np.linalg.norm(found - expected) < 0.04 * np.linalg.norm(expected)


def test_no_bandwidth_is_plain_pca(small_cortex):
    small_cortex.obsm["plain"] = values = logged(small_cortex.X[:, :50].toarray())
    mmc.pp.spatial_pca(small_cortex, 3, use_rep="plain", bandwidth=0)
    expected = PCA(3).fit_transform(evened(values))
    correlations = np.corrcoef(small_cortex.obsm["X_spatialpca"].T, expected.T)
    np.testing.assert_allclose(abs(correlations[:3, 3:]), np.eye(3), atol=1e-3)


def test_a_small_numpy_integer_does_not_overflow():
    assert 2 * EmbeddingSettings(n_comps=np.int8(100)).n_comps == 200


@pytest.mark.parametrize("container", [np.array, sparse.csc_array])
def test_genes_are_ranked_by_morans_i_within_sections(container):
    rng, section_of = np.random.default_rng(0), np.repeat([0, 1], [50, 70])
    values = rng.poisson(rng.uniform(0.3, 3, (2, 40))[section_of]).astype(np.float32)
    values[:, 0], values[:, 1] = 2 + section_of, np.arange(120) < 5  # constant, and too rare
    neighbours = [rng.integers(size, size=(size, 6)) for size in (50, 70)]
    sample = PatchValues(
        container(values), section_of, [patching.Patch(None, own, None, None) for own in neighbours]
    )
    centred = np.vstack([part - part.mean(axis=0) for part in np.split(values[:, 2:], [50])])
    around = centred[np.vstack([neighbours[0], 50 + neighbours[1]])].mean(axis=1)
    ranked = 2 + np.argsort(-(centred * around).sum(axis=0) / (centred**2).sum(axis=0))
    for count in (3, 10, 25, 40):
        assert spatial_genes(sample, count, count, 1).tolist() == sorted(ranked[:count])
