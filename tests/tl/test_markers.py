import anndata
import dask.array
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from scipy import sparse, stats

import mmc


@pytest.fixture
def study():
    adata = mmc.datasets.simulated_cortex(1600, 70)
    slide = np.random.default_rng(0).integers(4, size=1600)
    adata.obs["slide"] = [f"s{number}" for number in slide]
    adata.obs["diet"] = np.where(slide % 2, "fat", "lean")
    adata.obs.loc[adata.obs_names[:9], "ground_truth"] = None
    return adata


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


def plainly(adata, key, domain, section_of):
    """The table's columns for one domain, from a dense matrix and SciPy's tests."""
    X, inside = adata.X.toarray().astype(float), (adata.obs[key] == domain).to_numpy()
    logged = np.log1p(X / X.sum(axis=1, keepdims=True) * np.median(X.sum(axis=1)))
    pairs = [
        (logged[inside & (section_of == s)], logged[~inside & (section_of == s)])
        for s in np.unique(section_of)
    ]
    gaps = np.array([a.mean(0) - b.mean(0) for a, b in pairs if min(len(a), len(b)) >= 10])
    table = {
        "log2_fold_change": np.log2(
            np.expm1(logged[inside].mean(axis=0)) / np.expm1(logged[~inside].mean(axis=0))
        ),
        "detected_inside": (X[inside] > 0).mean(axis=0),
        "detected_outside": (X[~inside] > 0).mean(axis=0),
    }
    if len(pairs) == 1:
        table["score"] = stats.ttest_ind(*pairs[0], equal_var=False).statistic
    else:
        p_values = stats.ttest_1samp(gaps, 0, alternative="greater").pvalue
        table |= {"sections": len(gaps), "sections_higher": (gaps > 0).sum(axis=0)}
        table |= {"p_value": p_values, "p_adjusted": stats.false_discovery_control(p_values)}
    return pd.DataFrame(table, adata.var_names)


@pytest.mark.parametrize("form", [sparse.csr_matrix, np.asarray, "dask"])
@pytest.mark.parametrize("n_sections", [1, 40])
def test_every_figure_is_that_of_all_spots(form, n_sections):
    rng = np.random.default_rng(0)
    domain = rng.choice(4, 40_000, p=[0.96, 0.02, 0.01, 0.01])
    counts = rng.poisson(rng.gamma(2, 1, (4, 12))[domain]).astype(np.float32)
    adata = anndata.AnnData(sparse.csr_matrix(counts))
    section_of = np.arange(adata.n_obs) % n_sections
    adata.obs["region"], adata.obs["slide"] = pd.Categorical(domain), pd.Categorical(section_of)
    expected = {number: plainly(adata, "region", number, section_of) for number in range(4)}
    adata.X = dask.array.from_array(counts, (9000, -1)) if form == "dask" else form(counts)
    found = mmc.tl.markers(adata, "region", n_genes=None, library_key="slide")
    for number, table in expected.items():
        own = found[found["domain"] == number].set_index("gene")
        assert own["score"].is_monotonic_decreasing
        np.testing.assert_allclose(own.loc[table.index, table.columns], table, 2e-4, 1e-5)
    if n_sections > 1:  # the rule of ten spots takes some sections and leaves others
        assert 5 < expected[3]["sections"].iloc[0] < 35


def test_a_gene_of_one_donor_marks_no_domain(study):
    is_first = (study.obs["slide"] == "s0").to_numpy()
    # The first donor gave nearly all of the white matter.
    study = study[
        is_first | (study.obs["ground_truth"] != "WM") | (np.arange(1600) % 9 == 0)
    ].copy()
    counts, is_first = study.X.toarray(), (study.obs["slide"] == "s0").to_numpy()
    counts[:, -1] = np.random.default_rng(0).poisson(0.3 * counts.sum(axis=1) * is_first)
    study.X, study.obs["one"] = counts, "all"
    best = mmc.tl.markers(study, "ground_truth", n_genes=3, library_key="slide")
    pooled = mmc.tl.markers(study, "ground_truth", n_genes=3, library_key="one")
    assert "gene69" in set(pooled.query("domain == 'WM'")["gene"])
    assert "gene69" not in set(best["gene"])


def test_a_domain_that_fills_its_section_is_compared_with_the_others(study):
    study.obs["slide"] = study.obs["slide"].where(study.obs["ground_truth"] != "WM", "white")
    best = mmc.tl.markers(study, "ground_truth", library_key="slide").query("domain == 'WM'")[:3]
    assert list(study.var.loc[best["gene"], "marker_of"]) == ["WM"] * 3
    assert list(best["sections"]) == [0] * 3


@pytest.mark.parametrize("base", [None, 2, 10])
def test_a_noted_base_gives_scanpys_fold_changes(study, base):
    study = study[9:].copy()
    sc.pp.normalize_total(study, target_sum=1e4)
    sc.pp.log1p(study, base=base)
    ours = mmc.tl.markers(study, "ground_truth", layer="X").query("domain == 'WM'")
    sc.tl.rank_genes_groups(study, "ground_truth", method="t-test")
    theirs = sc.get.rank_genes_groups_df(study, "WM")[:10]
    np.testing.assert_allclose(ours["log2_fold_change"], theirs["logfoldchanges"], rtol=1e-3)


def test_scaled_values_have_scores_and_no_fold_changes(study):
    study.X = stats.zscore(np.sqrt(study.X.toarray()))
    with pytest.warns(UserWarning, match="no fold changes"):
        table = mmc.tl.markers(study, "ground_truth")
    assert table["score"].gt(0).all()
    assert table[["log2_fold_change", "detected_inside"]].isna().all(axis=None)


def test_what_is_not_biology_marks_nothing(study):
    study.var_names = ["MT-CO1", "Blank-1", *study.var_names[2:]]
    study.var["mt"] = np.arange(70) == 2
    assert set(mmc.tl.markers(study, "ground_truth", n_genes=None)["gene"]) == set(
        study.var_names[3:]
    )
