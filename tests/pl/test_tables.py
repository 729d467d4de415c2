"""The plots of genes, overlaps and scores."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest

import mmc


def texts(labels):
    return [label.get_text() for label in labels]


@pytest.mark.parametrize(
    "form", [lambda x: x, np.log1p, lambda x: (x - x.mean(0)) / x.std(0), da.from_array]
)
def test_layers_finds_the_planted_markers_in_order(cortex, form):
    cortex.layers["values"] = form(cortex.X.toarray())
    ax = mmc.pl.layers(cortex, "found", n_genes=2, layer="values", show=False)
    assert texts(ax.get_yticklabels()) == list("3052641")
    marked = cortex.var.loc[texts(ax.get_xticklabels()), "marker_of"]
    assert list(marked.cat.codes) == list(np.repeat(range(7), 2))


def test_layers_shows_chosen_genes_as_shares_of_depth(cortex):
    cortex.var["symbol"] = cortex.var_names.str.upper()
    del cortex.obsm["spatial"]
    ax = mmc.pl.layers(cortex, "found", genes=["GENE9", "GENE2"], gene_symbols="symbol", show=False)
    totals = cortex.to_df().groupby(cortex.obs["found"], observed=True).sum()
    shares = totals.div(totals.sum(axis=1), axis=0)[["gene9", "gene2"]]
    expected = (shares - shares.min()) / (shares.max() - shares.min())
    np.testing.assert_allclose(ax.images[0].get_array(), expected, atol=1e-5)
    with pytest.raises(KeyError, match=r"'GENE9'.*gene_symbols"):
        mmc.pl.layers(cortex, "found", genes="GENE9")


def test_layers_takes_a_dict_and_leaves_no_domain_without_markers(cortex):
    genes = {"top": ["gene0", "gene7"], "deep": "gene6"}
    ax = mmc.pl.layers(cortex, "found", genes=genes, show=False)
    assert texts(ax.get_xticklabels()) == ["gene0", "gene7", "gene6"]
    assert texts(ax.child_axes[0].get_xticklabels()) == ["top", "deep"]
    assert list(ax.child_axes[0].get_xticks()) == [0.5, 2]
    cortex.var_names = ["Blank-1", *cortex.var_names[1:]]
    ax = mmc.pl.layers(cortex[:, :4], "found", n_genes=1, show=False)
    assert texts(ax.child_axes[0].get_xticklabels()) == list("3052641")
    assert texts(ax.get_xticklabels())[1:4] == ["gene1", "gene2", "gene3"]
    assert len(ax.get_xticklabels()) == 7
    assert "Blank-1" not in texts(ax.get_xticklabels())


def test_confusion_is_the_crosstab_with_matches_on_the_diagonal(cortex):
    cortex.obs.loc[cortex.obs_names[::9], "found"] = "0"
    cortex.obs.loc[cortex.obs_names[::10], "ground_truth"] = None
    ax = mmc.pl.confusion(cortex, "found", show=False)
    assert texts(ax.get_xticklabels()) == list("3052641")
    table = pd.crosstab(cortex.obs["ground_truth"], cortex.obs["found"], normalize="index")
    np.testing.assert_allclose(ax.images[0].get_array(), table[list("3052641")])
    assert sum(map(int, texts(ax.texts))) == 810


def test_benchmark_averages_seeds_then_sections_and_owns_up_to_failures():
    runs = [("a", "x", 0.2), ("a", "x", 0.4), ("b", "x", 0.9), ("a", "y", 0.7), ("b", "y", None)]
    results = pd.DataFrame(runs, columns=["section", "method", "ari"])
    ax = mmc.pl.benchmark(results, show=False)
    assert texts(ax.get_yticklabels()) == ["y (1 failed)", "x"]
    assert [bar.get_width() for bar in ax.patches] == pytest.approx([0.7, 0.6])
    with pytest.raises(KeyError, match="'nmi'"):
        mmc.pl.benchmark(results, "nmi")
