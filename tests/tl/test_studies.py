"""Several sections in one object: their effects, their panels, and those that nobody named."""

import anndata
import numpy as np
import pytest
from scipy import sparse

import mmc
from mmc.metrics import ari

KEY = "X_spatialpca"


@pytest.fixture(scope="module")
def halves():
    """Two sections of one simulated cortex, which share no spot."""
    whole = mmc.datasets.simulated_cortex(3000, 150)
    side = whole.obsm["spatial"][:, 0] > np.median(whole.obsm["spatial"][:, 0])
    return whole[side].copy(), whole[~side].copy()


def with_effect(adata, spread=0.4):
    """Thin each gene's counts by a factor of its own."""
    rng, changed = np.random.default_rng(0), adata.copy()
    rates = np.exp(-abs(rng.normal(0, spread, adata.n_vars)))
    changed.X = sparse.csr_matrix(rng.binomial(adata.X.toarray().astype(int), rates))
    return changed


def joined(*parts, label="section", **options):
    return anndata.concat(parts, label=label, index_unique="-", **options)


def test_shared_layers_are_not_split_and_a_layer_of_one_section_stays_there(halves):
    first, second = halves
    second = second[~second.obs["ground_truth"].isin(["L6", "WM"]).to_numpy()]
    adata = joined(first, with_effect(second, 0.7))
    mmc.pp.spatial_pca(adata, library_key="section")
    mmc.tl.cluster(adata, 7)
    obs = adata.obs
    assert ari(obs["ground_truth"], obs["mmc"]) > 0.7
    white = obs.loc[obs["ground_truth"] == "WM", "mmc"].mode()[0]
    assert (obs.loc[obs["mmc"] == white, "section"] == "0").mean() > 0.97
    usual = obs[obs["ground_truth"] == "L3"].groupby("section", observed=True)["mmc"]
    assert len({labels.mode()[0] for _, labels in usual}) == 1


@pytest.mark.parametrize("dense", [False, True], ids=["zeros", "NaN"])
def test_genes_that_a_section_never_measured_are_left_out(halves, dense):
    first, second = halves[0].copy(), halves[1][:, :90].copy()
    if dense:
        first.X, second.X = first.X.toarray(), second.X.toarray()
    inner, outer = joined(first, second), joined(first, second, join="outer")
    mmc.pp.spatial_pca(inner, library_key="section")
    with pytest.warns(UserWarning, match="share 90 of 150; '1' has 90"):
        mmc.pp.spatial_pca(outer, library_key="section")
    assert set(outer.uns[KEY]["genes"]) == set(inner.uns[KEY]["genes"])
    np.testing.assert_allclose(outer.obsm[KEY], inner.obsm[KEY], atol=0.02)


def test_sections_with_no_genes_in_common_are_refused(halves):
    adata = joined(halves[0][:, :75], halves[1][:, 75:], join="outer")
    with pytest.raises(ValueError, match="share 0 of 150"):
        mmc.pp.spatial_pca(adata, library_key="section")


def test_a_marker_that_one_section_lacks_outright_is_kept(halves):
    first, second = halves[0].copy(), halves[1].copy()
    second.X = second.X.toarray() * (np.arange(150) != 6)
    adata = joined(first, second)
    mmc.pp.spatial_pca(adata, library_key="section")
    assert "gene6" in adata.uns[KEY]["genes"]


@pytest.mark.parametrize(
    ("label", "remedy"),
    [("sample", "library_key='sample'"), ("mouse", "library_key='mouse'"), (None, "their obs")],
)
def test_domains_that_repeat_unnamed_samples_get_a_warning(halves, label, remedy):
    second = with_effect(halves[1], 2)
    second.obsm["spatial"] = second.obsm["spatial"] - [2000, 0]
    adata = anndata.concat([halves[0], second], label=label)
    mmc.pp.spatial_pca(adata)
    with pytest.warns(UserWarning, match=f"mostly repeat.*{remedy}"):
        mmc.tl.cluster(adata, 3)


def test_pieces_of_one_tissue_get_no_warning(halves):
    adata = joined(*halves, label="sample")
    adata.obs["notes"] = [[row % 2] for row in range(adata.n_obs)]
    adata.obsm["spatial"][: halves[0].n_obs, 0] += 2000
    mmc.pp.spatial_pca(adata)
    mmc.tl.cluster(adata, 7)
    assert ari(adata.obs["ground_truth"], adata.obs["mmc"]) > 0.7


def test_the_regions_of_a_spatialdata_table_are_its_sections(halves):
    adata = joined(*halves, label="piece")
    adata.uns["spatialdata_attrs"] = {"region": ["0", "1"], "region_key": "piece"}
    mmc.pp.spatial_pca(adata)
    mmc.tl.cluster(adata, 3)
    assert list(adata.uns[KEY]["sections"]) == ["0", "1"]
    assert adata.uns["mmc"]["params"]["library_key"] == "piece"


@pytest.fixture(scope="module")
def clustered_apart(halves):
    parts = [mmc.pp.spatial_pca(half, copy=True) for half in halves]
    return [mmc.tl.cluster(part, 3, copy=True) for part in parts]


@pytest.mark.parametrize("library_key", [None, "section"])
@pytest.mark.parametrize("uns_merge", [None, "same", "unique", "first", "only"])
def test_embeddings_made_apart_are_noticed_and_can_be_redone(
    clustered_apart, uns_merge, library_key
):
    adata = joined(*clustered_apart, uns_merge=uns_merge)
    with pytest.raises((KeyError, ValueError), match=r"Run (it first|mmc\.tl\.cluster again)"):
        mmc.tl.cut(adata, 2)
    with pytest.warns(UserWarning, match="do not share axes.*library_key='section'"):
        mmc.tl.cluster(adata, 3, library_key=library_key)
    mmc.pp.spatial_pca(adata, library_key="section")
    assert adata.uns[KEY]["n_obs"] == 3000


def test_layer_5_of_two_donors_is_one_domain(data_dir):
    parts = [anndata.read_h5ad(data_dir / "dlpfc" / f"{name}.h5ad") for name in (151673, 151510)]
    adata = joined(*parts)
    mmc.pp.spatial_pca(adata, library_key="section")
    mmc.tl.cluster(adata, 7)
    shares = mmc.tl.composition(adata[adata.obs["ground_truth"] == "L5"])
    assert shares.min().max() > 0.8
