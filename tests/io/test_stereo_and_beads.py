"""Stereo-seq and Curio files are built after their descriptions, and pandas does the sums."""

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.io import mmwrite

from mmc.io import read

HEADER = "#FileFormat=GEMv0.1\n#SortedBy=None\n#BinSize={}\n#OffsetX=0\n#OffsetY=0\n"


@pytest.fixture
def molecules(monkeypatch):
    monkeypatch.setattr("mmc.io._files.tables._VALUES_PER_CHUNK", 1000)
    monkeypatch.setattr("mmc.io._formats.stereo_seq._ROWS_PER_CHUNK", 300)
    rng = np.random.default_rng(0)
    x, y, counts = rng.integers(1, [[400], [300], [5]], (3, 2000))
    genes = np.sort(rng.choice(["Actb", "NA", "nan", "1-Mar"], 2000))
    return pd.DataFrame({"geneID": genes, "x": x, "y": y, "MIDCount": counts})


def assert_binned(adata, molecules, size, microns=0.5):
    corners = [molecules[axis] // size * size for axis in "xy"]
    expected = molecules.pivot_table("MIDCount", corners, "geneID", "sum", fill_value=0)
    np.testing.assert_array_equal(adata.to_df()[expected.columns], expected)
    np.testing.assert_array_equal(adata.obsm["spatial"], expected.index.to_frame() + (size - 1) / 2)
    (slide,) = adata.uns["spatial"].values()
    assert slide["scalefactors"]["microns_per_pixel"] == microns


@pytest.mark.parametrize(("name", "size"), [("a.gem", None), ("a.gem.gz", 20), ("bin1.tsv", 7)])
def test_gem(tmp_path, molecules, name, size):
    compression = "gzip" if name.endswith("gz") else None
    shuffled = molecules.sample(frac=1, random_state=0)
    if name == "a.gem":
        (tmp_path / name).write_text(HEADER.format(1))
    shuffled.to_csv(tmp_path / name, sep="\t", index=False, mode="a", compression=compression)
    assert_binned(read(tmp_path / name, bin_size=size), molecules, size or 50)
    assert_binned(read(tmp_path, bin_size=size), molecules, size or 50)


@pytest.mark.parametrize("step", [1, 20], ids=["numbers of bins", "positions on the chip"])
def test_a_gem_that_is_binned_already(tmp_path, molecules, step):
    binned = molecules.assign(x=molecules["x"] // 20 * step, y=molecules["y"] // 20 * step)
    (tmp_path / "a.gem").write_text(HEADER.format(20) + binned.to_csv(sep="\t", index=False))
    assert_binned(read(tmp_path / "a.gem", bin_size=40), molecules, 40)
    with pytest.raises(ValueError, match="multiple"):
        read(tmp_path / "a.gem", bin_size=50)


def test_a_segmented_gem_gives_cells(tmp_path, molecules):
    molecules["CellID"] = molecules["x"] // 40
    molecules.insert(1, "geneName", molecules["geneID"].str.upper() + "1")
    molecules.to_csv(tmp_path / "a.cellbin.gem", sep="\t", index=False)
    adata = read(tmp_path / "a.cellbin.gem")
    by_cell = molecules.groupby("CellID")["MIDCount"]
    np.testing.assert_array_equal(adata.to_df().sum(axis=1), by_cell.sum())
    np.testing.assert_array_equal(adata.obsm["spatial"][:, 0] // 40, range(10))
    assert adata.var.loc["ACTB1", "gene_ids"] == "Actb"


@pytest.mark.parametrize(
    ("fields", "nanometres", "microns"),
    [(["gene"], 500, 0.5), (["geneID", "geneName"], 715, 0.715)],
)
def test_gef(tmp_path, molecules, fields, nanometres, microns):
    names, starts, sizes = np.unique(molecules["geneID"], return_index=True, return_counts=True)
    columns = [names.astype("S64")] * len(fields) + [starts.astype("u4"), sizes.astype("u4")]
    with h5py.File(tmp_path / "chip.tissue.gef", "w") as file:
        file["geneExp/bin1/gene"] = np.rec.fromarrays(columns, names=[*fields, "offset", "count"])
        file["geneExp/bin1/expression"] = np.rec.fromarrays(
            molecules[["x", "y", "MIDCount"]].T.to_numpy(),
            [("x", "i4"), ("y", "i4"), ("count", "u1")],
        )
        file["geneExp/bin1/expression"].attrs["resolution"] = [nanometres]
    (tmp_path / "chip.raw.gef").write_text("The whole chip, which is not to be read.")
    assert_binned(read(tmp_path, bin_size=100), molecules, 100, microns)


def test_a_gef_of_cells(tmp_path):
    with h5py.File(tmp_path / "a.cellbin.gef", "w") as file:
        file["cellBin/gene"] = np.rec.fromarrays([[b"A", b"B", b"C"]], names="geneName")
        file["cellBin/cell"] = np.rec.fromrecords(
            [(7, 1, 2, 0), (8, 3, 4, 2)], names="id,x,y,offset"
        )
        file["cellBin/cellExp"] = np.rec.fromrecords([(0, 5), (1, 6), (1, 9)], names="geneID,count")
    adata = read(tmp_path / "a.cellbin.gef")
    assert adata.to_df().to_dict("split")["data"] == [[5, 6, 0], [0, 9, 0]]
    assert (list(adata.obs_names), adata.obsm["spatial"].tolist()) == (["7", "8"], [[1, 2], [3, 4]])


def test_a_gem_that_was_cut_short_is_named(tmp_path, molecules):
    (tmp_path / "a.gem").write_text(molecules.to_csv(sep="\t", index=False)[:-3])
    with pytest.raises(ValueError, match=r"a\.gem.*cut short"):
        read(tmp_path / "a.gem")


def test_slide_seq_and_the_same_beads_as_curio_writes_them(data_dir, tmp_path):
    folder = data_dir / "foreign" / "slideseq"
    counts = pd.read_csv(folder / "MappedDGEForR.csv", index_col=0)
    beads = pd.read_csv(folder / "BeadLocationsForR.csv", index_col=0).loc[counts.columns]
    mmwrite(tmp_path / "s_MoleculesPerMatchedBead.mtx", sparse.coo_matrix(counts))
    (tmp_path / "s_genes.tsv").write_text("\n".join(counts.index))
    (tmp_path / "s_barcodes.tsv").write_text("\n".join(counts.columns))
    curio = beads[::-1].set_axis(["SPATIAL_1", "SPATIAL_2"], axis=1).rename_axis(None)
    curio.to_csv(tmp_path / "s_MatchedBeadLocation.csv")
    for adata in (read(folder), read(tmp_path)):
        assert adata.to_df().to_dict() == counts.T.to_dict()
        np.testing.assert_allclose(adata.obsm["spatial"], beads)
