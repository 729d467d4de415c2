import anndata as ad
import dask.array as da
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from mmc._anndata.containers import copy_of, make_writable, table_of
from mmc._anndata.counts import read_counts
from mmc._anndata.matrices import read_embedding, read_matrix
from mmc._anndata.positions import coordinates, section_names
from mmc._anndata.rows import off_tissue, select_rows
from mmc._anndata.stored import FORMAT_VERSION, result_record
from mmc._runtime.blocks import take_rows
from mmc._tissue.gene_panels import measured_genes

VALUES = np.random.default_rng(0).poisson(2, size=(12, 4)).astype(np.float32)
POSITIONS = np.column_stack([np.arange(12.0), np.arange(12.0) % 5])
NAMES = [f"spot{i}" for i in range(12)]


@pytest.fixture
def adata():
    obs = pd.DataFrame({"slide": pd.Categorical(list("aabbcc") * 2)}, index=NAMES)
    return ad.AnnData(VALUES.copy(), obs=obs, obsm={"spatial": POSITIONS.copy()})


def dense(values):
    return values.toarray() if sparse.issparse(values) else np.asarray(values)


def read_only(values):
    values = values.copy()
    values.flags.writeable = False
    return values


def test_table_of_a_spatialdata(adata):
    from spatialdata import SpatialData
    from spatialdata.models import TableModel

    sdata = SpatialData(tables={"spots": TableModel.parse(adata)})
    assert table_of(sdata, None) is sdata.tables["spots"]
    sdata.tables["cells"] = TableModel.parse(adata.copy())
    assert table_of(sdata, "cells") is sdata.tables["cells"]
    with pytest.raises(ValueError, match=r"'spots', 'cells'.*table_key"):
        table_of(sdata, None)
    with pytest.raises(KeyError, match="'spots', 'cells'"):
        table_of(sdata, "bins")


def test_table_refuses_other_things(adata):
    assert table_of(adata, None) is adata
    with pytest.raises(ValueError, match="Leave `table_key` out"):
        table_of(adata, "spots")
    with pytest.raises(TypeError, match=r"mmc\.core\.MMC"):
        table_of(VALUES, None)


@pytest.mark.parametrize(
    "form",
    [
        np.asfortranarray,
        read_only,
        lambda values: pd.DataFrame(values, index=NAMES),
        lambda values: pd.DataFrame(values, index=NAMES).astype("Int64"),
        *(lambda values, t=t: values.astype(t) for t in ["f2", "f8", ">f4", "g", "u1", "i8"]),
    ],
)
def test_embedding_in_any_form(adata, form):
    adata.obsm["rep"] = form(VALUES)
    values = read_embedding(adata, "rep")
    assert type(values) is np.ndarray
    assert values.flags.c_contiguous
    assert values.dtype in (np.float32, np.float64)
    np.testing.assert_array_equal(values, VALUES)


def test_sparse_and_lazy_embeddings_stay_so(adata):
    adata.obsm["sparse"] = sparse.csc_matrix(VALUES.astype(int))
    adata.obsm["lazy"] = da.from_array(VALUES, chunks=5)
    assert read_embedding(adata, "sparse").format == "csr"
    assert isinstance(read_embedding(adata, "lazy"), da.Array)
    for key in ["sparse", "lazy", "X"]:
        np.testing.assert_array_equal(dense(read_embedding(adata, key)), VALUES)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix, np.ma.masked_invalid])
@pytest.mark.parametrize("read", [read_embedding, coordinates])
def test_rows_that_are_not_finite_are_counted_and_named(adata, form, read):
    values = POSITIONS.copy()
    values[3], values[11, 0] = np.nan, np.inf
    adata.obsm["rep"] = form(values)
    with pytest.raises(ValueError, match=r"2 of 12 rows \('spot3', 'spot11'\)"):
        read(adata, "rep")


@pytest.mark.parametrize(
    ("read", "present"),
    [
        (read_embedding, "'spatial'"),
        (coordinates, "'spatial'"),
        (section_names, "'slide'"),
        (read_matrix, "'counts'"),
    ],
)
def test_a_missing_key_lists_those_present(adata, read, present):
    adata.layers["counts"] = VALUES
    with pytest.raises(KeyError, match=f"Present: {present}\\."):
        read(adata, "absent")


@pytest.mark.parametrize(
    "stored",
    [
        POSITIONS.astype(np.uint16),
        POSITIONS.astype(str),
        POSITIONS.astype(str).astype(object),
        pd.DataFrame(POSITIONS, index=NAMES).astype(str),
        pd.DataFrame({"Y": POSITIONS[:, 1], "X": POSITIONS[:, 0]}, index=NAMES),
        np.column_stack([POSITIONS, np.full(12, 7)]),
        da.from_array(POSITIONS),
    ],
)
def test_coordinates_in_any_form(adata, stored):
    adata.obsm["spatial"] = stored
    positions = coordinates(adata, "spatial")
    assert positions.dtype == np.float64
    np.testing.assert_array_equal(positions, POSITIONS)


def test_coordinates_keep_depth_and_large_offsets(adata):
    adata.obsm["spatial"] = stored = VALUES[:, :3].astype(np.int64) + 10**12
    np.testing.assert_array_equal(coordinates(adata, "spatial"), stored)


