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
from mmc.io._content import read_text, reading, unzipped, warn_if_letters_are_guessed
from mmc.io._samples import SampleFiles
from mmc.io._tables import REMEDY, Table, as_ids, ends_in_total

GENES = "Gene Expression"

_NOT_GENES = {"", "cell", "cell_id", "entityid", "fov", "slide", "slide_id"}


def read_10x(sample: SampleFiles, types: str = GENES) -> AnnData:
    """Read HDF5 or Matrix Market counts, keeping the features whose type matches."""
    if sample.counts.role != "mtx":
        return read_hdf5(sample.counts.path, types)
    with repeated_names_allowed():
        return _of_types(_read_matrix_market(sample), types)


def read_hdf5(path: Path, types: str = GENES) -> AnnData:
    import scanpy as sc

    readers = getattr(sc, "io", sc)  # scanpy 1.13 moved them
    with repeated_names_allowed():
        with reading(path, "a 10x count matrix"), unzipped(path) as file:
            adata = readers.read_10x_h5(file, gex_only=False)
            adata.X.check_format(full_check=True)
        return _of_types(adata, types)


def _of_types(adata: AnnData, types: str) -> AnnData:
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
    for labels, values in table.matrices(id_columns, genes):
        blocks.append(sparse.csr_matrix(values))
        ids += labels.tolist()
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
    return adata[:-1].copy() if ends_in_total(ids) else adata


def _read_matrix_market(sample: SampleFiles) -> AnnData:
    """scanpy's reader takes only gzipped files with their first names."""
    matrix = sample.counts.path
    text = read_text(matrix)
    with reading(matrix, "a Matrix Market file"), warnings.catch_warnings():
        # Either type will do, and the argument that chooses one is newer than our oldest SciPy.
        warnings.filterwarnings("ignore", "The default value for `spmatrix`")
        counts = sparse.csr_matrix(mmread(io.BytesIO(f"{text}\n".encode())).T, dtype=np.float32)
    barcodes = _read_list(sample.require("barcodes.tsv", "barcodes"), counts.shape[0], matrix)
    features = _read_list(sample.require("features.tsv", "features"), counts.shape[1], matrix)
    var = features.iloc[:, [0, 2][: 1 + (features.shape[1] > 2)]]
    var = var.set_axis(["gene_ids", "feature_types"][: var.shape[1]], axis="columns")
    var.index = pd.Index(features[min(1, features.shape[1] - 1)].tolist())
    return AnnData(counts, obs=pd.DataFrame(index=as_ids(barcodes[0])), var=var)


def _read_list(path: Path, length: int, matrix: Path) -> pd.DataFrame:
    warn_if_letters_are_guessed(path)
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
