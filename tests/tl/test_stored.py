"""Results on disk, and in the hands of other scverse tools."""

from pathlib import Path

import anndata
import numpy as np
import pytest
from sklearn.neighbors import kneighbors_graph

import mmc

# Written by release 0.1.0 from simulated data. Never write it again: users hold such files.
FORMAT_1 = Path(__file__).parent / "format_1.h5ad"
# Five domains, named "A" to "E" with E and D merged, and then cut to 3. Never write it again.
FORMAT_2 = Path(__file__).parent / "format_2.h5ad"


@pytest.mark.parametrize("suffix", ["h5ad", "zarr"])
def test_results_survive_saving(small_cortex, tmp_path, suffix):
    mmc.tl.cluster(small_cortex)
    mmc.tl.cluster(small_cortex, 2, restrict_to=("mmc", ["0"]), random_state=None)
    getattr(small_cortex, f"write_{suffix}")(tmp_path / f"a.{suffix}")
    loaded = getattr(anndata, f"read_{suffix}")(tmp_path / f"a.{suffix}")
    for key in ("mmc", "mmc_R", "X_spatialpca"):
        np.testing.assert_equal(loaded.uns[key], small_cortex.uns[key])
    for adata in (loaded, small_cortex):
        mmc.tl.cut(adata, 3)
    assert list(loaded.obs["mmc"]) == list(small_cortex.obs["mmc"])
    np.testing.assert_array_equal(loaded.obsm["mmc_mass"], small_cortex.obsm["mmc_mass"])


def test_format_1_still_opens_whole():
    import matplotlib.pyplot as plt

    adata = anndata.read_h5ad(FORMAT_1)
    for plot in ("domains", "mass", "confidence", "hierarchy", "n_clusters"):
        axes = np.ravel(getattr(mmc.pl, plot)(adata, show=False))
        assert all(ax.has_data() for ax in axes)
    plt.close("all")
    mmc.tl.cut(adata, 3, key_added="now")
    assert list(adata.obs["now"]) == list(adata.obs["three"])
    mmc.tl.cut(adata, adata.obs["mmc_R"].nunique(), key="mmc_R", key_added="now")
    assert mmc.metrics.ari(adata.obs["mmc_R"], adata.obs["now"]) == 1


def test_format_1_can_be_named_and_then_subset():
    adata = anndata.read_h5ad(FORMAT_1)
    mass, number = adata.obsm["mmc_mass"].copy(), adata.obs["mmc"].nunique()
    with pytest.raises(ValueError, match="format 1 was subset"):
        mmc.tl.cut(adata[::-1], 2)
    mmc.tl.rename(adata, {"0": "largest"})
    turned = adata[::-1]
    for count in (2, number):
        mmc.tl.cut(turned, count)
    assert list(turned.obs["mmc"]) == list(adata.obs["mmc"][::-1])
    np.testing.assert_array_equal(turned.obsm["mmc_mass"], mass[::-1])


def test_format_2_still_opens_whole():
    adata = anndata.read_h5ad(FORMAT_2)
    mmc.tl.cut(adata, 4)
    assert list(adata.obs["mmc"].cat.categories) == ["A", "B", "C", "D and E"]
    mmc.tl.cut(adata, 5)
    assert list(adata.obs["mmc"]) == list(adata.obs["five"])
    np.testing.assert_array_equal(adata.obsm["mmc_mass"], adata.obsm["five_mass"])


def test_scanpy_accepts_the_labels(small_cortex):
    import scanpy as sc

    mmc.tl.cluster(small_cortex, 4)
    small_cortex.obsm["X_umap"] = small_cortex.obsm["X_spatialpca"][:, :2]
    sc.pl.umap(small_cortex, color="mmc", show=False)
    assert len(small_cortex.uns["mmc_colors"]) == 4
    sc.pp.log1p(small_cortex)
    sc.tl.rank_genes_groups(small_cortex, "mmc")
    assert small_cortex.uns["rank_genes_groups"]["names"].dtype.names == tuple("0123")


def test_squidpy_accepts_the_labels(small_cortex, sq):
    mmc.tl.cluster(small_cortex, 4)
    small_cortex.obsp["spatial_connectivities"] = kneighbors_graph(small_cortex.obsm["spatial"], 6)
    sq.gr.nhood_enrichment(small_cortex, "mmc", n_perms=20, show_progress_bar=False)
    assert (small_cortex.uns["mmc_nhood_enrichment"]["zscore"].diagonal() > 3).all()
