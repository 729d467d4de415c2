"""`cut`, `rename` and `restrict_to`."""

import anndata
import numpy as np
import pandas as pd
import pytest
from scipy.cluster.hierarchy import fcluster, is_monotonic, is_valid_linkage

import mmc
from mmc.metrics import ari


@pytest.fixture(scope="module")
def _clustered(_embedded_cortex):
    return mmc.tl.cluster(_embedded_cortex, 5, copy=True)


@pytest.fixture
def clustered(_clustered):
    return _clustered.copy()


def test_every_level_is_exact_and_nested(clustered):
    tree = clustered.uns["mmc"]["hierarchy"]
    assert is_valid_linkage(tree["linkage"])
    assert is_monotonic(tree["linkage"])
    assert len(tree["domains"]) >= 9
    for number in range(1, len(tree["domains"]) + 1):
        mmc.tl.cut(clustered, number, key_added=f"k{number}")
        labels = clustered.obs[f"k{number}"]
        assert labels.nunique() == clustered.obsm[f"k{number}_mass"].shape[1] == number
        assert labels.value_counts(sort=False).is_monotonic_decreasing
        if number > 1:
            coarser = clustered.obs[f"k{number - 1}"].groupby(labels, observed=True)
            assert (coarser.nunique() == 1).all()
    assert clustered.obs["k5"].equals(clustered.obs["mmc"])
    assert ari(fcluster(tree["linkage"], 2, "maxclust")[tree["leaves"]], clustered.obs["k2"]) == 1


def test_a_cut_in_place_can_be_undone(clustered):
    original = clustered.obs["mmc"].copy()
    mmc.tl.cut(clustered, 3)
    assert clustered.uns["mmc"]["n_clusters"] == 3
    highest = clustered.obsm["mmc_mass"].argmax(axis=1)
    assert np.mean(highest == clustered.obs["mmc"].cat.codes) > 0.8
    mmc.tl.cut(clustered, 5)
    assert clustered.obs["mmc"].equals(original)


def test_cut_refuses_what_the_hierarchy_cannot_give(clustered):
    with pytest.raises(ValueError, match="with n_clusters=50"):
        mmc.tl.cut(clustered, 50)
    with pytest.raises(KeyError, match="results present: 'mmc'"):
        mmc.tl.cut(clustered, 3, key="other")
    clustered.obs.loc[clustered.obs_names[:3], "mmc"] = ["0", "1", "2"]
    with pytest.raises(ValueError, match=r"single labels.*were edited"):
        mmc.tl.cut(clustered, 3)


@pytest.mark.parametrize("number", [3, 8])
@pytest.mark.parametrize("rows", [slice(300), slice(None, None, -1)])
def test_cutting_a_subset_is_subsetting_the_cut(clustered, rows, number):
    part = clustered[rows]
    for adata in (part, clustered):
        mmc.tl.cut(adata, number)
    assert list(part.obs["mmc"]) == list(clustered.obs["mmc"][rows])
    assert len(np.ravel(mmc.pl.mass(part, show=False))) == part.obs["mmc"].nunique()


def snapshot(adata):
    fields = adata.obs["mmc"], adata.obs["mmc"].cat.categories, adata.obs["mmc_confidence"]
    return [np.array(field) for field in (*fields, adata.obsm["mmc_mass"], adata.uns["mmc_colors"])]


def colors_of(adata, key="mmc"):
    return dict(zip(adata.obs[key].cat.categories, adata.uns[f"{key}_colors"], strict=True))


@pytest.fixture
def named(clustered):
    clustered.uns["mmc_colors"] = [f"#00000{i}" for i in range(5)]
    mmc.tl.rename(clustered, dict(zip(range(5), "EDCBA", strict=True)))
    return clustered


def test_names_and_colours_survive_cuts_and_saving(named, tmp_path):
    first, original, colors = snapshot(named), named.obs["mmc"].astype(str), colors_of(named)
    for number in (4, 6, 2, 9):
        mmc.tl.cut(named, number)
        named.write_h5ad(tmp_path / "a.h5ad")
        named = anndata.read_h5ad(tmp_path / "a.h5ad")
        labels, now = named.obs["mmc"].astype(str), colors_of(named)
        assert len(set(now.values())) == number
        for name in colors:
            is_whole = (labels == labels[original == name].iloc[0]).equals(original == name)
            assert (name in now) == is_whole
            assert now.get(name, colors[name]) == colors[name]
    mmc.tl.cut(named, 5)
    np.testing.assert_equal(snapshot(named), first)
    assert "mmc_first" not in named.obsm


@pytest.mark.parametrize("pair", ["EA", "DB", "CB"])
def test_any_two_domains_merge_into_a_level_of_the_tree(named, pair):
    first, original = snapshot(named), named.obs["mmc"].astype(str)
    mass = pd.DataFrame(named.obsm["mmc_mass"], columns=list("EDCBA"))
    mmc.tl.rename(named, dict.fromkeys(pair, "both"))
    merged, tree = snapshot(named), named.uns["mmc"]["hierarchy"]
    assert list(named.obs["mmc"]) == list(original.replace(list(pair), "both"))
    expected = mass.assign(both=mass[list(pair)].sum(axis=1).clip(upper=1))[merged[1]]
    np.testing.assert_allclose(named.obsm["mmc_mass"], expected, atol=1e-6)
    assert is_valid_linkage(tree["linkage"])
    assert is_monotonic(tree["linkage"])
    assert mmc.pl.hierarchy(named, show=False).has_data()
    for number, wanted in [(2, None), (4, merged), (5, first)]:
        mmc.tl.cut(named, number)
        if wanted:
            np.testing.assert_equal(snapshot(named), wanted)


def test_restrict_to_keeps_the_other_names_and_colours(named):
    mmc.tl.cluster(named, 2, restrict_to=("mmc", ["D"]))
    colors, now = colors_of(named), colors_of(named, "mmc_R")
    assert list(now) == ["E", "D,0", "D,1", "C", "B", "A"]
    assert all(now[name] == colors[name] for name in "ECBA")
    assert len(set(now.values())) == 6


def test_rename_refuses_unknown_and_empty_names(clustered):
    before = clustered.obs["mmc"].copy()
    with pytest.raises(KeyError, match="no domain '7'"):
        mmc.tl.rename(clustered, {"0": "L1", "7": "WM"})
    with pytest.raises(ValueError, match="no name"):
        mmc.tl.rename(clustered, {"0": None})
    assert clustered.obs["mmc"].equals(before)


def test_restrict_to_splits_only_the_chosen_domains(clustered):
    original = clustered.obs["mmc"].astype(str)
    chosen = original.isin(["0", "2"]).to_numpy()
    alone = mmc.tl.cluster(clustered[chosen], 3, copy=True).obs["mmc"].astype(str)
    mmc.tl.cluster(clustered, 3, restrict_to=("mmc", ["0", "2"]))
    split = clustered.obs["mmc_R"].astype(str)
    assert list(split[chosen]) == list("0-2," + alone)
    assert list(split[~chosen]) == list(original[~chosen])
    assert list(clustered.obs["mmc"]) == list(original)
    highest = clustered.obsm["mmc_R_mass"].argmax(axis=1)
    assert np.mean(highest == clustered.obs["mmc_R"].cat.codes) > 0.8
    mmc.tl.cut(clustered, 6, key="mmc_R", key_added="again")
    assert ari(split, clustered.obs["again"]) == 1
