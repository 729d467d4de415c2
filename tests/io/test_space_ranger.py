import json
import shutil

import anndata as ad
import h5py
import numpy as np
import pandas as pd
import pytest
from PIL import Image

from mmc._anndata.positions import declared_section_key
from mmc.io import read, read_space_ranger

HEADER = "barcode,in_tissue,array_row,array_col,pxl_row_in_fullres,pxl_col_in_fullres"
OLD_NAME = "tissue_positions_list.csv"


@pytest.fixture
def folder(data_dir, tmp_path):
    """A real output folder without its positions file and images."""
    source, folder = data_dir / "spaceranger" / "v1", tmp_path / "sample" / "outs"
    (folder / "spatial").mkdir(parents=True)
    for name in ["filtered_feature_bc_matrix.h5", "spatial/scalefactors_json.json"]:
        shutil.copyfile(source / name, folder / name)
    return folder


@pytest.fixture
def rows(data_dir):
    """The positions of the matrix's barcodes in reverse, so that the first row matters."""
    source = data_dir / "spaceranger" / "v1"
    lines = (source / "spatial" / OLD_NAME).read_text().split()
    by_barcode = {line.split(",")[0]: line for line in lines}
    with h5py.File(source / "filtered_feature_bc_matrix.h5") as file:
        return [by_barcode[barcode] for barcode in file["matrix/barcodes"].asstr()[:]][::-1]


def assert_placed(adata, rows):
    cells = np.array([row.split(",") for row in rows[::-1]])
    assert list(adata.obs_names) == list(cells[:, 0])
    np.testing.assert_array_equal(adata.obsm["spatial"], cells[:, [5, 4]].astype(int))
    np.testing.assert_array_equal(adata.obs[["array_row", "array_col"]], cells[:, 2:4].astype(int))


def test_version_1_agrees_with_squidpy(data_dir, rows, tmp_path, sq):
    source = data_dir / "spaceranger" / "v1"
    read_space_ranger(source).write_h5ad(tmp_path / "a.h5ad")
    ours, theirs = ad.read_h5ad(tmp_path / "a.h5ad"), sq.read.visium(source, library_id="v1")
    assert_placed(ours, rows)
    np.testing.assert_array_equal(ours.obsm["spatial"], theirs.obsm["spatial"])
    assert (ours.X != theirs.X).nnz == 0
    slide, reference = ours.uns["spatial"]["v1"], theirs.uns["spatial"]["v1"]
    assert slide["scalefactors"] == reference["scalefactors"]
    np.testing.assert_array_equal(slide["images"]["lowres"], reference["images"]["lowres"][..., :3])


@pytest.mark.parametrize(
    ("name", "head", "separator", "newline", "encoding"),
    [
        (OLD_NAME, [], ",", "\n", "utf-8"),
        ("tissue_positions.csv", [HEADER], ",", "\n", "utf-8"),
        ("tissue_positions.csv", [], ",", "\n", "utf-8"),
        (OLD_NAME, [HEADER], ",", "\n", "utf-8"),
        (OLD_NAME, [], ";", "\r\n", "utf-8-sig"),
        (OLD_NAME, [HEADER], ";", "\r\n", "utf-8-sig"),
        (OLD_NAME, ["Präparat 1", "", HEADER.title()], ";", "\r", "cp1252"),
        (OLD_NAME, [HEADER.removeprefix("barcode")], "\t", "\r\n", "utf-16"),
    ],
)
def test_positions_as_text(folder, rows, name, head, separator, newline, encoding):
    text = newline.join([*head, *rows]).replace(",", separator)
    (folder / "spatial" / name).write_bytes(text.encode(encoding))
    adata = read_space_ranger(folder.parent)
    assert_placed(adata, rows)
    assert list(adata.uns["spatial"]) == ["sample"]


def test_decimal_commas_and_reordered_columns(folder, rows):
    table = pd.DataFrame([row.split(",") for row in rows], columns=HEADER.split(","))
    table["pxl_col_in_fullres"] += ",25"
    table.iloc[:, ::-1].to_csv(folder / "spatial" / OLD_NAME, sep=";", index=False)
    adata = read_space_ranger(folder)
    adata.obsm["spatial"] = adata.obsm["spatial"] - [0.25, 0]
    assert_placed(adata, rows)


def test_visium_hd(folder, rows, tmp_path):
    table = pd.DataFrame([row.split(",") for row in rows], columns=HEADER.split(","))
    table = table.astype(dict.fromkeys(table.columns[1:], float))
    table.to_parquet(folder / "spatial" / "tissue_positions.parquet")
    bins = shutil.copytree(folder, tmp_path / "hd" / "binned_outputs" / "square_008um")
    assert_placed(read_space_ranger(bins), rows)
    with pytest.raises(ValueError, match=r"one bin size.*square_008um"):
        read_space_ranger(tmp_path / "hd")
    shutil.copytree(bins, bins.with_name("square_016um"))
    with pytest.warns(UserWarning, match="Reading square_008um"):
        whole = read(tmp_path / "hd")
    assert list(whole.uns["spatial"]) == list(read_space_ranger(bins).uns["spatial"]) == ["hd"]


