import anndata
import dask.array
import numpy as np
import pytest
from scipy import sparse

import mmc
from mmc._tissue.domains import sample


@pytest.mark.parametrize(("chunk_rows", "as_chunk"), [(137, sparse.csr_matrix), (500, np.asarray)])
def test_counts_and_embeddings_on_workers_give_the_in_memory_labels(
    small_cortex, client, monkeypatch, chunk_rows, as_chunk
):
    monkeypatch.setattr(sample, "MAX_ROWS", 600)  # so that workers label the rest
    mmc.tl.cluster(small_cortex, 4)
    counts = dask.array.from_array(small_cortex.X.toarray(), chunks=(chunk_rows, -1))
    lazy = anndata.AnnData(
        counts.map_blocks(as_chunk), obsm={"spatial": small_cortex.obsm["spatial"]}
    )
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
