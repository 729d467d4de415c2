"""Real sections against their authors' labels."""

import anndata
import numpy as np
import pytest

import mmc


def score(adata, n_clusters, seed=0):
    mmc.tl.cluster(adata, n_clusters, random_state=seed)
    return mmc.metrics.ari(adata.obs["ground_truth"], adata.obs["mmc"])


@pytest.fixture(scope="module")
def section(data_dir):
    adata = anndata.read_h5ad(data_dir / "dlpfc" / "151673.h5ad")
    mmc.pp.spatial_pca(adata)
    return adata


def test_seven_layers(section):
    assert np.mean([score(section, 7, seed) for seed in range(3)]) >= 0.52


def test_the_number_of_layers_is_chosen_sensibly(section):
    assert score(section, None) >= 0.40
    chosen = section.obs["mmc"].copy()
    assert 4 <= chosen.nunique() <= 10
    mmc.tl.cluster(section, chosen.nunique())
    assert section.obs["mmc"].equals(chosen)


def test_unsure_spots_are_wrong_more_often(section):
    score(section, 7)
    obs = section.obs.dropna(subset="ground_truth")
    usual = obs.groupby("mmc", observed=True)["ground_truth"].transform(lambda x: x.mode()[0])
    wrong = usual.astype(str) != obs["ground_truth"].astype(str)
    unsure = obs["mmc_confidence"] < obs["mmc_confidence"].median()
    assert wrong[unsure].mean() > 1.5 * wrong[~unsure].mean()


def test_three_sections_share_their_layers(data_dir):
    parts = [anndata.read_h5ad(data_dir / "dlpfc" / f"15167{i}.h5ad") for i in (3, 4, 5)]
    adata = anndata.concat(parts, label="section", index_unique="-")
    mmc.pp.spatial_pca(adata, library_key="section")
    assert score(adata, 7) >= 0.55
    assert adata.uns["mmc"]["params"]["library_key"] == "section"


def test_single_cell_resolution(data_dir):
    adata = anndata.read_h5ad(data_dir / "tissues" / "osmfish_cortex.h5ad")
    mmc.pp.spatial_pca(adata)
    assert score(adata, 11) >= 0.61


@pytest.mark.parametrize(
    ("name", "least"), [("mob_st_rep12", 0.45), ("codex_spleen_balbc1_onehot", 0.55)]
)
def test_coarse_spots_and_single_cell_types(data_dir, name, least):
    adata = anndata.read_h5ad(data_dir / "organs" / f"{name}.h5ad")
    mmc.pp.spatial_pca(adata)
    assert score(adata, 4) >= least


def test_glomeruli_are_one_domain(data_dir):
    adata = anndata.read_h5ad(data_dir / "slides" / "visium_hd_kidney_8um_250x250.h5ad")
    mmc.pp.spatial_pca(adata)
    mmc.tl.cluster(adata)
    podocyte_counts = adata[:, ["PODXL", "NPHS2"]].to_df().sum(axis=1)
    by_domain = podocyte_counts.groupby(adata.obs["mmc"], observed=True).agg(["sum", "size"])
    counts, size = by_domain.loc[by_domain["sum"].idxmax()] / by_domain.sum()
    assert counts > 0.75
    assert size < 0.12


def test_the_pancreas_is_smoothed_over_a_gland_and_the_cortex_over_a_layer(section, data_dir):
    pancreas = anndata.read_h5ad(data_dir / "slides" / "xenium_human_pancreas_left.h5ad")
    mmc.pp.spatial_pca(pancreas)
    assert 25 < pancreas.uns["X_spatialpca"]["bandwidth"][0] < 80  # µm
    assert 30 < section.uns["X_spatialpca"]["neighbourhood"][0] < 50
