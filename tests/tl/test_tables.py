import numpy as np
import pandas as pd
import pytest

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
