import anndata
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.spatial.distance import pdist

import mmc

KEY = "X_spatialpca"


def embedded(adata, **options):
    return mmc.pp.spatial_pca(adata, copy=True, **options).obsm[KEY]


def likeness(first, second):
    return np.corrcoef(pdist(first), pdist(second))[0, 1]


def test_only_its_own_fields_change():
    adata = mmc.datasets.simulated_cortex(n_obs=300, n_vars=80)
    before = adata.copy()
    assert mmc.pp.spatial_pca(adata, 5) is None
    assert adata.obsm[KEY].shape == (300, 5)
    assert adata.uns[KEY]["loadings"].shape == (len(adata.uns[KEY]["genes"]), 5)
    assert (adata.X != before.X).nnz == 0
    pd.testing.assert_frame_equal(adata.obs, before.obs)
    pd.testing.assert_frame_equal(adata.var, before.var)
    assert KEY in mmc.pp.spatial_pca(before, copy=True).obsm
    assert KEY not in before.obsm


@pytest.mark.parametrize(
    "convert",
    [
        lambda X: X.toarray(),
        lambda X: np.asfortranarray(X.toarray().astype(np.uint16)),
        sparse.csc_matrix,
        lambda X: sparse.csr_array(X, dtype=np.int64),
    ],
)
def test_any_container_of_counts_gives_the_same_embedding(small_cortex, convert):
    small_cortex.layers["counts"] = convert(small_cortex.X)
    small_cortex.X = None
    result = embedded(small_cortex, layer="counts", n_jobs=1)
    np.testing.assert_allclose(result, small_cortex.obsm[KEY], atol=1e-3)


def test_backed_files_views_and_repeated_names(small_cortex, tmp_path):
    expected = small_cortex.obsm.pop(KEY)
    small_cortex.write_h5ad(tmp_path / "a.h5ad")
    backed = anndata.read_h5ad(tmp_path / "a.h5ad", backed="r")
    view = small_cortex[:]
    repeated = small_cortex.copy()
    repeated.var.index = ["gene"] * repeated.n_vars
    for adata in (backed, view, repeated):
        mmc.pp.spatial_pca(adata)
        np.testing.assert_allclose(adata.obsm[KEY], expected, atol=1e-3)
    assert KEY not in small_cortex.obsm


def test_empty_genes_change_nothing_and_empty_spots_are_kept(small_cortex):
    counts = np.hstack([small_cortex.X.toarray(), np.zeros((small_cortex.n_obs, 5))])
    adata = anndata.AnnData(counts, obsm={"spatial": small_cortex.obsm["spatial"]})
    np.testing.assert_allclose(embedded(adata), small_cortex.obsm[KEY], atol=1e-3)
    adata.X[::100] = 0
    assert likeness(embedded(adata), small_cortex.obsm[KEY]) > 0.97


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix])
def test_technical_genes_and_masked_ones_take_no_part(small_cortex, form):
    names = ["MT-CO1", "mt-Nd1", "MT.ATP6", "Blank-12", "NegControlProbe_00042", "BLANK_0006"]
    gradient = np.random.default_rng(0).poisson(
        small_cortex.obsm["spatial"][:, :1].clip(0) / 30, (900, 6)
    )
    adata = anndata.AnnData(form(np.hstack([small_cortex.X.toarray(), gradient])))
    adata.var_names = ["MT1A", "MTOR", "NEGR1", *small_cortex.var_names[3:], *names]
    adata.obsm["spatial"], adata.var["keep"] = small_cortex.obsm["spatial"], np.arange(126) < 120
    for mask_var in ("auto", "keep", adata.var["keep"].to_numpy()):
        assert likeness(embedded(adata, mask_var=mask_var), small_cortex.obsm[KEY]) > 0.9999
    assert likeness(embedded(adata, mask_var=None), small_cortex.obsm[KEY]) < 0.95


def test_fractional_counts_are_still_counts(small_cortex):
    small_cortex.X = small_cortex.X * 3.7
    mmc.pp.spatial_pca(small_cortex)
    assert small_cortex.uns[KEY]["input"] == "counts"


@pytest.mark.parametrize("kind", ["logged", "scaled"])
def test_normalised_values_are_recognised_and_only_standardised(small_cortex, kind, monkeypatch):
    counts = small_cortex.X.toarray()
    values = np.log1p(100 * counts / counts.sum(axis=1, keepdims=True))
    standard = (values - values.mean(axis=0)) / values.std(axis=0, ddof=1)
    small_cortex.X = values if kind == "logged" else standard
    with pytest.warns(UserWarning, match=f"looks {kind}.*`layer`"):
        mmc.pp.spatial_pca(small_cortex, 3, layer="X")
    used = small_cortex.var_names.get_indexer(small_cortex.uns[KEY]["genes"])
    given = small_cortex.X[:, used]
    small_cortex.obsm["standard"] = given / np.sqrt(given.var(axis=0, ddof=1) + 0.02)
    monkeypatch.setattr("mmc._tissue.embedding.model._evening_spreads", np.ones_like)
    length = small_cortex.uns[KEY]["bandwidth"][0]
    expected = embedded(small_cortex, n_comps=3, use_rep="standard", bandwidth=length)
    np.testing.assert_allclose(small_cortex.obsm[KEY], expected, atol=1e-2)


