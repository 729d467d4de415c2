"""Xenium, MERSCOPE, CosMx and Slide-seq: counts and a table of positions, joined by id."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from anndata import AnnData
from natsort import natsorted

from mmc._anndata.column_names import position_columns
from mmc._runtime.checks import listing
from mmc._runtime.warn import warn
from mmc.io._counts import GENES, read_10x, read_wide
from mmc.io._samples import SampleFiles
from mmc.io._slides import add_bare_slides
from mmc.io._tables import REMEDY, Table, annotations, joined_ids, rows_for


def read_xenium(sample: SampleFiles, name: str) -> AnnData:
    axes = ["x_centroid", "y_centroid"]
    cells = Table(sample.require("cells.parquet or cells.csv", "cells"), axes)
    # Protein intensities are left out, as their scale is not that of counts.
    adata = read_10x(sample, f"{GENES}|control|codeword")
    _place(adata, cells, [cells.place("cell_id")], axes)
    return add_bare_slides(adata, [name], 1.0)


def read_merscope(sample: SampleFiles, name: str) -> AnnData:
    axes = ["center_x", "center_y"]
    cells = Table(sample.require("cell_metadata.csv", "cell_metadata"), axes)
    counts = Table(sample.counts.path, [])
    adata = read_wide(counts, [counts.place("cell", "EntityID")])
    listed = _place(adata, cells, [cells.place("EntityID", "cell")], axes)
    _check_complete(adata, listed, counts, cells)
    return add_bare_slides(adata, [name], 1.0)


def read_cosmx(sample: SampleFiles, name: str) -> AnnData:
    """Cells are named as squidpy names them, but placed by their global position."""
    axes, ids = ["CenterX_global_px", "CenterY_global_px"], ["cell_ID", "fov"]
    cells = Table(sample.require("metadata_file.csv", "metadata_file"), [*ids, *axes])
    counts = Table(sample.counts.path, ids)
    adata = read_wide(counts, [counts.place(name) for name in ids])
    # Cell 0 of each field of view holds the transcripts that lie in no cell.
    adata = adata[~np.asarray(adata.obs_names.str.startswith("0_"))].copy()
    listed = _place(adata, cells, [cells.place(name) for name in ids], axes)
    _check_complete(adata, listed, counts, cells)
    adata.obs[cells.names[cells.place("fov")]] = _fields_of_view(adata.obs_names)
    adata.obs[cells.names[cells.place("cell_ID")]] = [n.split("_")[0] for n in adata.obs_names]
    return add_bare_slides(adata, [name], None)


def read_beads(sample: SampleFiles, name: str) -> AnnData:
    """Slide-seq's table has a row for each gene, and Curio's counts are Matrix Market files."""
    path = sample.require("table of bead locations", "beads")
    beads = Table(path, [])
    if (axes := position_columns(beads.names)) is None:
        beads, axes = Table(path, ["x", "y"], default=["barcode", "x", "y"]), (1, 2)
    is_text = sample.counts.role == "beads_by_gene"
    adata = read_wide(Table(sample.counts.path, []), [0]).T if is_text else read_10x(sample)
    adata.X = adata.X.tocsr()
    _place(adata, beads, [beads.place("barcodes", "barcode")], [beads.names[j] for j in axes])
    return add_bare_slides(adata, [name], None)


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
    adata.obs = annotations(cells, placed, {*ids, *xy})
    return rows.index[rows.index.str.fullmatch(r"[\d_]+")]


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
