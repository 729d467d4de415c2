"""Marks from other programs. Expected spots come from inequalities and Matplotlib's paths."""

import json

import anndata as ad
import numpy as np
import pandas as pd
import pytest
import shapely
from matplotlib.path import Path as Polygon

import mmc
from mmc.cli import main
from mmc.io import read_marks


@pytest.fixture
def grid():
    return ad.AnnData(
        obs=pd.DataFrame(index=[f"c{i}" for i in range(400)]),
        obsm={"spatial": np.indices((20, 20)).reshape(2, -1).T * 1.0},
    )


def save(path, *features):
    listed = [
        {"type": "Feature", "geometry": shapely.geometry.mapping(shape), "properties": properties}
        for shape, properties in features
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": listed}))
    return path


def square(low, high):
    return shapely.box(low - 0.5, low - 0.5, high + 0.5, high + 0.5)


def in_square(adata, low, high):
    return ((adata.obsm["spatial"] >= low) & (adata.obsm["spatial"] <= high)).all(axis=1)


def marked(adata, name):
    return (adata.obs["marks"] == name).to_numpy()


def test_holes_overlaps_points_and_colours(grid, tmp_path):
    tumour = {"objectType": "annotation", "classification": {"name": "腫瘍", "color": [200, 0, 0]}}
    file = save(
        tmp_path / "a.geojson",
        (square(2, 3), {"name": "inner"}),
        (square(0, 12) - square(8, 9), tumour),
        (square(0, 19), {"objectType": "annotation"}),
        (square(5, 5), {"objectType": "cell", "classification": {"name": "T cell"}}),
        (
            shapely.Point(17.3, 17.1),
            {"classification": {"names": ["a", "b"], "colorRGB": -16776961}},
        ),
    )
    read_marks(grid, file)
    expected = in_square(grid, 0, 12) & ~in_square(grid, 8, 9) & ~in_square(grid, 2, 3)
    np.testing.assert_array_equal(marked(grid, "腫瘍"), expected)
    np.testing.assert_array_equal(marked(grid, "inner"), in_square(grid, 2, 3))
    np.testing.assert_array_equal(marked(grid, "a: b"), in_square(grid, 17, 17))
    colors = dict(zip(grid.obs["marks"].cat.categories, grid.uns["marks_colors"], strict=True))
    assert (colors["腫瘍"], colors["a: b"], len(colors)) == ("#c80000", "#0000ff", 3)


def test_a_file_replaces_only_its_own_classes_in_its_own_section(grid, tmp_path):
    study = ad.concat({"s1": grid, "s10": grid}, label="section", index_unique="-")
    first = (study.obs["section"] == "s1").to_numpy()
    both = [(square(0, 3), {"name": "A"}), (square(9, 9), {"name": "B"})]
    with pytest.raises(ValueError, match=r"which of the sections.*library_id"):
        read_marks(study, save(tmp_path / "a.geojson", *both))
    read_marks(study, {"s1": tmp_path / "a.geojson", "s10": tmp_path / "a.geojson"})
    read_marks(study, save(tmp_path / "drawn_s10.geojson", (square(5, 6), {"name": "A"})))
    expected = np.where(first, in_square(study, 0, 3), in_square(study, 5, 6))
    np.testing.assert_array_equal(marked(study, "A"), expected)
    assert marked(study, "B").sum() == 2


def test_xeniums_pixels_are_recognised_and_others_need_a_scale(data_dir, tmp_path, grid):
    adata = mmc.io.read(data_dir / "vendor" / "xenium_mouse_brain")
    file = save(tmp_path / "a.geojson", (square(2000 / 0.2125, 2500 / 0.2125), {"name": "A"}))
    read_marks(adata, file)
    np.testing.assert_array_equal(marked(adata, "A"), in_square(adata, 1999.89375, 2500.10625))
    with pytest.raises(
        ValueError, match=r"miss the tissue: they span x 9411.*spots x 0 to 19.*scale"
    ):
        read_marks(grid, file)
    assert "marks" not in grid.obs
    read_marks(grid, file, scale=1e-3)
    np.testing.assert_array_equal(marked(grid, "A"), in_square(grid, 10, 11))


def test_corners_in_microns_are_converted_to_the_unit_of_the_positions(grid, tmp_path):
    grid.uns["spatial"] = {"slide": {"scalefactors": {"microns_per_pixel": 2.0}}}
    (tmp_path / "A.csv").write_text("X,Y\n7,7\n13,7\n13,13\n7,13\n")  # 3.5 to 6.5 pixels
    read_marks(grid, tmp_path / "A.csv")
    np.testing.assert_array_equal(marked(grid, "A"), in_square(grid, 4, 6))


def test_the_real_exports_of_xenium_explorer_and_qupath(data_dir):
    folder = data_dir / "foreign" / "xenium_explorer"
    cells = pd.read_csv(folder / "Selection_1_cells_stats.csv", comment="#")["Cell ID"]
    xy = np.random.default_rng(0).uniform(0, 400, (2000, 2))
    others = [f"cell{number}-1" for number in range(2000 - len(cells))]
    adata = ad.AnnData(obs=pd.DataFrame(index=[*cells, *others]), obsm={"spatial": xy})
    read_marks(adata, folder / "coordinates.csv")
    corners = pd.read_csv(folder / "coordinates.csv", skiprows=2)
    for name, own in corners.groupby("Selection"):
        np.testing.assert_array_equal(
            marked(adata, name), Polygon(own[["X", "Y"]]).contains_points(xy)
        )
    del adata.obs["marks"]
    files = [folder / "Selection_1_coordinates.csv", folder / "Selection_1_cells_stats.csv"]
    with pytest.warns(UserWarning, match="3 spots different classes"):
        read_marks(adata, files)
    assert list(adata.obs_names[marked(adata, "Selection 1")]) == list(cells)
    assert marked(adata, "Selection 2").sum() == pytest.approx(2000 * 17440.76 / 400**2, rel=0.2)
    with pytest.raises(ValueError, match=r"None of the 137 outlines.*has a class"):
        read_marks(adata, data_dir / "foreign" / "geojson" / "qupath_cells.geojson")


@pytest.mark.parametrize("viewer", ["loupe", "xenium"])
def test_written_labels_come_back_as_they_were(grid, tmp_path, viewer):
    study = ad.concat({"a": grid, "b": grid}, label="section", index_unique="-")
    names = np.random.default_rng(0).choice(["=L1", "NA", "007", 'x, "y"', "肝", None], 800)
    study.obs["mmc"] = pd.Categorical(names)
    files = mmc.io.write_labels(study, tmp_path / "d.csv", viewer=viewer)
    read_marks(study, files)
    assert study.obs["marks"].astype(object).equals(study.obs["mmc"].astype(object))
    with pytest.raises(ValueError, match=r"several sections.*library_id"):
        read_marks(study, files[0].rename(tmp_path / "whose.csv"))


def test_ids_of_another_sample_are_refused(grid, tmp_path):
    (tmp_path / "a.csv").write_text("Barcode,Layer\nAAAC-1,L1\nAAAG-1,L2\nc1,L2\nc2,\n")
    with pytest.raises(ValueError, match=r"2 of the 3 ids.*'AAAC-1'.*look like 'c0'"):
        read_marks(grid, tmp_path / "a.csv")


@pytest.mark.parametrize("positions", ["the element's", "global"])
def test_shapes_of_a_spatialdata_go_through_its_transformations(grid, positions):
    from geopandas import GeoDataFrame
    from spatialdata import SpatialData
    from spatialdata.models import ShapesModel, TableModel
    from spatialdata.transformations import Scale, Translation

    expected, xy = in_square(grid, 2, 5), grid.obsm["spatial"]
    way = {"global": Scale([10, 10], ("x", "y"))}
    cells = ShapesModel.parse(xy, geometry=0, radius=0.3, transformations=way)
    way = {"global": Translation([15, 15], ("x", "y"))}
    drawn = ShapesModel.parse(
        GeoDataFrame({"tissue": ["A"]}, geometry=[square(1, 39)]), transformations=way
    )
    grid.obs["region"], grid.obs["id"] = pd.Categorical(["cells"] * 400), range(400)
    grid.obsm["spatial"] = xy * (10 if positions == "global" else 1)
    table = TableModel.parse(grid, "cells", "region", "id")
    sdata = SpatialData(shapes={"cells": cells, "drawn": drawn}, tables={"table": table})
    read_marks(sdata, "drawn")
    np.testing.assert_array_equal(marked(sdata["table"], "A"), expected)


def test_the_command_gives_what_the_library_gives(small_cortex, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    small_cortex.write_h5ad("in.h5ad")
    small_cortex.obs["ground_truth"][::23].to_csv("marks.csv", index_label="Barcode")
    assert main(["annotate", "in.h5ad", "--marks", "marks.csv", "--csv", "a.csv"]) == 0
    read_marks(small_cortex, "marks.csv"), mmc.tl.annotate(small_cortex, "marks")
    assert list(pd.read_csv("a.csv")["domain"]) == list(small_cortex.obs["annotation"])
    assert small_cortex.uns["annotation"]["next_mark"]["name"] in capsys.readouterr().out


def test_a_corner_that_lacks_a_number_is_not_skipped(small_cortex, tmp_path):
    (tmp_path / "a.csv").write_text("X,Y\n0,0\n,10\n900,900\n0,900\n")
    with pytest.raises(ValueError, match="not a number"):
        mmc.io.read_marks(small_cortex, tmp_path / "a.csv")