@pytest.mark.filterwarnings("ignore:There is no spatial structure")
@pytest.mark.parametrize(("n_obs", "n_vars"), [(500, 30), (500, 8), (12, 100)])
def test_small_panels_and_few_spots(n_obs, n_vars):
    result = embedded(mmc.datasets.simulated_cortex(n_obs=n_obs, n_vars=n_vars))
    assert np.isfinite(result).all()
    assert result.shape[1] <= min(20, n_vars, n_obs)
    assert result[:, 0].std() > 0


@pytest.mark.parametrize(
    "move",
    [
        lambda xy: xy * 1e-6,
        lambda xy: xy + 1e9,
        lambda xy: xy @ [[0.6, -0.8], [0.8, 0.6]],
        lambda xy: np.column_stack([xy, np.zeros(len(xy))]) @ np.linalg.qr(np.vander([1, 2, 3]))[0],
        lambda xy: pd.DataFrame(xy.astype(str), columns=["x", "y"]).to_numpy(),
    ],
)
def test_units_shifts_and_rotations_do_not_matter(small_cortex, move):
    small_cortex.obsm["spatial"] = move(small_cortex.obsm["spatial"].astype(float))
    assert likeness(embedded(small_cortex), small_cortex.obsm[KEY]) > 0.99


def test_a_distant_piece_of_tissue_changes_nothing_but_its_own_edge(small_cortex):
    positions = small_cortex.obsm["spatial"].astype(float)
    positions[positions[:, 0] > np.median(positions[:, 0]), 0] += 1e10
    small_cortex.obsm["spatial"] = positions
    assert likeness(embedded(small_cortex), small_cortex.obsm[KEY]) > 0.95


def test_sections_are_smoothed_apart_and_lose_their_own_gene_effects(small_cortex):
    other = small_cortex.copy()
    other.X = other.X.toarray() * np.random.default_rng(0).integers(1, 3, other.n_vars)
    other.obsm["spatial"] = -other.obsm["spatial"] - 1e5
    both = anndata.concat([small_cortex, other], label="section", index_unique="-")
    uncorrected = np.subtract(*np.split(embedded(both), 2)).mean(axis=0)
    both.obsm["spatial"][900:] = 0.5 * small_cortex.obsm["spatial"]  # overlaid, in another unit
    first, second = np.split(embedded(both, library_key="section"), 2)
    assert np.linalg.norm((first - second).mean(axis=0)) < 0.08 * np.linalg.norm(uncorrected)
    assert likeness(first, second) > 0.96


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_comps": 0}, "n_comps must be"),
        ({"bandwidth": -1}, "bandwidth must be"),
        ({"bandwidth": 0.1}, "unit of the positions"),
        ({"bandwidth": 1e9}, "dwarfs every section"),
        ({"mask_var": [0, 1]}, "True or False for each of the 120 genes"),
        ({"mask_var": [False] * 120}, "leaves no genes"),
        ({"key_added": "notes"}, "holds something else"),
        ({"layer": "nan"}, "NaN or infinite values in 1 of 900 rows"),
        ({"layer": "zero"}, "No gene"),
        ({"layer": "absent"}, "Present: 'nan', 'zero'"),
        ({"layer": "zero", "use_rep": KEY}, "not both"),
        ({"use_rep": "same"}, "same values"),
        ({"spatial_key": "same"}, "same position"),
        ({"library_key": "name"}, "column of sections"),
        ({"key_added": "spatial"}, "overwrite the positions"),
    ],
)
def test_bad_input_is_explained_and_changes_nothing(small_cortex, options, message):
    small_cortex.layers["nan"] = small_cortex.X.toarray().astype(float)
    small_cortex.layers["nan"][3, 4] = np.nan
    small_cortex.layers["zero"] = np.zeros(small_cortex.shape)
    small_cortex.obsm["same"] = np.ones((900, 2))
    small_cortex.uns["notes"] = {"stain": "H&E"}
    small_cortex.obs["name"] = small_cortex.obs_names
    before = small_cortex.obsm[KEY]
    with pytest.raises((ValueError, KeyError), match=message):
        mmc.pp.spatial_pca(small_cortex, **options)
    assert small_cortex.obsm[KEY] is before
