import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import anndata
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.datasets import make_blobs

import mmc
from mmc.metrics import ari

KEY = "X_spatialpca"


def labels_of(adata, n_clusters=4, **options):
    return mmc.tl.cluster(adata, n_clusters, copy=True, **options).obs["mmc"].to_numpy()


def holding(points):
    return anndata.AnnData(
        obs=pd.DataFrame(index=map(str, range(points.shape[0]))), obsm={KEY: points}
    )


@pytest.fixture(scope="module")
def reference(_embedded_cortex):
    return labels_of(_embedded_cortex)


def test_fields(small_cortex):
    before = small_cortex.copy()
    small_cortex.uns["mmc_colors"] = ["red"]
    assert mmc.tl.cluster(small_cortex, 7) is None
    labels, mass = small_cortex.obs["mmc"], small_cortex.obsm["mmc_mass"]
    assert list(labels.cat.categories) == list("0123456")
    assert labels.value_counts(sort=False).is_monotonic_decreasing
    assert small_cortex.obs["mmc_confidence"].between(0, 1).all()
    assert np.mean(mass.argmax(axis=1) == labels.cat.codes) > 0.85
    assert small_cortex.uns["mmc"]["params"]["n_clusters"] == 7
    assert set(small_cortex.uns) - set(before.uns) == {"mmc", "mmc_colors"}
    assert len(set(small_cortex.uns["mmc_colors"]) - {"red"}) == 7
    assert set(small_cortex.obsm) - set(before.obsm) == {"mmc_mass", "mmc_leaf"}
    pd.testing.assert_frame_equal(
        small_cortex.obs.drop(columns=["mmc", "mmc_confidence"]), before.obs
    )
    np.testing.assert_array_equal(small_cortex.obsm[KEY], before.obsm[KEY])


def test_a_missing_embedding_is_computed_and_announced(small_cortex, reference):
    expected = small_cortex.obsm.pop(KEY)
    with pytest.warns(UserWarning, match="spatial_pca is run"):
        mmc.tl.cluster(small_cortex, 4)
    np.testing.assert_array_equal(small_cortex.obsm[KEY], expected)
    np.testing.assert_array_equal(small_cortex.obs["mmc"], reference)


def test_the_same_labels_on_any_threads(small_cortex, reference):
    with ThreadPoolExecutor(2) as pool:
        for labels in pool.map(lambda n_jobs: labels_of(small_cortex, n_jobs=n_jobs), [1, 3]):
            np.testing.assert_array_equal(labels, reference)


