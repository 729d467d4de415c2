import anndata
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mmc
from mmc.cli import main


def cohort(rng, fold=1.0, n_patients=5, groups="AB"):
    """Two sections a patient. Patients differ in a 10% domain by more than their sections do."""
    rows = []
    for number, group in enumerate(np.repeat(list(groups), n_patients)):
        share = 0.1 * (fold if group == "B" else 1) * rng.lognormal(0, 0.35)
        for section in range(2):
            count = rng.binomial(300, min(share * rng.lognormal(0, 0.1), 1))
            rows.append((group, f"p{number}", f"s{number}.{section}", count))
    table = pd.DataFrame(rows, columns=["group", "patient", "section", "count"]).astype(
        dict.fromkeys(["group", "patient", "section"], "category")
    )
    obs = table.iloc[np.repeat(table.index, 300)].set_axis(map(str, range(300 * len(table))))
    place = np.arange(len(obs)) % 300
    obs["mmc"] = pd.Categorical.from_codes(
        (place >= obs["count"]) * (1 + (place > 200)), ["x", "y", "z"]
    )
    return anndata.AnnData(obs=obs, obsm={"spatial": np.c_[place // 15, place % 15] * 1.0})


def logged_shares(adata, by):
    shares = (adata.obs["mmc"] == "x").groupby([adata.obs["group"], adata.obs[by]], observed=True)
    return np.log2(shares.mean() + 0.5 / 300)


@pytest.mark.parametrize("replicate", ["section", "patient"])
def test_it_is_scipys_test_of_replicates(replicate):
    adata = cohort(np.random.default_rng(0), 2, groups="ABC")
    options = {"replicate_key": "patient"} if replicate == "patient" else {}
    table = mmc.tl.compare(adata, "group", **options)
    assert len(table) == 9
    (row,) = table.query("domain == 'x' and group == 'B' and reference == 'A'").itertuples()
    shares = logged_shares(adata, replicate)
    theirs = stats.ttest_ind(shares["B"], shares["A"], equal_var=False)
    assert (row.p_value, row.ci_low, row.ci_high) == pytest.approx(
        (theirs.pvalue, *theirs.confidence_interval())
    )
    known = table.dropna()
    np.testing.assert_allclose(known["p_adjusted"], stats.false_discovery_control(known["p_value"]))
    assert set(mmc.tl.compare(adata, "group", reference="B")["group"]) == {"A", "C"}
    dots = mmc.pl.compare(adata, "group", show=False, **options).collections[0].get_offsets()
    np.testing.assert_allclose(dots[::3, 0], 2 ** shares["A"] - 0.5 / 300)


def test_patients_in_both_groups_are_compared_in_pairs():
    adata = cohort(np.random.default_rng(0), 2)
    adata.obs["patient"] = adata.obs["patient"].cat.codes % 5
    shares, table = (
        logged_shares(adata, "patient"),
        mmc.tl.compare(adata, "group", replicate_key="patient"),
    )
    assert table["p_value"][0] == pytest.approx(stats.ttest_rel(shares["B"], shares["A"]).pvalue)


def test_false_alarms_are_rare_and_a_threefold_change_is_found():
    def p_values(fold, count):
        studies = (cohort(np.random.default_rng(seed), fold) for seed in range(count))
        tables = (
            mmc.tl.compare(s, "group", library_key="section", replicate_key="patient")
            for s in studies
        )
        return np.array([table["p_value"][0] for table in tables])

    assert np.mean(p_values(1, 300) < 0.05) <= 0.07
    assert np.mean(p_values(3, 50) < 0.05) > 0.8


def test_too_few_replicates_give_effects_alone():
    with pytest.warns(UserWarning, match="too few replicates"):
        table = mmc.tl.compare(
            cohort(np.random.default_rng(0), 4, 1), "group", replicate_key="patient"
        )
    assert table["log2_fold_change"][0] > 1
    assert table[["ci_low", "p_value", "p_adjusted"]].isna().all(axis=None)


def test_sizes_and_contacts():
    adata = cohort(np.random.default_rng(0), 3)
    shares, sizes, contacts = (
        mmc.tl.compare(adata, "group", what=w) for w in ("shares", "sizes", "contacts")
    )
    assert sizes["mean_group"][0] == pytest.approx(300 * shares["mean_group"][0], rel=0.03)
    assert contacts[["domain", "neighbour"]].to_numpy().tolist() == [["x", "y"], ["y", "z"]]
    ratios = mmc.tl.contacts(adata).query("domain == 'x' and neighbour == 'y'")["ratio"]
    assert contacts["mean_reference"][0] == pytest.approx(ratios[:10].mean())


@pytest.fixture
def with_genes():
    adata = cohort(np.random.default_rng(0), 3, 3)
    X = np.random.default_rng(0).poisson(3, (adata.n_obs, 2))
    return anndata.AnnData(X, adata.obs, pd.DataFrame(index=["=A1", "007"]), obsm=dict(adata.obsm))


def test_markers_of_groups_point_to_the_recipe(with_genes):
    with pytest.warns(UserWarning, match=r"scanpy\.get\.aggregate.*PyDESeq2"):
        mmc.tl.markers(with_genes, "group")


def test_the_command_writes_every_table_with_names_as_text(with_genes, tmp_path):
    mmc.tl.rename(with_genes, {"x": "-肝", "y": "01"})
    with_genes.write_h5ad(tmp_path / "a.h5ad")
    command = [
        "tables",
        str(tmp_path / "a.h5ad"),
        "-o",
        str(tmp_path / "out"),
        "--groupby",
        "group",
    ]
    assert main(command) == 0
    tables = {file.stem: pd.read_csv(file) for file in (tmp_path / "out").iterdir()}
    assert tables.keys() == {"markers", "composition", "regions", "contacts", "comparison"}
    assert all(set(table["domain"]) <= {"'-肝", "01", "z"} for table in tables.values())
    assert set(tables["markers"]["gene"]) == {"'=A1", "007"}
    expected = mmc.tl.compare(with_genes, "group")["log2_fold_change"]
    np.testing.assert_allclose(
        tables["comparison"].query("what == 'shares'")["log2_fold_change"], expected
    )
    assert main(command) == 1


def test_sizes_in_different_pixels_get_a_warning_or_their_units():
    adata = cohort(np.random.default_rng(0), n_patients=2)
    same = mmc.tl.compare(adata, "group", what="sizes", library_key="section")
    adata.obsm["spatial"][adata.obs["group"] == "B"] *= 2
    with pytest.warns(UserWarning, match="units may differ"):
        mmc.tl.compare(adata, "group", what="sizes", library_key="section")
    units = {row.section: 0.5 if row.group == "B" else 1 for row in adata.obs.itertuples()}
    table = mmc.tl.compare(
        adata, "group", what="sizes", library_key="section", microns_per_unit=units
    )
    np.testing.assert_allclose(table["log2_fold_change"], same["log2_fold_change"], atol=1e-3)
    assert "µm²" in table["measure"][0]
