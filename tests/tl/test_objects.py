"""Objects as users have them: transformed, with glass in them, misplaced, or opened lazily."""

import warnings

import anndata as ad
import numpy as np
import pandas as pd
import pytest
import scanpy as sc

import mmc
from mmc._anndata.columns import label_column
from mmc._anndata.counts import read_counts
from mmc._runtime.blocks import take_rows

KEY = "X_spatialpca"


def normalise(adata, **log):
    sc.pp.normalize_total(adata, target_sum=1e4)
    sc.pp.log1p(adata, **log)


def scale(adata, **options):
    adata.X = adata.X.toarray()
    sc.pp.scale(adata, **options)


def in_a_layer(adata, name="counts"):
    adata.layers["spliced"] = adata.X.multiply(adata.X > 1).tocsr()
    adata.layers[name] = adata.X.copy()
    normalise(adata)
    scale(adata, max_value=2)


def in_raw(adata):
    adata.raw = adata.copy()
    normalise(adata)
    adata._inplace_subset_var(np.arange(50))


def logged_in_raw(adata):
    normalise(adata)
    adata.raw = adata.copy()
    adata._inplace_subset_var(np.arange(50))
    scale(adata, max_value=2)


@pytest.mark.parametrize(
    ("transform", "source"),
    [
        (in_a_layer, "uses layers['counts']"),
        (lambda adata: in_a_layer(adata, "the_first_matrix"), "uses layers['the_first_matrix']"),
        (in_raw, "uses .raw"),
        (logged_in_raw, "recovered from .raw"),
        (normalise, "recovered from X"),
        (lambda adata: normalise(adata, base=2), "recovered from X"),
        (sc.pp.log1p, "recovered from X"),
        (sc.pp.normalize_total, "recovered from X"),
        (lambda adata: (normalise(adata), scale(adata)), "recovered from X"),
    ],
)
def test_a_transformed_object_gives_the_result_of_its_counts(small_cortex, transform, source):
    expected, markers = small_cortex.obsm[KEY], mmc.tl.markers(small_cortex, "ground_truth")
    small_cortex.X = small_cortex.X.astype(np.float32)
    transform(small_cortex)
    with pytest.warns(UserWarning, match="not raw counts") as said:
        mmc.pp.spatial_pca(small_cortex)
        found = mmc.tl.markers(small_cortex, "ground_truth")
    assert source in str(said[0].message)
    np.testing.assert_allclose(small_cortex.obsm[KEY], expected, atol=2e-3)
    assert list(found["gene"]) == list(markers["gene"])


@pytest.mark.parametrize("seed", range(5))
def test_counts_come_back_exactly_though_a_spot_has_no_single_one(seed):
    rng = np.random.default_rng(seed)
    counts = rng.poisson(rng.lognormal(1 + seed, 1, 40), (500, 40))
    logged = np.log1p(counts / counts.sum(axis=1, keepdims=True) * 1e4).astype(np.float32)
    found = read_counts(ad.AnnData(logged), None)
    np.testing.assert_array_equal(take_rows(found.X, np.arange(500)), counts)


@pytest.mark.parametrize("decimals", [1, 2, 7])
def test_no_counts_are_seen_in_intensities(decimals):
    values = np.random.default_rng(0).gamma(1, size=(500, 30)).round(decimals)
    assert read_counts(ad.AnnData(values), None).name == "X"


def test_a_gene_mask_applies_to_raw(small_cortex):
    in_raw(small_cortex)
    with pytest.warns(UserWarning, match=r"\.raw"):
        mmc.pp.spatial_pca(small_cortex, mask_var=np.arange(50) >= 10)
    assert set(small_cortex.uns[KEY]["genes"]) <= set(small_cortex.var_names[10:])


def test_cluster_takes_a_layer_even_after_a_first_try(small_cortex):
    expected = mmc.tl.cluster(small_cortex, 4, copy=True).obs["mmc"]
    small_cortex.layers["mine"] = small_cortex.X
    small_cortex.X = (
        np.random.default_rng(0).random(small_cortex.shape) + small_cortex.X.sqrt().toarray()
    )
    with pytest.warns(UserWarning, match="looks logged.*`layer`"):
        mmc.pp.spatial_pca(small_cortex)
    with pytest.warns(UserWarning, match="computed again"):
        mmc.tl.cluster(small_cortex, 4, layer="mine")
    assert small_cortex.obs["mmc"].equals(expected)
    mmc.tl.cluster(small_cortex, 4, layer="mine")  # now it is up to date, and nothing is said


@pytest.fixture
def with_glass(small_cortex):
    """The section with a row of glass, which has no position, after every third spot."""
    glass = small_cortex[::3].copy()
    glass.obs_names += "-glass"
    glass.obsm["spatial"] = np.full((300, 2), np.nan)
    both = ad.concat([small_cortex, glass], label="in_tissue", keys=["1", "0"])
    del both.obsm[KEY]
    return both[np.argsort(np.r_[:900, 0:900:3], kind="stable")].copy()