def test_the_same_labels_in_a_new_process(reference):
    code = (
        "import mmc; a = mmc.datasets.simulated_cortex(n_obs=900, n_vars=120);"
        "mmc.pp.spatial_pca(a); mmc.tl.cluster(a, 4); print(*a.obs['mmc'])"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout.split() == list(reference)


def test_labels_persist_in_views_backed_files_and_spatialdata(small_cortex, reference, tmp_path):
    import spatialdata

    small_cortex.write_h5ad(tmp_path / "a.h5ad")
    for adata in (small_cortex[:], anndata.read_h5ad(tmp_path / "a.h5ad", backed="r")):
        mmc.tl.cluster(adata, 4)
        np.testing.assert_array_equal(adata.obs["mmc"], reference)
    assert "mmc" not in small_cortex.obs
    small_cortex.obs.index = ["spot"] * small_cortex.n_obs
    table = spatialdata.models.TableModel.parse(small_cortex)
    data = spatialdata.SpatialData(tables={"spots": table})
    mmc.tl.cluster(data, 4, table_key="spots")
    np.testing.assert_array_equal(data["spots"].obs["mmc"], reference)


def test_embedding_type_and_position_units_do_not_matter(small_cortex, reference):
    points = np.asfortranarray(small_cortex.obsm[KEY].astype(np.float64))
    small_cortex.obsm["frame"] = pd.DataFrame(points, index=small_cortex.obs_names)
    small_cortex.obsm["spatial"] = small_cortex.obsm["spatial"].astype(float) * 1e-6 + 5
    np.testing.assert_array_equal(labels_of(small_cortex, use_rep="frame"), reference)


def test_the_embeddings_positions_are_used_when_there_are_no_others(small_cortex, reference):
    small_cortex.obsm["xy"] = small_cortex.obsm.pop("spatial")
    mmc.pp.spatial_pca(small_cortex, spatial_key="xy")
    np.testing.assert_array_equal(labels_of(small_cortex), reference)


def test_sections_that_do_not_fit_the_embedding_get_a_warning(small_cortex):
    both = anndata.concat([small_cortex] * 2, label="section", index_unique="-")
    with pytest.warns(UserWarning, match="do not share axes"):
        mmc.tl.cluster(both, 2, library_key="section")
    both.obsm["spatial"][900:] += 10_000
    mmc.pp.spatial_pca(both, library_key="section")
    del both.obs["section"]
    with pytest.warns(UserWarning, match="no longer in obs"):
        mmc.tl.cluster(both, 2)


def test_a_setting_beyond_the_machines_memory_is_refused(small_cortex, monkeypatch):
    monkeypatch.setattr("mmc._runtime.memory.memory_limit", lambda: 1e8)
    with pytest.raises(ValueError, match=r"psi=900.*limit is 0\.1 GB"):
        mmc.tl.cluster(small_cortex, 7, psi=900)


def test_no_spots(small_cortex):
    with pytest.raises(ValueError, match="no spots"):
        mmc.tl.cluster(small_cortex[:0])


def test_without_smoothing_positions_are_not_used(small_cortex):
    unsmoothed = labels_of(small_cortex, smooth=False)
    del small_cortex.obsm["spatial"]
    np.testing.assert_array_equal(labels_of(small_cortex), unsmoothed)


@pytest.mark.parametrize(("method", "width"), [("mmc", {"psi": 16}), ("dmc", {"sigma": 0.5})])
def test_a_given_width_and_tau_are_one_plain_run(small_cortex, method, width):
    labels = labels_of(small_cortex, method=method, tau=0.9, smooth=False, **width)
    model = getattr(mmc.core, method.upper())(4, tau=0.9, scale=None, **width)
    assert ari(model.fit_predict(small_cortex.obsm[KEY]), labels) == 1


@pytest.mark.parametrize("method", ["mmc", "dmc"])
@pytest.mark.parametrize("n_blobs", [3, 12])
def test_the_number_of_clear_clusters_is_found(n_blobs, method):
    points, truth = make_blobs(900, 10, centers=n_blobs, random_state=0)
    adata = holding(points)
    mmc.tl.cluster(adata, method=method)
    scores = adata.uns["mmc"]["scores"]
    assert (
        scores["n_clusters"][scores["score"].argmax()] == adata.uns["mmc"]["n_clusters"] == n_blobs
    )
    assert ari(truth, adata.obs["mmc"]) > 0.99


def test_a_wide_sparse_embedding():
    points, truth = make_blobs(300, 200, centers=3, center_box=(0, 3), random_state=0)
    assert ari(truth, labels_of(holding(sparse.csr_array(points * (points > 2))), 3)) == 1


@pytest.mark.filterwarnings("ignore:There is no spatial structure")
@pytest.mark.parametrize(("n_rows", "n_clusters"), [(5, 5), (30, 7), (70, 8), (200, 1), (400, 25)])
def test_exactly_the_number_asked_for_even_in_noise(n_rows, n_clusters):
    rng = np.random.default_rng(n_rows)
    adata = holding(rng.normal(size=(n_rows, 3)))
    adata.obsm["spatial"] = rng.random((n_rows, 2))
    mmc.tl.cluster(adata, n_clusters)
    assert adata.obs["mmc"].nunique() == adata.obsm["mmc_mass"].shape[1] == n_clusters


def test_a_few_wild_spots_are_no_domain():
    points, _ = make_blobs([500, 500], 5, random_state=0)
    points[:3] += 60
    assert pd.Series(labels_of(holding(points), 3)).value_counts().min() >= 10


def test_a_domain_of_three_in_a_thousand_is_found_on_a_large_slide():
    rng = np.random.default_rng(0)
    xy = rng.random((100_000, 2))
    is_small = np.linalg.norm(xy - 0.3, axis=1) < 0.031
    points = 3 * np.eye(10)[(5 * xy[:, 0]).astype(int)] + rng.normal(size=(100_000, 10)) / 2
    points[:, 9] = points[:, 9] / 5 + 3 * is_small  # distinct, but no further out than the rest
    adata = holding(points)
    adata.obsm["spatial"] = xy
    truth = np.where(is_small, 5, (5 * xy[:, 0]).astype(int))
    assert mmc.metrics.f1(truth, labels_of(adata, 6)) > 0.97


def test_a_domain_of_one_percent_is_found_beyond_the_sample():
    points, truth = make_blobs([9900] * 4 + [400], 10, cluster_std=2, random_state=0)
    assert mmc.metrics.f1(truth, labels_of(holding(points), 5)) > 0.98


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"use_rep": "X_umap"}, "Present: 'spatial', 'X_spatialpca'"),
        ({"spatial_key": "xy"}, "'xy' is not in obsm"),
        ({"library_key": "slide"}, "'slide' is not in obs"),
        ({"n_clusters": 0}, "n_clusters must be"),
        ({"n_clusters": 901}, "900 distinct"),
        ({"method": "kmeans"}, "method must be"),
        ({"sigma": 1.0}, "has no `sigma`"),
        ({"psi": 5000}, "psi=900 or less"),
        ({"psi": 4, "tau": 0.01, "n_clusters": 7}, "Use a higher value"),
        ({"restrict_to": "ground_truth"}, "restrict_to must be"),
        ({"restrict_to": ("ground_truth", ["L9"])}, "Choose among those"),
        ({"key_added": KEY}, "would be lost"),
    ],
)
def test_bad_input_is_explained_and_changes_nothing(small_cortex, options, message):
    before = repr(small_cortex)
    with pytest.raises((ValueError, KeyError), match=message):
        mmc.tl.cluster(small_cortex, **options)
    assert repr(small_cortex) == before


def test_an_interrupt_in_the_last_step_leaves_the_object_as_it_was(small_cortex, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("mmc._tissue.domains.find.leaf_hierarchy", interrupt)
    del small_cortex.obsm[KEY], small_cortex.uns[KEY]
    before = repr(small_cortex)
    with pytest.raises(KeyboardInterrupt):
        mmc.tl.cluster(small_cortex, 3)
    assert repr(small_cortex) == before
