"""`cut` and `restrict_to`."""

import numpy as np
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
    for changed in (clustered[:500], clustered[::-1]):
        with pytest.raises(ValueError, match="Cut before you subset"):
            mmc.tl.cut(changed, 3)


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
