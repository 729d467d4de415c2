import anndata
import dask.array
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import mmc
from mmc._tissue import tiles
from mmc._tissue.domains import sample
from mmc._tissue.space import Section


def on_dask(adata, chunk_rows):
    lazy = adata.copy()
    lazy.X = dask.array.from_array(adata.X.toarray(), (chunk_rows, -1)).map_blocks(
        sparse.csr_matrix
    )
    return lazy


@pytest.fixture
def study(monkeypatch):
    """Shuffled rows, some of them glass, in a section of two tiles and one of one."""
    monkeypatch.setattr(sample, "MAX_ROWS", 600)
    monkeypatch.setattr(tiles, "MOST_SPOTS", 1500)
    whole = mmc.datasets.simulated_cortex(2400, 60)
    parts = [whole, whole[np.argsort(whole.obsm["spatial"][:, 0])[:700]]]
    adata = anndata.concat(parts, label="section", index_unique="-")
    adata = adata[np.random.default_rng(0).permutation(3100)].copy()
    adata.obs["kept"] = np.arange(3100) % 50 > 0
    adata.obs["marks"] = adata.obs["ground_truth"].where(np.arange(3100) % 50 == 7)
    return adata


def label(adata, **options):
    # This bandwidth makes pools in the larger section.
    mmc.pp.spatial_pca(adata, library_key="section", mask_obs="kept", bandwidth=1600, **options)
    mmc.tl.cluster(adata, 3, **options)
    mmc.tl.annotate(adata, "marks", correct="mmc", **options)


def test_lazy_results_are_those_in_memory_and_outlive_a_worker(study, client, tmp_path):
    lazy = on_dask(study, 1100)
    label(study)
    label(lazy, lazy=True)
    client.restart_workers([next(iter(client.nthreads()))])
    saved = anndata.read_zarr(mmc.io.write_zarr(lazy, tmp_path / "study.zarr"))
    for key in ("X_spatialpca", "mmc_mass", "annotation_mass"):
        assert isinstance(lazy.obsm[key], dask.array.Array)
        np.testing.assert_allclose(saved.obsm[key], study.obsm[key], atol=1e-5)
    assert (saved.X != study.X).nnz == 0
    pd.testing.assert_frame_equal(lazy.obs, study.obs)
    pd.testing.assert_frame_equal(mmc.tl.markers(lazy), mmc.tl.markers(study), atol=1e-4)


def test_the_client_searches_for_no_neighbours_among_all_spots(study, client, monkeypatch):
    def refuse(*_):
        raise AssertionError("this belongs on a worker")

    lazy, reference = on_dask(study, 1600), mmc.datasets.simulated_cortex(600, 60)
    mmc.tl.transfer(study, reference, key="ground_truth", key_added="new", library_key="section")
    monkeypatch.setattr(Section, "nearest_to_all", refuse)
    mmc.tl.transfer(lazy, reference, key="ground_truth", key_added="new", library_key="section")
    pd.testing.assert_series_equal(lazy.obs["new"], study.obs["new"])
    lazy.obsm["given"] = np.log1p(study.X[:, :30].toarray())
    mmc.tl.cluster(lazy, 2, use_rep="given", library_key="section")
    assert isinstance(lazy.obsm["mmc_mass"], np.ndarray)


def test_write_zarr_replaces_only_what_it_may(small_cortex, tmp_path):
    path = mmc.io.write_zarr(small_cortex, tmp_path / "a.zarr")
    with pytest.raises(FileExistsError):
        mmc.io.write_zarr(small_cortex, path)
    small_cortex.obsm["lost"] = dask.array.ones((900, 2)).map_blocks(np.linalg.inv, dtype=float)
    with pytest.raises(np.linalg.LinAlgError):
        mmc.io.write_zarr(small_cortex, path, overwrite=True)
    assert "lost" not in anndata.read_zarr(path).obsm
    assert list(tmp_path.iterdir()) == [path]
    (tmp_path / "mine.zarr").mkdir()
    with pytest.raises(ValueError, match="other files"):
        mmc.io.write_zarr(small_cortex, tmp_path / "mine.zarr", overwrite=True)


def test_dense_counts_and_embeddings_on_dask_give_the_in_memory_labels(small_cortex, monkeypatch):
    chunk_rows = 500
    monkeypatch.setattr(sample, "MAX_ROWS", 600)  # so that workers label the rest
    mmc.tl.cluster(small_cortex, 4)
    counts = dask.array.from_array(small_cortex.X.toarray(), chunks=(chunk_rows, -1))
    lazy = anndata.AnnData(counts, obsm={"spatial": small_cortex.obsm["spatial"]})
    mmc.pp.spatial_pca(lazy)
    np.testing.assert_allclose(
        lazy.obsm["X_spatialpca"], small_cortex.obsm["X_spatialpca"], atol=1e-4
    )
    lazy.obsm["remote"] = dask.array.from_array(lazy.obsm["X_spatialpca"], chunks=(chunk_rows, 7))
    mmc.tl.cluster(lazy, 4, use_rep="remote")
    assert np.mean(lazy.obs["mmc"].to_numpy() == small_cortex.obs["mmc"].to_numpy()) >= 0.999
    mmc.tl.cluster(lazy, 2, use_rep="remote", restrict_to=("mmc", ["0"]))
    assert lazy.obs["mmc_R"].nunique() == 5


def test_nan_in_a_lazy_embedding_is_an_error(small_cortex):
    points = small_cortex.obsm["X_spatialpca"].copy()
    points[5, 0] = np.nan
    small_cortex.obsm["remote"] = dask.array.from_array(points, chunks=200)
    with pytest.raises(ValueError, match="NaN"):
        mmc.tl.cluster(small_cortex, 4, use_rep="remote")
