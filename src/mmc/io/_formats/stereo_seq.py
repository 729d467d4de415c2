"""Stereo-seq: GEM text and GEF files. Positions count the chip's spots, 0.5 µm apart."""

import re
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from mmc._anndata.containers import repeated_names_allowed
from mmc.io._files.opening import HDF5, PARQUET, TEXT, gunzipped, hdf5_groups, parsing_as
from mmc.io._files.sample_files import FileRole
from mmc.io._files.tables import USE_THE_ORIGINAL, Table, as_ids, without_notes
from mmc.io._formats.common import FileFormat, add_slides_without_image

COUNTS = [
    FileRole("tissue.gef", "tissue", "gef|gem"),
    FileRole("chip.gef", "", "gef|gem"),
    FileRole("cellbin.gef", r"(adjusted\.)?cellbin", "gef|gem"),
]
DEFAULT_BIN_SIZE = 50
MICRONS_PER_UNIT = 0.5
COUNT_COLUMNS = ["MIDCount", "MIDCounts", "UMICount", "UMICounts"]

_ROWS_PER_CHUNK = 2**21
# A bin or cell and a gene share one 64-bit key.
_GENE_BITS, _AXIS_BITS = 19, 22


class Molecules(NamedTuple):
    """Some rows of a file. `cells` is None unless it was segmented."""

    x: np.ndarray
    y: np.ndarray
    genes: np.ndarray
    counts: np.ndarray
    cells: np.ndarray | None = None


class Binned(NamedTuple):
    """Counts, and the name and centre of each row. Genes after the last one seen are not there."""

    X: sparse.csr_matrix
    names: list[str]
    centres: np.ndarray


def is_gem(table: Table) -> bool:
    return None not in (table.column("geneID", "geneName"), table.column(*COUNT_COLUMNS))


def read_gem(path: Path, name: str, bin_size: int | None) -> AnnData:
    """Read bins, or cells if the file has a CellID and no `bin_size` is asked for."""
    table = Table(path, ["x", "y"])
    genes: dict[str, tuple[int, str]] = {}
    chunks = _gem_chunks(table, genes)
    if bin_size is None and table.column("CellID") is not None:
        binned = _sum_in_cells(chunks)
    else:
        stored = re.search(r"BinSize\s*=\s*(\d+)", " ".join(table.titles))
        binned = _sum_in_bins(path, chunks, int(stored[1]) if stored else 1, bin_size)
    return _as_anndata(binned, [(id_, s) for id_, (_, s) in genes.items()], name, MICRONS_PER_UNIT)


def read_gef(path: Path, name: str, bin_size: int | None) -> AnnData:
    with ExitStack() as stack:
        with parsing_as(path, "a GEF file"):
            file = stack.enter_context(h5py.File(stack.enter_context(gunzipped(path))))
            sizes = sorted(int(key.removeprefix("bin")) for key in file.get("geneExp", []))
        if not sizes and bin_size is not None:
            raise ValueError(f"{path} holds cells. Leave `bin_size` out, or read the tissue.gef.")
        with parsing_as(path, "a GEF file"):
            group = file[f"geneExp/bin{sizes[0]}" if sizes else "cellBin"]
            listed = group["gene"][:]
            attributes = {**file.attrs, **(group["expression"].attrs if sizes else {})}
            microns = float(np.ravel(attributes.get("resolution", 0))[0]) / 1000 or MICRONS_PER_UNIT
            ids, symbols = (_gef_names(listed, first) for first in ("geneID", "geneName"))
        chunks = _gef_chunks(path, group, listed)
        binned = (
            _sum_in_bins(path, chunks, sizes[0], bin_size) if sizes else _gef_cells(path, group)
        )
    return _as_anndata(binned, list(zip(ids, symbols, strict=True)), name, microns)


