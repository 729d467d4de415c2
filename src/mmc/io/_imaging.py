"""Xenium, MERSCOPE and CosMx: counts and a table of cells, joined by id."""

from collections.abc import Collection, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from anndata import AnnData
from natsort import natsorted

from mmc._anndata.genes import control_probes
from mmc._runtime.checks import listing
from mmc._runtime.warn import warn
from mmc.io._counts import GENES, joined_ids, read_10x, read_wide
from mmc.io._folders import require
from mmc.io._tables import REMEDY, Table, rows_for

XENIUM_COUNTS = ["cell_feature_matrix.h5", "cell_feature_matrix"]
MERSCOPE_COUNTS = ["cell_by_gene.csv"]
COSMX_COUNTS = ["exprMat_file.csv"]

_IN_MICRONS = {"microns_per_pixel": 1.0}


def read_xenium(folder: Path, name: str) -> AnnData:
    axes = ["x_centroid", "y_centroid"]
    cells = Table(require(folder, "cells.parquet", "cells.csv"), axes)
    # Protein intensities are left out, as their scale is not that of counts.
    adata = read_10x(require(folder, *XENIUM_COUNTS), f"{GENES}|control|codeword")
    _place(adata, cells, [cells.place("cell_id")], axes)
    return _finish(adata, name, _IN_MICRONS)


def read_merscope(folder: Path, name: str) -> AnnData:
    axes = ["center_x", "center_y"]
    cells = Table(require(folder, "cell_metadata.csv"), axes)
    counts = Table(require(folder, *MERSCOPE_COUNTS), [])
    adata = read_wide(counts, [counts.place("cell", "EntityID")])
    listed = _place(adata, cells, [cells.place("EntityID", "cell")], axes)
    _check_complete(adata, listed, counts, cells)
    return _finish(adata, name, _IN_MICRONS)


def read_cosmx(folder: Path, name: str) -> AnnData:
    """Cells are named as squidpy names them, but placed by their global position."""
    axes, ids = ["CenterX_global_px", "CenterY_global_px"], ["cell_ID", "fov"]
    cells = Table(require(folder, "metadata_file.csv"), [*ids, *axes])
    counts = Table(require(folder, *COSMX_COUNTS), ids)
    adata = read_wide(counts, [counts.place(name) for name in ids])
    # Cell 0 of each field of view holds the transcripts that lie in no cell.
    adata = adata[~np.asarray(adata.obs_names.str.startswith("0_"))].copy()
    listed = _place(adata, cells, [cells.place(name) for name in ids], axes)
    _check_complete(adata, listed, counts, cells)
    adata.obs[cells.names[cells.place("fov")]] = _fields_of_view(adata.obs_names)
    adata.obs[cells.names[cells.place("cell_ID")]] = [n.split("_")[0] for n in adata.obs_names]
    return _finish(adata, name, {})


def _fields_of_view(names: pd.Index) -> pd.Categorical:
    fields = [name.partition("_")[2] for name in names]
    return pd.Categorical(fields, natsorted(set(fields)))


def _place(adata: AnnData, cells: Table, ids: Sequence[int], axes: Sequence[str]) -> pd.Index:
    """Add positions and the other columns of `cells`, and return all numeric ids in it."""
    xy = [cells.place(axis) for axis in axes]
    rows = cells.read([*ids, *xy])
    rows.index = joined_ids(rows, ids)
    placed = rows_for(cells, rows, adata.obs_names)
    adata.obsm["spatial"] = np.column_stack([cells.numbers(placed[axis]) for axis in xy]) * 1.0
    adata.obs = _annotations(cells, placed, {*ids, *xy})
    return rows.index[rows.index.str.fullmatch(r"[\d_]+")]


def _annotations(table: Table, rows: pd.DataFrame, left_out: Collection[int]) -> pd.DataFrame:
    """Return numbers as numbers and all else as categories, under names that can be saved."""
    columns = {}
    for number, name in enumerate(table.names):
        if name and number not in left_out:
            values = rows[number]
            if values.dtype.kind not in "biuf":
                texts = values.astype(str).str.strip().where(values.notna())
                numbers = table.coerced(texts)
                values = numbers if numbers.count() == texts.count() else texts.astype("category")
            columns[name.replace("/", "_")] = values
    return pd.DataFrame(columns, index=rows.index)


def _check_complete(adata: AnnData, listed: pd.Index, counts: Table, cells: Table) -> None:
    """CosMx omits some empty cells. But counts that lack the last cells were cut short."""
    is_lost = ~listed.isin(adata.obs_names)
    if is_lost.any():
        fact = (
            f"{counts.path} has no counts for {is_lost.sum()} of the {len(listed)} cells in "
            f"{cells.path.name} ({listing(listed[is_lost][:4], 3)})"
        )
        if is_lost[-1] and 2 * is_lost[-is_lost.sum() :].sum() > is_lost.sum():
            raise ValueError(f"{fact}, so it seems to be cut short. {REMEDY}")
        warn(f"{fact}. They are left out.")


def _finish(adata: AnnData, name: str, scale_factors: dict[str, float]) -> AnnData:
    adata.var["control"] = control_probes(adata.var)
    adata.uns["spatial"] = {name: {"images": {}, "scalefactors": dict(scale_factors)}}
    return adata
