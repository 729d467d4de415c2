"""The domains at three scales, in Python and on the command line."""

import anndata
import numpy as np
import pandas as pd
import pytest

import mmc
from mmc._tissue.domains.result import Domains, corresponding_numbers
from mmc.cli import main
from mmc.metrics import ari

SCALES = ["fine", "medium", "coarse"]


@pytest.fixture(scope="module")
def _at_three_scales():
    return mmc.tl.scales(mmc.datasets.simulated_cortex(2000, 80), 6, copy=True)


@pytest.fixture
def adata(_at_three_scales):
    return _at_three_scales.copy()


@pytest.mark.parametrize("scale", SCALES)
def test_each_scale_has_the_domains_of_a_call_of_its_own(adata, scale):
    mmc.pp.spatial_pca(adata, bandwidth=scale)
    mmc.tl.cluster(adata, 6)
    np.testing.assert_array_equal(adata.obsm[f"mmc_{scale}_embedding"], adata.obsm["X_spatialpca"])
    assert ari(adata.obs["mmc"], adata.obs[f"mmc_{scale}"]) == 1
    twins = adata.obs.groupby(f"mmc_{scale}", observed=True)["mmc"].first().astype(int)
    np.testing.assert_array_equal(adata.obsm[f"mmc_{scale}_mass"], adata.obsm["mmc_mass"][:, twins])


def test_the_lengths_grow_and_need_no_unit(adata):
    lengths = [adata.uns[f"mmc_{scale}_embedding"]["bandwidth"][0] for scale in SCALES]
    assert lengths[0] < lengths[1] < lengths[2]
    adata.obsm["spatial"] = adata.obsm["spatial"] / 1024
    mmc.tl.scales(adata, 6, key_added="mm")
    for scale in SCALES:
        assert adata.obs[f"mm_{scale}"].equals(adata.obs[f"mmc_{scale}"])


def test_a_number_has_one_colour_and_mostly_the_same_spots(adata):
    pairs = {
        pair
        for key in (f"mmc_{scale}" for scale in SCALES)
        for pair in zip(adata.obs[key].cat.categories, adata.uns[f"{key}_colors"], strict=True)
    }
    assert len(pairs) == len(dict(pairs)) == len({color for _, color in pairs})
    for key in ("mmc_fine", "mmc_coarse"):
        table = pd.crosstab(adata.obs[key].astype(str), adata.obs["mmc_medium"].astype(str))
        largest = adata.obs[key].value_counts().index[:3]
        assert list(table.idxmax(axis=1)[largest]) == list(largest)


def test_a_domain_with_no_counterpart_gets_a_new_number():
    def domains(labels):
        return Domains(np.array(labels), np.arange(3), np.empty((8, 3)), np.empty(8), {})

    # The reference's first domain is split, and its other two are merged.
    reference, other = domains([0, 0, 0, 0, 0, 1, 1, 2]), domains([1, 1, 1, 2, 2, 0, 0, 0])
    assert corresponding_numbers(other, reference, 5).tolist() == [1, 0, 5]


def test_a_scale_can_be_saved_cut_and_renamed(adata, tmp_path):
    adata.write_h5ad(tmp_path / "a.h5ad")
    adata = anndata.read_h5ad(tmp_path / "a.h5ad")
    before = adata.obs["mmc_fine"].copy()
    for count in (8, 3, 6):
        mmc.tl.cut(adata, count, key="mmc_fine")
        assert adata.obs["mmc_fine"].nunique() == count
    assert adata.obs["mmc_fine"].equals(before)
    mmc.tl.rename(adata, {before.iloc[0]: "first"}, key="mmc_fine")
    assert (adata.obs["mmc_fine"] == "first").equals(before == before.iloc[0])


def test_an_earlier_embedding_lends_its_settings_and_stays(small_cortex):
    small_cortex.obs["half"] = np.arange(900) // 450
    mmc.pp.spatial_pca(small_cortex, 5, library_key="half", mask_var=np.arange(120) < 60)
    before = small_cortex.obsm["X_spatialpca"]
    with pytest.warns(UserWarning, match=r"In obs\['mmc_\w+'\]: The domains mostly repeat"):
        mmc.tl.scales(small_cortex, use_rep="X_spatialpca")
    assert small_cortex.obsm["X_spatialpca"] is before
    assert len({small_cortex.obs[f"mmc_{scale}"].nunique() for scale in SCALES}) == 1
    record = small_cortex.uns["mmc_fine_embedding"]
    assert (record["loadings"].shape[1], list(record["sections"])) == (5, ["0", "1"])
    assert set(record["genes"]) <= set(small_cortex.var_names[:60])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_clusters": 901}, "more than the 900"),
        ({"key_added": "notes"}, "holds something else"),
        ({"key_added": None}, "key_added must be a name"),
        ({"layer": "counts", "use_rep": "X_pca"}, "not both"),
    ],
)
def test_bad_input_changes_nothing(small_cortex, options, message):
    small_cortex.uns["notes_coarse"] = {"stain": "H&E"}
    before = repr(small_cortex)
    with pytest.raises(ValueError, match=message):
        mmc.tl.scales(small_cortex, **options)
    assert repr(small_cortex) == before


def test_the_command_writes_every_scale(adata, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    anndata.AnnData(adata.X, var=adata.var, obsm={"spatial": adata.obsm["spatial"]}).write("a.h5ad")
    command = (
        "cluster a.h5ad -k 6 --bandwidth all -o b.h5ad --csv b.csv --plot b.png --report b.html"
    )
    assert not main(command.split())
    assert capsys.readouterr().out.count("Smoothing length of mmc_") == 3
    result = anndata.read_h5ad("b.h5ad")
    for scale, stem in zip(SCALES, ["b_fine", "b", "b_coarse"], strict=True):
        expected = list(adata.obs[f"mmc_{scale}"])
        assert list(result.obs[f"mmc_{scale}"]) == expected
        assert list(pd.read_csv(f"{stem}.csv")["domain"].str.removeprefix("Domain ")) == expected
        assert f"mmc_{scale}" in (tmp_path / f"{stem}.html").read_text("utf-8")

    assert main(command.replace("b.", "c.").replace("c.csv", "b_fine.csv").split()) == 1
    assert not main(["cluster", "a.h5ad", "-k", "6", "--bandwidth", "fine", "-o", "c.h5ad"])
    assert ari(anndata.read_h5ad("c.h5ad").obs["mmc"], adata.obs["mmc_fine"]) == 1