@pytest.mark.parametrize("how", ["in_tissue", "mask of the embedding", "mask of cluster"])
def test_rows_that_are_left_out_change_nothing_and_get_no_label(
    small_cortex, with_glass, tmp_path, how
):
    is_tissue = (with_glass.obs["in_tissue"] == "1").to_numpy()
    if how != "in_tissue":
        del with_glass.obs["in_tissue"]
    with warnings.catch_warnings(record=True, action="always") as said:
        if how == "mask of the embedding":
            mmc.pp.spatial_pca(with_glass, mask_obs=is_tissue)
        mmc.tl.cluster(with_glass, 4, mask_obs=is_tissue if how == "mask of cluster" else "auto")
    assert any("300 of 1200 rows" in str(w.message) for w in said) == (how == "in_tissue")
    mmc.tl.cluster(small_cortex, 4)
    with_glass.write_h5ad(tmp_path / "a.h5ad")
    with_glass = ad.read_h5ad(tmp_path / "a.h5ad")
    for adata in (small_cortex, with_glass):
        mmc.tl.cut(adata, 6)
        mmc.tl.rename(adata, {"0": "A", "1": "A"})
        with warnings.catch_warnings(action="ignore" if how == "in_tissue" else "error"):
            mmc.tl.cluster(adata, 2, restrict_to=("mmc", ["A"]))
    for key in ["mmc", "mmc_confidence", "mmc_R"]:
        assert list(with_glass.obs[key][is_tissue]) == list(small_cortex.obs[key])
        assert with_glass.obs[key][~is_tissue].isna().all()
    assert np.isfinite(with_glass.obsm[KEY]).all()
    assert mmc.tl.composition(with_glass).equals(mmc.tl.composition(small_cortex))
    assert len(mmc.pl.confidence(with_glass, show=False).collections[0].get_offsets()) == 900


def test_glass_takes_no_part_in_a_transfer(small_cortex, with_glass):
    options = {"key": "ground_truth", "key_added": "layer", "copy": True}
    expected = mmc.tl.transfer(small_cortex, small_cortex, **options).obs["layer"]
    reference = with_glass.copy()
    reference.obs.loc[reference.obs["in_tissue"] == "0", "ground_truth"] = np.nan
    with pytest.warns(UserWarning, match="in_tissue == 0"):
        found = mmc.tl.transfer(with_glass, reference, **options).obs["layer"]
    assert found.dropna().equals(expected)


@pytest.mark.parametrize("call", [mmc.pp.spatial_pca, mmc.tl.cluster, mmc.tl.scales])
def test_an_error_about_too_few_spots_names_the_glass(small_cortex, call):
    small_cortex.obs["in_tissue"] = np.arange(900) < 2
    with pytest.raises(ValueError, match="898 rows were left out by in_tissue"):
        call(small_cortex, 5)


def test_glass_can_be_kept(small_cortex):
    small_cortex.obs["in_tissue"] = np.arange(900) > 100
    mmc.pp.spatial_pca(small_cortex, mask_obs=None)
    mmc.tl.cluster(small_cortex, 3)
    assert small_cortex.obs["mmc"].notna().all()


def test_fields_of_view_are_not_taken_for_sections(small_cortex):
    xy = small_cortex.obsm["spatial"] - small_cortex.obsm["spatial"].min(axis=0)
    tile = xy // (0.51 * xy.max(axis=0))
    small_cortex.obs["fov"] = (tile @ [2, 1]).astype(int)
    small_cortex.obsm["spatial"] = xy - tile * 0.51 * xy.max(axis=0)
    with pytest.warns(UserWarning, match="add each field's offset"):
        mmc.pp.spatial_pca(small_cortex)
    small_cortex.obs[["CenterX_global_px", "CenterY_global_px"]] = xy
    with pytest.warns(UserWarning, match=r"adata\.obs\[\['CenterX_global_px'"):
        mmc.pp.spatial_pca(small_cortex)
    small_cortex.obsm["spatial_fov"] = xy
    for library_key in [None, "fov"]:
        with pytest.warns(UserWarning, match="pass spatial_key='spatial_fov'"):
            mmc.pp.spatial_pca(small_cortex, library_key=library_key)


def test_positions_elsewhere_are_pointed_out(small_cortex):
    small_cortex.obs[["x", "y"]] = xy = small_cortex.obsm.pop("spatial")
    with pytest.raises(KeyError, match=r"adata\.obs\[\[.+x.+y.+\]\]\.to_numpy"):
        mmc.pp.spatial_pca(small_cortex)
    small_cortex.obsm["X_spatial"] = xy
    with pytest.raises(KeyError, match="pass spatial_key='X_spatial'"):
        mmc.pp.spatial_pca(small_cortex)
    with pytest.warns(UserWarning, match="no positions are used.*spatial_key='X_spatial'"):
        mmc.tl.cluster(small_cortex, 3)


def test_a_key_that_is_typed_wins_over_the_embeddings(small_cortex):
    small_cortex.obsm["other"] = 2 * small_cortex.obsm["spatial"]
    mmc.pp.spatial_pca(small_cortex, spatial_key="other")
    for options, used in [({}, "other"), ({"spatial_key": "spatial"}, "spatial")]:
        mmc.tl.cluster(small_cortex, 3, **options)
        assert small_cortex.uns["mmc"]["params"]["spatial_key"] == used


