import anndata
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from scipy import stats

import mmc


@pytest.fixture
def study():
    adata = mmc.datasets.simulated_cortex(1600, 70)
    slide = np.random.default_rng(0).integers(4, size=1600)
    adata.obs["slide"] = [f"s{number}" for number in slide]
    adata.obs["diet"] = np.where(slide % 2, "fat", "lean")
    adata.obs.loc[adata.obs_names[:9], "ground_truth"] = None
    return adata


def test_composition_is_a_crosstab_of_sections(study):
    obs = study.obs
    table = mmc.tl.composition(study, "ground_truth", library_key="slide", groupby="diet")
    expected = pd.crosstab([obs["diet"], obs["slide"]], obs["ground_truth"], normalize="index")
    assert list(table.index) == list(expected.index)
    np.testing.assert_allclose(table, expected)
    assert mmc.tl.composition(study, "ground_truth", normalize=False).sum(axis=1).item() == 1591
    with pytest.raises(ValueError, match="one value in each section"):
        mmc.tl.composition(study, "ground_truth", groupby="diet")


def test_the_plot_draws_that_table(study):
    options = {"library_key": "slide", "groupby": "diet"}
    ax = mmc.pl.composition(study, "ground_truth", show=False, **options)
    heights = [[bar.get_height() for bar in bars] for bars in ax.containers]
    np.testing.assert_allclose(heights, mmc.tl.composition(study, "ground_truth", **options).T)
    assert [label.get_text() for label in ax.get_xticklabels()] == ["s1", "s3", "s0", "s2"]


def test_markers_are_scanpys_and_sections_are_the_replicates(study):
    before = repr(study), study.X.copy()
    table = mmc.tl.markers(study, "ground_truth", n_genes=3, library_key="slide")
    assert repr(study) == before[0]
    assert (before[1] != study.X).nnz == 0
    assert (study.var.loc[table["gene"], "marker_of"].to_numpy() == table["domain"]).mean() > 0.9

    logged = study[9:].copy()
    sc.pp.normalize_total(logged)
    sc.pp.log1p(logged)
    sc.tl.rank_genes_groups(logged, "ground_truth", method="t-test")
    theirs, ours = sc.get.rank_genes_groups_df(logged, "WM")[:3], table[table["domain"] == "WM"]
    assert list(ours["gene"]) == list(theirs["names"])
    np.testing.assert_allclose(ours["log2_fold_change"], theirs["logfoldchanges"], rtol=1e-3)

    best = ours.iloc[0]
    sides = [logged.obs["slide"], logged.obs["ground_truth"] == "WM"]
    means = logged.to_df()[best["gene"]].groupby(sides, observed=True).mean().unstack()
    expected = stats.ttest_rel(means[True], means[False], alternative="greater").pvalue
    assert best["p_value"] == pytest.approx(expected, rel=1e-2)
    assert best["sections"] == best["sections_higher"] == 4


def test_one_section_has_no_p_values_and_an_unshared_gene_is_no_marker(study):
    assert "p_value" not in mmc.tl.markers(study, "ground_truth")
    both = anndata.concat([study, study[:, :40]], join="outer", label="run", index_unique="-")
    table = mmc.tl.markers(both, "ground_truth", n_genes=None, library_key="run")
    assert set(table["gene"]) == set(study.var_names[:40])
