"""Stereo-seq: GEM text and GEF files. Positions count the chip's spots, 0.5 µm apart."""

import re
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import chain
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from mmc._anndata.containers import repeated_names_allowed
from mmc.io._binning import Binned, Molecules, in_bins, in_cells
from mmc.io._content import reading, unzipped
from mmc.io._slides import add_bare_slides
from mmc.io._tables import REMEDY, Table, as_ids, without_notes

_USUAL_BIN, _PITCH_MICRONS = 50, 0.5
_COUNTS = ["MIDCount", "MIDCounts", "UMICount", "UMICounts"]
_ROWS_A_CHUNK = 2**21


def is_gem(table: Table) -> bool:
    return None not in (table.column("geneID", "geneName"), table.column(*_COUNTS))


def read_gem(path: Path, name: str, bin_size: int | None) -> AnnData:
    """A file with a CellID gives cells, unless a `bin_size` is asked for."""
    table = Table(path, ["x", "y"])
    if not is_gem(table):
        raise ValueError(f"{path} has no columns 'geneID' and 'MIDCount'. {REMEDY}")
    genes: dict[str, tuple[int, str]] = {}
    chunks = _gem_chunks(table, genes)
    if bin_size is None and table.column("CellID") is not None:
        binned = in_cells(chunks)
    else:
        stored = re.search(r"BinSize\s*=\s*(\d+)", " ".join(table.titles))
        binned = _binned(path, chunks, int(stored[1]) if stored else 1, bin_size)
    return _as_anndata(binned, [(id_, s) for id_, (_, s) in genes.items()], name, _PITCH_MICRONS)


def read_gef(path: Path, name: str, bin_size: int | None) -> AnnData:
    with ExitStack() as stack:
        with reading(path, "a GEF file"):
            file = stack.enter_context(h5py.File(stack.enter_context(unzipped(path))))
            sizes = sorted(int(key.removeprefix("bin")) for key in file.get("geneExp", []))
        if not sizes and bin_size is not None:
            raise ValueError(f"{path} holds cells. Leave `bin_size` out, or read the tissue.gef.")
        with reading(path, "a GEF file"):
            group = file[f"geneExp/bin{sizes[0]}" if sizes else "cellBin"]
            listed = group["gene"][:]
            attributes = {**file.attrs, **(group["expression"].attrs if sizes else {})}
            microns = float(np.ravel(attributes.get("resolution", 0))[0]) / 1000 or _PITCH_MICRONS
            ids, symbols = (_gef_names(listed, first) for first in ("geneID", "geneName"))
        chunks = _gef_chunks(path, group, listed)
        binned = _binned(path, chunks, sizes[0], bin_size) if sizes else _gef_cells(path, group)
    return _as_anndata(binned, list(zip(ids, symbols, strict=True)), name, microns)


def _binned(path: Path, chunks: Iterator[Molecules], stored: int, size: int | None) -> Binned:
    """A file that is binned already gives either the chip's positions or the bins' numbers."""
    size = size or -(-_USUAL_BIN // stored) * stored
    if size % stored:
        raise ValueError(
            f"{path} holds bins of {stored}, so `bin_size` must be a multiple of that."
        )
    if (first := next(chunks, None)) is None:
        raise ValueError(f"{path} holds no molecules. {REMEDY}")
    step = 1 if not ((first.x - first.x[0]) % stored).any() else stored
    return in_bins((c._replace(x=c.x * step, y=c.y * step) for c in chain([first], chunks)), size)


def _gem_chunks(table: Table, genes: dict[str, tuple[int, str]]) -> Iterator[Molecules]:
    """Fill `genes` with the number and symbol of each id as it is met."""
    ids, symbols = table.place("geneID", "geneName"), table.place("geneName", "geneID")
    columns = [table.place("x"), table.place("y"), table.place(*_COUNTS), table.column("CellID")]
    for chunk in table.chunks([ids, symbols]):
        if (chunk := without_notes(table, chunk, table.place("x"))).empty:
            continue
        x, y, counts, *cells = (
            np.floor(table.numbers(chunk[j])).to_numpy(np.int64) for j in columns if j is not None
        )
        if (codes := pd.factorize(chunk[ids])[0]).min() < 0:
            raise ValueError(f"{table.path} has counts with no gene. {REMEDY}")
        firsts = chunk.iloc[np.unique(codes, return_index=True)[1]]
        pairs = zip(as_ids(firsts[ids]), as_ids(firsts[symbols].fillna(firsts[ids])), strict=True)
        numbers = np.array([genes.setdefault(id_, (len(genes), name))[0] for id_, name in pairs])
        yield Molecules(x, y, numbers[codes], counts, *cells)


def _gef_chunks(path: Path, group: Any, genes: np.ndarray) -> Iterator[Molecules]:
    """The rows of each gene stand together, from its offset on."""
    used = np.flatnonzero(genes["count"])
    used = used[np.argsort(genes["offset"][used])]
    with reading(path, "a GEF file"):
        for start in range(0, len(group["expression"]), _ROWS_A_CHUNK):
            rows = group["expression"][start : start + _ROWS_A_CHUNK]
            owners = np.searchsorted(genes["offset"][used], start + np.arange(len(rows)), "right")
            x, y, counts = (rows[field].astype(np.int64) for field in ("x", "y", "count"))
            yield Molecules(x, y, used[owners - 1], counts)


def _gef_cells(path: Path, group: Any) -> Binned:
    with reading(path, "a GEF file of cells"):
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
    return add_bare_slides(adata, [name], microns)
