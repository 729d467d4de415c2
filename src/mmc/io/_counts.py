"""Count matrices: 10x HDF5, Matrix Market, and wide tables of text."""

import csv
import io
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse
from scipy.io import mmread

from mmc._anndata.containers import repeated_names_allowed
from mmc._runtime.checks import listing
from mmc.io._content import read_text, reading, unzipped
from mmc.io._folders import require
from mmc.io._tables import REMEDY, Table, as_ids

GENES = "Gene Expression"

_NOT_GENES = {"", "cell", "cell_id", "entityid", "fov", "slide", "slide_id"}


def read_10x(path: Path, types: str = GENES) -> AnnData:
    """Read an HDF5 file or a Matrix Market folder, keeping the features whose type matches."""
    with repeated_names_allowed():
        adata = _read_matrix_market(path) if path.is_dir() else _read_hdf5(path)
        if "feature_types" in adata.var:
            is_kept = adata.var["feature_types"].str.contains(types, case=False).to_numpy(bool)
            if is_kept.any() and not is_kept.all():
                adata = adata[:, is_kept].copy()
    adata.var_names_make_unique()
    return adata


def read_wide(table: Table, id_columns: Sequence[int]) -> AnnData:
    """Read a row for each cell and a column for each gene, never holding it whole as dense."""
    genes = [
        number
        for number, name in enumerate(table.names)
        if number not in id_columns and name.lower() not in _NOT_GENES
    ]
    blocks, ids = [], []
    for chunk in table.chunks(id_columns):
        chunk.index = joined_ids(chunk, id_columns)
        values = chunk[genes]
        if any(dtype.kind not in "iuf" for dtype in values.dtypes) or values.isna().any(axis=None):
            values = values.apply(table.numbers)
        blocks.append(sparse.csr_matrix(values.to_numpy(np.float32)))
        ids += chunk.index.tolist()
    if not ids or not genes:
        raise ValueError(f"{table.path} holds no counts. {REMEDY}")
    if (names := pd.Index(ids)).has_duplicates:
        raise ValueError(
            f"{table.path} has several rows for {listing(names[names.duplicated()].unique(), 3)}. "
            f"A spreadsheet may have rounded the ids. {REMEDY}"
        )
    with repeated_names_allowed():
        adata = AnnData(
            sparse.vstack(blocks, format="csr"),
            obs=pd.DataFrame(index=names),
            var=pd.DataFrame(index=[table.names[gene] for gene in genes]),
        )
    adata.var_names_make_unique()
    return adata


def joined_ids(rows: pd.DataFrame, columns: Sequence[int]) -> pd.Index:
    """Name rows after these columns, joined by underscores."""
    parts = (as_ids(rows[column]) for column in columns)
    return pd.Index(["_".join(names) for names in zip(*parts, strict=True)])


def _read_hdf5(path: Path) -> AnnData:
    import scanpy as sc

    readers = getattr(sc, "io", sc)  # scanpy 1.13 moved them
    with reading(path, "a 10x count matrix"), unzipped(path) as file:
        adata = readers.read_10x_h5(file, gex_only=False)
        adata.X.check_format(full_check=True)
    return adata


def _read_matrix_market(folder: Path) -> AnnData:
    """scanpy's reader takes only gzipped files with their first names."""
    matrix = require(folder, "matrix.mtx")
    text = read_text(matrix)
    with reading(matrix, "a Matrix Market file"), warnings.catch_warnings():
        # Either type will do, and the argument that chooses one is newer than our oldest SciPy.
        warnings.filterwarnings("ignore", "The default value for `spmatrix`")
        counts = sparse.csr_matrix(mmread(io.BytesIO(f"{text}\n".encode())).T, dtype=np.float32)
    barcodes = _read_list(require(folder, "barcodes.tsv"), counts.shape[0], matrix)
    features = _read_list(require(folder, "features.tsv", "genes.tsv"), counts.shape[1], matrix)
    var = features.iloc[:, [0, 2][: 1 + (features.shape[1] > 2)]]
    var = var.set_axis(["gene_ids", "feature_types"][: var.shape[1]], axis="columns")
    var.index = pd.Index(features[min(1, features.shape[1] - 1)].tolist())
    return AnnData(counts, obs=pd.DataFrame(index=as_ids(barcodes[0])), var=var)


def _read_list(path: Path, length: int, matrix: Path) -> pd.DataFrame:
    lines = [line for line in read_text(path).split("\n") if line.strip(" \t,;")]
    delimiter = "\t" if not lines or "\t" in lines[0] else max(",;", key=lines[0].count)
    with reading(path, "a list"):
        rows = [
            [" ".join(c.split()) for c in row] for row in csv.reader(lines, delimiter=delimiter)
        ]
    if len(rows) != length:
        raise ValueError(f"{path} has {len(rows)} rows, and {matrix} needs {length}. {REMEDY}")
    table = pd.DataFrame(rows).fillna("")
    # Otherwise the last feature would be dropped as of some other type.
    if table.shape[1] > 2 and (last := table.iloc[-1, 2]) != GENES and GENES.startswith(last):
        raise ValueError(f"The last line of {path} is cut short. {REMEDY}")
    return table
