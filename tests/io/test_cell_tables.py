"""Tables of cells. Expected values come from pandas on the same files."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest

import mmc
from mmc.cli import main
from mmc.io import read


def test_informs_table_gives_each_marker_once(data_dir):
    path = data_dir / "foreign" / "tables" / "vectra_cell_seg_data.txt"
    adata, table = read(path), pd.read_csv(path, sep="\t")
    assert list(adata.var_names) == ["Alexa 594", "Cy3", "Cy5", "DAPI", "FITC"]
    np.testing.assert_allclose(adata.X, table.filter(regex="^Entire Cell .* Mean"), rtol=1e-6)
    np.testing.assert_array_equal(adata.obsm["spatial"], table.filter(like="Position"))
    assert list(adata.obs["Phenotype"]) == list(table["Phenotype"])
    assert read(path, measurements="Nucleus * Mean*").var_names[0].startswith("Nucleus Alexa")


def test_a_codex_table(data_dir):
    path = data_dir / "foreign" / "tables" / "codex_spleen.csv.gz"
    adata, table = read(path), pd.read_csv(path, index_col=0)
    assert list(adata.var_names) == list(table.columns[3:])
    assert list(adata.obs_names) == list(map(str, table.index))
    np.testing.assert_allclose(adata.X, table.iloc[:, 3:], rtol=1e-6)


# The columns of x, y and two markers, and then the others.
HEADINGS = {
    "QuPath": "Centroid X µm|Centroid Y µm|CD3: Cell: Mean|DAPI: Nucleus: Mean|CD3: Cell: Max|"
    "CD3: Nucleus: Mean|Cell: Area µm^2|Nucleus: Circularity|Nucleus/Cell area ratio",
    "older QuPath": "Centroid X px|Centroid Y px|Cell: CD3 mean|Cell: DAPI mean|Cell: CD3 std dev|"
    "Nucleus: CD3 mean|Nucleus: Max caliper|Nucleus: Perimeter",
    "steinbock": "centroid-1|centroid-0|CD3|DAPI|area|axis_major_length|eccentricity",
    "MCMICRO": "X_centroid|Y_centroid|CD3|DAPI|MajorAxisLength|Solidity|Extent|Orientation",
    "CODEX": "x:x|y:y|CD3|DAPI|z:z|x_tile:x_tile|y_tile:y_tile|size:size|tile_nr:tile_nr",
    "CellProfiler": "Location_Center_X|Location_Center_Y|Intensity_MeanIntensity_CD3|"
    "Intensity_MeanIntensity_DAPI|Intensity_MaxIntensity_CD3|AreaShape_Area|Location_Center_Z",
}


@pytest.mark.parametrize(
    "saved", [{}, {"sep": "\t", "encoding": "cp1252"}, {"sep": ";", "decimal": ","}, "parquet"]
)
@pytest.mark.parametrize("program", HEADINGS)
def test_positions_and_markers_are_told_from_the_rest(tmp_path, program, saved):
    names = HEADINGS[program].split("|")
    table = pd.DataFrame(np.random.default_rng(0).uniform(0, 900, (20, len(names))), columns=names)
    if saved == "parquet":
        table.to_parquet(tmp_path / "cells")
    else:
        table.iloc[:, ::-1].to_csv(tmp_path / "cells", index=False, **saved)
    adata = read(tmp_path / "cells")
    assert sorted(adata.var_names) == ["CD3", "DAPI"]
    np.testing.assert_allclose(adata[:, ["CD3", "DAPI"]].X, table.iloc[:, 2:4], rtol=1e-6)
    np.testing.assert_allclose(adata.obsm["spatial"], table.iloc[:, :2])
    assert ("microns_per_pixel" in adata.uns["spatial"]["cells"]["scalefactors"]) == (
        "µm" in names[0]
    )


def test_names_stay_as_typed_and_images_are_sections(tmp_path):
    images = ["007", "NA", "肝/1.0"]
    table = pd.DataFrame({"Image": np.repeat(images, 2), "Object": [1, 2] * 3, "x": 1, "y": 2})
    table.assign(**{"MAX": 1, "ID2": 2, "Ki-67 α": 3}).to_csv(tmp_path / "a.csv", index=False)  # noqa: RUF001
    read(tmp_path / "a.csv").write_h5ad(tmp_path / "a.h5ad")
    adata = read(tmp_path / "a.h5ad")
    assert list(adata.var_names) == ["MAX", "ID2", "Ki-67 α"]  # noqa: RUF001
    assert adata.obs_names[2] == "1-NA"
    adata.obs["mmc"] = "tissue"
    assert list(mmc.tl.composition(adata).index) == images


def test_letters_in_a_code_page_get_a_warning(tmp_path):
    (tmp_path / "a.csv").write_bytes("x,y,Protéine\n1,2,3\n".encode("cp1252"))
    with pytest.warns(UserWarning, match="not in UTF-8.*Protéine"):
        assert read(tmp_path / "a.csv").var_names[0] == "Protéine"


def test_gaps_and_damage(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("x,y,A,B\n1,2,3,4\n2,2,NaN,4\n3,2,3,4\nExported today\n")
    with pytest.warns(UserWarning, match="lacks 'A' in 1 of 3 rows"):
        assert read(path).n_obs == 2
    path.write_text("x,y,A,B\n1,2,3,4\n2,2,3 pg,4\n3,2,3,4\n")
    with pytest.raises(ValueError, match="A of row 2 is '3 pg'"):
        read(path)
    with pytest.raises(ValueError, match="`bin_size` has no meaning"):
        read(path, bin_size=8)


def test_the_command_line_takes_a_table_with_headings_of_its_own(tmp_path, capsys):
    cortex = mmc.datasets.simulated_cortex(400, 60)
    table = cortex.to_df().assign(
        east=cortex.obsm["spatial"][:, 0], north=cortex.obsm["spatial"][:, 1]
    )
    table.to_csv(tmp_path / "a.csv")
    command = ["cluster", str(tmp_path / "a.csv"), "-k", "3", "-o", str(tmp_path / "a.h5ad")]
    assert main(command) == 1
    assert "name them with --positions" in capsys.readouterr().err
    assert main([*command, "--positions", "east", "north"]) == 0
    mmc.pp.spatial_pca(cortex), mmc.tl.cluster(cortex, 3)
    assert mmc.metrics.ari(cortex.obs["mmc"], ad.read_h5ad(tmp_path / "a.h5ad").obs["mmc"]) > 0.9


@pytest.mark.parametrize(("line_end", "below"), [(",", ""), ("", "Total,,4.5,6.5,11\n")])
def test_what_a_spreadsheet_adds_is_no_cell_and_no_id(tmp_path, line_end, below):
    lines = ["Image,Object ID,Centroid X,Centroid Y,CD3", "a,c1,1.5,2.5,5", "a,c2,3,4,6"]
    (tmp_path / "cells.csv").write_text("".join(f"{line}{line_end}\n" for line in lines) + below)
    assert mmc.io.read(tmp_path / "cells.csv").to_df()["CD3"].to_dict() == {"c1": 5, "c2": 6}