@pytest.mark.parametrize(
    ("stored", "message"),
    [(VALUES, "4 columns"), (np.full((12, 2), "1,5"), "'1,5'"), (POSITIONS * 1j, "real numbers")],
)
def test_unusable_coordinates(adata, stored, message):
    adata.obsm["spatial"] = stored
    with pytest.raises(ValueError, match=message):
        coordinates(adata, "spatial")


def test_sections(adata):
    adata.obs["slide"] = adata.obs["slide"].cat.add_categories("unused")
    assert list(section_names(adata, "slide").categories) == ["a", "b", "c"]
    assert list(section_names(adata, None).codes) == [0] * 12
    adata.obs.loc["spot4", "slide"] = None
    with pytest.raises(ValueError, match=r"1 of 12 rows \('spot4'\)"):
        section_names(adata, "slide")


@pytest.mark.parametrize("form", [np.array, sparse.csr_matrix, sparse.csc_matrix, sparse.csr_array])
@pytest.mark.parametrize("backed", [None, "r"])
def test_expression_in_any_container(adata, tmp_path, form, backed):
    adata.X = form(VALUES)
    adata.write_h5ad(tmp_path / "a.h5ad")
    adata = ad.read_h5ad(tmp_path / "a.h5ad", backed=backed)
    for rows in [slice(None), [7, 2, 3]]:
        values = read_matrix(adata if rows == slice(None) else adata[rows], None)
        assert type(values) in (np.ndarray, sparse.csr_array)
        np.testing.assert_array_equal(dense(values), VALUES[rows])


def test_expression_is_not_copied(adata):
    adata.layers["counts"] = sparse.csr_matrix(VALUES)
    assert np.shares_memory(read_matrix(adata, None), adata.X)
    assert np.shares_memory(read_matrix(adata, "counts").data, adata.layers["counts"].data)


def test_repeated_sparse_entries_are_summed_in_a_copy():
    adata = ad.AnnData(sparse.csr_matrix(([1.0, 2.0, 4.0], [1, 0, 1], [0, 3]), shape=(1, 2)))
    assert list(read_matrix(adata, None).data) == [2, 5]
    assert list(adata.X.data) == [1, 2, 4]


def test_no_genes_points_to_use_rep(adata):
    with pytest.raises(ValueError, match=r"use_rep.*'spatial'"):
        read_matrix(adata[:, []], None)


def test_result(adata):
    adata.uns["leiden"] = {"params": {}}
    adata.uns["mine"] = {"format_version": FORMAT_VERSION, "params": {}}
    assert result_record(adata, "mine") is adata.uns["mine"]
    with pytest.raises(KeyError, match=r"mmc\.tl\.cluster \(results present: 'mine'\)"):
        result_record(adata, "leiden")
    adata.uns["mine"]["format_version"] += 1
    with pytest.raises(ValueError, match="Upgrade"):
        result_record(adata, "mine")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("backed", [None, "r"])
def test_views_and_copies_become_independent(adata, tmp_path, backed):
    adata.uns["notes"] = {"a": 1}
    adata.write_h5ad(tmp_path / "a.h5ad")
    parent = ad.read_h5ad(tmp_path / "a.h5ad", backed=backed)
    view, copy = parent[[5, 1, 2]], copy_of(parent)
    make_writable(view)
    for changed in [view, copy]:
        changed.obs["label"] = "x"
        changed.uns["notes"]["a"] = 2
        assert list(changed.obs) == ["slide", "label"]
    np.testing.assert_array_equal(view.X, VALUES[[5, 1, 2]])
    np.testing.assert_array_equal(parent.X[:], VALUES)
    assert list(parent.obs) == ["slide"]
    assert parent.uns["notes"] == {"a": 1}


@pytest.mark.parametrize("flags", [[False, True], [0.0, 1.0], ["FALSE", "TRUE"]])
def test_glass_is_known_however_it_is_spelt(adata, flags):
    adata.obs["in_tissue"] = flags * 6
    assert off_tissue(adata).tolist() == [True, False] * 6


def test_a_series_as_a_mask_goes_by_its_index(adata):
    mask = pd.Series(np.arange(12) < 3, NAMES)[::-1]
    assert np.flatnonzero(select_rows(adata, mask).is_kept).tolist() == [0, 1, 2]


def test_corrected_counts_come_last(adata):
    adata.layers["sct_umi"], adata.layers["original_counts"] = VALUES + 1, VALUES
    adata.X = np.log1p(VALUES)
    assert read_counts(adata, None).name == "layers['original_counts']"


@pytest.mark.parametrize("logarithm", [np.log, np.log2, np.log10])
def test_counts_are_recovered_from_any_base(adata, logarithm):
    adata.X = logarithm(1 + VALUES)
    found = read_counts(adata, None).X
    np.testing.assert_array_equal(take_rows(found, np.arange(12)), VALUES)


def test_a_rare_gene_that_is_nan_in_a_section_was_not_measured_there():
    values = np.ones((12, 3))
    values[:6, 0], values[7:, 0] = np.nan, 0
    assert measured_genes(values, np.arange(12) // 6, 1)[:, 0].tolist() == [False, True]