def test_a_result_that_is_opened_lazily(small_cortex, tmp_path):
    mmc.tl.cluster(small_cortex, 4)
    small_cortex.write_zarr(tmp_path / "a.zarr")
    lazy = ad.experimental.read_lazy(tmp_path / "a.zarr")
    for plot in (mmc.pl.domains, mmc.pl.mass, mmc.pl.hierarchy, mmc.pl.layers):
        plot(lazy, show=False)
    for adata in (small_cortex, lazy):
        mmc.tl.cut(adata, 6)
    assert list(label_column(lazy, "mmc")) == list(small_cortex.obs["mmc"])


def test_labels_from_nullable_text_can_be_saved(small_cortex, tmp_path):
    reference = small_cortex.copy()
    reference.obs["layer"] = pd.array(reference.obs["ground_truth"].tolist(), "string")
    mmc.tl.transfer(small_cortex, reference, key="layer")
    small_cortex.write_h5ad(tmp_path / "a.h5ad")
    assert ad.read_h5ad(tmp_path / "a.h5ad").obs["layer"].nunique() == 7


@pytest.mark.parametrize("kind", [np.random.RandomState, np.random.default_rng, np.random.PCG64])
def test_a_generator_is_stored_as_a_seed_that_repeats_the_run(small_cortex, kind):
    first = mmc.tl.cluster(small_cortex, 4, random_state=kind(1), copy=True)
    seed = first.uns["mmc"]["params"]["random_state"]
    assert isinstance(seed, int)
    for state in (seed, kind(1)):
        mmc.tl.cluster(small_cortex, 4, random_state=state)
        np.testing.assert_array_equal(small_cortex.obsm["mmc_mass"], first.obsm["mmc_mass"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_clusters": 1001}, "n_clusters=1001 is above the limit of 1000"),
        ({"n_clusters": 901}, "n_clusters=901 is more than the 900 distinct spots"),
        ({"psi": 40_000}, "psi=40000 is above the limit"),
        ({"psi": 901}, "psi=901 is more than"),
    ],
)
def test_a_limit_is_refused_before_any_work(small_cortex, options, message):
    del small_cortex.obsm[KEY]  # computing it would warn
    with pytest.raises(ValueError, match=message):
        mmc.tl.cluster(small_cortex, **options)


def test_a_huge_n_jobs_is_only_all_cores(small_cortex):
    expected = mmc.tl.cluster(small_cortex, 3, copy=True).obs["mmc"]
    mmc.tl.cluster(small_cortex, 3, n_jobs=10**9)
    assert small_cortex.obs["mmc"].equals(expected)


@pytest.mark.filterwarnings("ignore:X is not raw counts")
@pytest.mark.parametrize("n_kept", [50, 120])
def test_flags_and_names_that_came_after_raw_still_count(small_cortex, n_kept):
    small_cortex.raw = small_cortex.copy()
    normalise(small_cortex)
    adata = small_cortex[:, :n_kept].copy()
    adata.var["mt"] = np.arange(n_kept) < 14
    if n_kept == 120:
        adata.var_names = adata.var_names.str.upper()
    mmc.pp.spatial_pca(adata)
    assert not set(adata.uns[KEY]["genes"]) & set(adata.var_names[:14])
    assert set(adata.uns[KEY]["genes"]) & set(adata.var_names[14:])


def test_a_series_is_matched_by_its_index(small_cortex):
    mask = small_cortex.obs["ground_truth"] != "WM"
    mmc.tl.cluster(small_cortex, 3, mask_obs=mask[::-1])
    assert small_cortex.obs["mmc"].notna().equals(mask)
    with pytest.raises(ValueError, match="missing for"):
        mmc.tl.cluster(small_cortex, 3, mask_obs=mask.astype("boolean").where(mask))


@pytest.mark.filterwarnings("ignore:X looks logged")  # these counts are all small
def test_a_logged_section_beside_a_raw_one_is_noticed(small_cortex):
    logged = small_cortex.copy()
    normalise(logged)
    both = ad.concat({"a": small_cortex, "b": logged}, label="section", index_unique="-")
    with pytest.warns(UserWarning, match="'a' holds counts but 'b' is logged"):
        mmc.pp.spatial_pca(both, library_key="section")
    with pytest.warns(UserWarning, match="'a' holds counts but 'b' is logged"):
        mmc.pl.domains(both, "gene0", show=False)


def test_markers_claim_no_more_than_scaled_values_can_tell(small_cortex):
    normalise(small_cortex)
    scale(small_cortex, max_value=2)
    small_cortex.var["symbol"] = [None] * 119 + ["last"]
    with pytest.warns(UserWarning, match="no fold changes"):
        table = mmc.tl.markers(small_cortex, "ground_truth", n_genes=None, gene_symbols="symbol")
    assert table[["log2_fold_change", "detected_inside"]].isna().all(axis=None)
    assert set(table["gene"]) == {*small_cortex.var_names[:119], "last"}