def _sum_in_bins(path: Path, chunks: Iterator[Molecules], stored: int, size: int | None) -> Binned:
    """Sum into bins. If the file has bins already, it gives their positions or their numbers."""
    size = size or -(-DEFAULT_BIN_SIZE // stored) * stored
    if size % stored:
        raise ValueError(
            f"{path} holds bins of {stored}, so `bin_size` must be a multiple of that."
        )
    if (first := next(chunks, None)) is None:
        raise ValueError(f"{path} holds no molecules. {USE_THE_ORIGINAL}")
    step = 1 if not ((first.x - first.x[0]) % stored).any() else stored
    placed = (c._replace(x=c.x * step, y=c.y * step) for c in chain([first], chunks))
    return _sum_in_squares(placed, size)


def _gem_chunks(table: Table, genes: dict[str, tuple[int, str]]) -> Iterator[Molecules]:
    """Yield the molecules, and fill `genes` with the number and symbol of each id that is met."""
    ids = table.column_or_first("geneID", "geneName")
    symbols = table.column_or_first("geneName", "geneID")
    axes = [table.column_or_first(axis) for axis in ("x", "y")]
    columns = [*axes, table.column_or_first(*COUNT_COLUMNS), table.column("CellID")]
    for chunk in table.chunks([ids, symbols]):
        if (chunk := without_notes(table, chunk, table.column_or_first("x"))).empty:
            continue
        x, y, counts, *cells = (
            np.floor(table.numbers(chunk[j])).to_numpy(np.int64) for j in columns if j is not None
        )
        if (codes := pd.factorize(chunk[ids])[0]).min() < 0:
            raise ValueError(f"{table.path} has counts with no gene. {USE_THE_ORIGINAL}")
        firsts = chunk.iloc[np.unique(codes, return_index=True)[1]]
        pairs = zip(as_ids(firsts[ids]), as_ids(firsts[symbols].fillna(firsts[ids])), strict=True)
        numbers = np.array([genes.setdefault(id_, (len(genes), name))[0] for id_, name in pairs])
        yield Molecules(x, y, numbers[codes], counts, *cells)


def _gef_chunks(path: Path, group: Any, genes: np.ndarray) -> Iterator[Molecules]:
    """Yield the molecules. The rows of each gene stand together, from its offset on."""
    used = np.flatnonzero(genes["count"])
    used = used[np.argsort(genes["offset"][used])]
    with parsing_as(path, "a GEF file"):
        for start in range(0, len(group["expression"]), _ROWS_PER_CHUNK):
            rows = group["expression"][start : start + _ROWS_PER_CHUNK]
            owners = np.searchsorted(genes["offset"][used], start + np.arange(len(rows)), "right")
            x, y, counts = (rows[field].astype(np.int64) for field in ("x", "y", "count"))
            yield Molecules(x, y, used[owners - 1], counts)


def _gef_cells(path: Path, group: Any) -> Binned:
    with parsing_as(path, "a GEF file of cells"):
        cells, entries = group["cell"][:], group["cellExp"][:]
        starts = np.append(cells["offset"], len(entries)).astype(np.int64)
        X = sparse.csr_matrix((entries["count"].astype(np.float32), entries["geneID"], starts))
        ids = cells["id"] if "id" in cells.dtype.names else range(len(cells))
        return Binned(X, [str(id_) for id_ in ids], np.column_stack([cells["x"], cells["y"]]) * 1.0)


def _gef_names(genes: np.ndarray, first: str) -> pd.Index:
    fields = genes.dtype.names or ()
    field = next(name for name in (first, "gene", "geneName", "geneID") if name in fields)
    return as_ids(pd.Series(genes[field]))


def _as_anndata(binned: Binned, genes: list[tuple[str, str]], name: str, microns: float) -> AnnData:
    binned.X.resize(len(binned.names), len(genes))
    var = pd.DataFrame({"gene_ids": [id_ for id_, _ in genes]}, [s or id_ for id_, s in genes])
    with repeated_names_allowed():
        adata = AnnData(binned.X, obs=pd.DataFrame(index=binned.names), var=var)
    adata.var_names_make_unique()
    adata.obsm["spatial"] = binned.centres
    return add_slides_without_image(adata, [name], microns)


def _sum_in_squares(chunks: Iterable[Molecules], size: int) -> Binned:
    """Sum over squares of `size`, which are named after their corners."""
    totals = _RunningSums()
    for chunk in chunks:
        if min(chunk.x.min(), chunk.y.min()) < 0 or max(chunk.x.max(), chunk.y.max()) >> _AXIS_BITS:
            raise ValueError(
                "A position is negative, or beyond any chip. Give the file its own positions."
            )
        totals.add((chunk.x // size) << _AXIS_BITS | chunk.y // size, chunk.genes, chunk.counts)
    places, X = totals.matrix()
    corners = size * np.column_stack(np.divmod(places, 1 << _AXIS_BITS))
    return Binned(X, [f"{x}_{y}" for x, y in corners.tolist()], corners + (size - 1) / 2)


def _sum_in_cells(chunks: Iterable[Molecules]) -> Binned:
    """Sum over cells, each of which lies at the mean of its molecules."""
    totals, moments = _RunningSums(), _RunningSums()
    for chunk in chunks:
        cells = np.asarray(chunk.cells)
        totals.add(cells, chunk.genes, chunk.counts)
        for column, weights in enumerate([chunk.x, chunk.y, 1]):
            moments.add(cells, column, chunk.counts * weights)
    (cells, X), sums = totals.matrix(), moments.matrix(np.float64)[1].toarray()
    return Binned(X, [str(cell) for cell in cells], sums[:, :2] / np.maximum(sums[:, 2:], 1))


class _RunningSums:
    """Sums by place and gene. New ones are merged in once they outnumber the old."""

    def __init__(self) -> None:
        self._parts: list[tuple[np.ndarray, np.ndarray]] = []

    def add(self, places: np.ndarray, genes: np.ndarray | int, counts: np.ndarray) -> None:
        self._parts.append(_sum_by_key(places << _GENE_BITS | genes, counts))
        if sum(len(keys) for keys, _ in self._parts[1:]) > len(self._parts[0][0]):
            self._merge()

    def matrix(self, dtype: type = np.float32) -> tuple[np.ndarray, sparse.csr_matrix]:
        """Return the places in order, and a row for each."""
        if not self._parts:
            raise ValueError("The file holds no molecules.")
        self._merge()
        keys, counts = self._parts.pop()
        places, starts = np.unique(keys >> _GENE_BITS, return_index=True)
        genes = keys & (1 << _GENE_BITS) - 1
        starts = np.append(starts, len(keys))
        return places, sparse.csr_matrix((counts.astype(dtype), genes, starts))

    def _merge(self) -> None:
        keys, counts = map(np.concatenate, zip(*self._parts, strict=True))
        self._parts.clear()
        self._parts.append(_sum_by_key(keys, counts))


def _sum_by_key(keys: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    order = np.argsort(keys, kind="stable")  # which is quick on runs that are sorted already
    keys = keys[order]
    starts = np.flatnonzero(np.diff(keys, prepend=keys[0] - 1))
    return keys[starts], np.add.reduceat(counts[order], starts)


def _is_gef_file(path: Path, content: str) -> bool:
    return content == HDF5 and bool(hdf5_groups(path) & {"geneExp", "cellBin"})


def _is_gem_file(path: Path, content: str) -> bool:
    return content in (TEXT, PARQUET) and is_gem(Table(path, []))


STEREO_SEQ_GEF = FileFormat("Stereo-seq (.gef)", read_gef, _is_gef_file, ["bin_size"], COUNTS)
STEREO_SEQ_GEM = FileFormat("Stereo-seq (.gem)", read_gem, _is_gem_file, ["bin_size"], COUNTS)
