import anndata
import pandas as pd
import pytest

import mmc

BARCODES = ["AAACAAGTATCTCCCA-1", "AAACACCAATAACTGC-1", "AAACAGAGCGACTCCT-1"]


def section(names, labels):
    return anndata.AnnData(obs=pd.DataFrame({"mmc": pd.Categorical(labels)}, index=names))


@pytest.mark.filterwarnings("ignore:Observation names are not unique")
@pytest.mark.parametrize("index_unique", [None, "-", "_"])
@pytest.mark.parametrize("names", [BARCODES, ["007", "cell-1", "x"]])
def test_each_section_gets_its_own_barcodes_and_the_names_as_given(tmp_path, names, index_unique):
    parts = {"1": section(names, ["L2/3", "4", None]), "a/b": section(names, ["=WM", "4", "4"])}
    adata = anndata.concat(parts, label="slide", index_unique=index_unique)
    files = mmc.io.write_labels(adata, tmp_path / "layers.csv", library_key="slide")
    assert [file.name for file in files] == ["layers_1.csv", "layers_a_b.csv"]
    assert files[0].read_text() == f"Barcode,domain\n{names[0]},L2/3\n{names[1]},4\n"
    assert list(pd.read_csv(files[1], dtype=str)["domain"]) == ["'=WM", "4", "4"]
    with pytest.raises(FileExistsError, match="overwrite"):
        mmc.io.write_labels(adata, tmp_path / "layers.csv", library_key="slide")


@pytest.mark.filterwarnings("ignore:Observation names are not unique")
def test_repeated_barcodes_of_unnamed_sections_are_refused(tmp_path):
    with pytest.raises(ValueError, match=r"stand twice.*library_key"):
        mmc.io.write_labels(section(BARCODES * 2, ["a"] * 6), tmp_path / "layers.csv")
    assert not list(tmp_path.iterdir())


def test_names_that_would_share_a_file_do_not(tmp_path):
    parts = {name: section(BARCODES, [name] * 3) for name in ["a/b", "a:b", "A_B"]}
    adata = anndata.concat(parts, label="slide", index_unique="-")
    with pytest.warns(UserWarning, match="would share a file"):
        files = mmc.io.write_labels(adata, tmp_path / "d.csv", library_key="slide")
    assert len({file.name.lower() for file in files}) == 3
    assert [pd.read_csv(file)["domain"][0] for file in files] == list(parts)


@pytest.mark.parametrize("name", ["=1", "+1", "-1", "@SUM(1)", " =1"])
def test_no_name_is_run_as_a_formula(tmp_path, name):
    (file,) = mmc.io.write_labels(section(BARCODES, [name] * 3), tmp_path / "d.csv")
    assert file.read_text().splitlines()[1] == f"{BARCODES[0]},'{name}"


def test_a_file_bears_its_sections_name_in_any_script(tmp_path):
    parts = {name: section(BARCODES, ["a"] * 3) for name in ["肝脏", "肾脏", "почка 2"]}
    adata = anndata.concat(parts, label="organ", index_unique="-")
    files = mmc.io.write_labels(adata, tmp_path / "d.csv", library_key="organ")
    assert [file.name for file in files] == [f"d_{name}.csv" for name in parts]


def ids_in(files):
    return [list(pd.read_csv(file, dtype=str).iloc[:, 0]) for file in files]


def test_one_section_of_a_study_and_an_aggregate_get_the_barcodes_of_their_own_files(tmp_path):
    one = section([f"{name}-b" for name in BARCODES], ["a"] * 3)
    assert ids_in(mmc.io.write_labels(one, tmp_path / "one.csv")) == [BARCODES]
    names = [name[:-1] + number for number in "12" for name in BARCODES]
    aggregate = section(names, ["a"] * 6)
    aggregate.obs["library_id"] = list("aaabbb")
    aggregate.uns["spatial"] = {"a": {}, "b": {}}
    assert ids_in(mmc.io.write_labels(aggregate, tmp_path / "all.csv")) == [
        names,
        BARCODES,
        BARCODES,
    ]


def test_a_xenium_table_of_a_spatialdata_gets_explorers_columns_and_ids(tmp_path):
    table = section(["0", "1"], ["a", "b"])
    table.obs["cell_id"] = ["aaaaaban-1", "aaaaaanh-1"]
    table.uns["spatialdata_attrs"] = {"instance_key": "cell_id"}
    (file,) = mmc.io.write_labels(table, tmp_path / "a.csv")
    assert file.read_text() == "cell_id,group\naaaaaban-1,a\naaaaaanh-1,b\n"
    mmc.datasets.write_loupe(table, file, overwrite=True)
    assert file.read_text().startswith("Barcode,domain\naaaaaban-1")