def rename_barcodes(folder, names):
    with h5py.File(folder / "filtered_feature_bc_matrix.h5", "r+") as file:
        del file["matrix/barcodes"]
        file["matrix/barcodes"] = np.array(names, "S")


def test_segmented_cells_lie_at_the_centres_of_their_outlines(folder):
    rename_barcodes(folder, [f"cellid_{3 * i:09}-1" for i in range(100)])
    (folder / "filtered_feature_bc_matrix.h5").rename(folder / "filtered_feature_cell_matrix.h5")
    # A right triangle, with a spare corner that would move the mean of the corners.
    ring = np.array([[0, 0], [1, 0], [6, 0], [0, 3], [0, 0]])
    outlines = [{"type": "Polygon", "coordinates": [(ring + 10 * i).tolist()]} for i in range(300)]
    cells = [{"geometry": shape, "properties": {"cell_id": i}} for i, shape in enumerate(outlines)]
    file = folder / "cell_segmentations.geojson"
    file.write_text(json.dumps({"features": cells[::-1]}))
    np.testing.assert_allclose(read(folder).obsm["spatial"], 30 * np.c_[:100] + [2, 1])
    file.write_text(json.dumps({"features": cells[1:]}))
    with pytest.raises(ValueError, match="geojson has no outline for 1 of"):
        read(folder)


def test_an_aggregate_knows_its_sections(folder, rows):
    rows = [row.replace("-1,", f"-{1 + i % 2},") for i, row in enumerate(rows)]
    rename_barcodes(folder, [row.split(",")[0] for row in rows[::-1]])
    (folder / "aggr_tissue_positions.csv").write_text("\n".join([HEADER, *rows]))
    (folder / "aggregation.csv").write_text("library_id,molecule_h5\nB,b.h5\n007,a.h5\n")
    (folder / "spatial" / "B").mkdir()
    (folder / "spatial" / "B" / "scalefactors_json.json").write_text('{"tissue_hires_scalef": 2}')
    adata = read(folder)
    assert_placed(adata, rows)
    assert list(adata.obs["library_id"]) == ["007", "B"] * 50
    assert adata.uns["spatial"]["B"]["scalefactors"] == {"tissue_hires_scalef": 2}
    assert declared_section_key(adata) == "library_id"


def test_three_decimals_between_commas_are_decimals(folder, rows):
    table = pd.DataFrame([row.split(",") for row in rows])
    pixels = table[[4, 5]].astype(float) / 30
    table[[4, 5]] = pixels.map("{:.3f}".format)
    table.to_csv(folder / "spatial" / OLD_NAME, header=False, index=False)
    np.testing.assert_allclose(read(folder).obsm["spatial"], pixels[[5, 4]][::-1], atol=1e-3)
    table.to_csv(folder / "spatial" / OLD_NAME, header=False, index=False, sep=";")
    with pytest.raises(ValueError, match="thousands separator"):
        read(folder)


@pytest.mark.parametrize("n_lost", [1, 2, 3])
def test_a_file_that_ends_inside_its_last_number_is_refused(folder, rows, n_lost):
    (folder / "spatial" / OLD_NAME).write_text("\n".join(rows)[:-n_lost])
    with pytest.raises(ValueError, match=f"{OLD_NAME} is cut short"):
        read(folder)


@pytest.mark.parametrize("factor", [16, 257])
def test_a_16_bit_image_keeps_its_greys(folder, rows, factor):
    (folder / "spatial" / OLD_NAME).write_text("\n".join(rows))
    greys = np.arange(256, dtype=np.uint16).reshape(16, 16)
    Image.fromarray(factor * greys).save(folder / "spatial" / "tissue_hires_image.png")
    image = read(folder).uns["spatial"]["sample"]["images"]["hires"]
    np.testing.assert_array_equal(image, np.dstack([greys] * 3))


@pytest.mark.parametrize(
    ("first_row", "message"),
    [
        ("", "no position for 1 of the matrix's 100"),
        ("{0},1,1,1,5,5\n{0},1,1,1,6,6", "several positions"),
        ("{0},1,1,1,,5", "not a number"),
        ('{0},1,1,1,"2,546",5', "thousands separator"),
        ("{0},1,1,1,5,5,5", "7 columns"),
    ],
)
def test_broken_positions_are_refused(folder, rows, first_row, message):
    rows[0] = first_row.format(rows[0].split(",")[0])
    (folder / "spatial" / OLD_NAME).write_text("\n".join(rows))
    with pytest.raises(ValueError, match=message):
        read_space_ranger(folder)


@pytest.mark.parametrize(
    "name", ["filtered_feature_bc_matrix.h5", "spatial/scalefactors_json.json"]
)
def test_a_truncated_file_is_named(folder, rows, name):
    (folder / "spatial" / OLD_NAME).write_text("\n".join(rows))
    (folder / name).write_bytes((folder / name).read_bytes()[:100])
    with pytest.raises(ValueError, match=name):
        read_space_ranger(folder)


def test_a_missing_file_is_named(folder):
    with pytest.raises(FileNotFoundError, match=r"tissue_positions\.csv"):
        read_space_ranger(folder)
    with pytest.raises(FileNotFoundError, match="filtered_feature_bc_matrix"):
        read_space_ranger(folder / "spatial")
