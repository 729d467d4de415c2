"""One table with a row for each cell, as QuPath, CODEX, IMC and Vectra pipelines export."""

import re
from collections.abc import Sequence
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np
import pandas as pd
from anndata import AnnData

from mmc._anndata.column_names import SECTION_COLUMNS, microns_per_unit_in, position_columns
from mmc._anndata.containers import name_rows, repeated_names_allowed
from mmc._anndata.slides import SECTION
from mmc._runtime.checks import listing
from mmc._runtime.warn import warn
from mmc.io._headings import id_column, marker_columns
from mmc.io._slides import add_bare_slides
from mmc.io._tables import REMEDY, Table, annotations, as_ids, without_notes

# Text in more of a column's rows than this makes it a column of text, and not a damaged one.
_MOST_STRAY_TEXT = 0.5


def read_cell_table(
    path: Path, name: str, positions: Sequence[str] | None, measurements: Sequence[str] | str | None
) -> AnnData:
    """Put markers in `X`, positions in `obsm`, and every other column in `obs`."""
    table = Table(path, positions or [])
    axes = [table.place(axis) for axis in positions] if positions else position_columns(table.names)
    if axes is None:
        raise ValueError(
            f"{path} is not in a format that mmc reads, or its positions were not recognised among "
            f"{listing(table.names, 8)}. If it is a table of cells, name them with `positions`."
        )
    sections, ids = table.column(*SECTION_COLUMNS), id_column(table)
    rows = table.read([j for j in (sections, ids) if j is not None])
    if (rows := without_notes(table, rows, axes[0])).empty:
        raise ValueError(f"{path} holds no cells. {REMEDY}")
    rows.index = pd.Index([f"row {number}" for number in range(1, len(rows) + 1)])
    markers = _markers(table, rows, measurements, {*axes, sections, ids})
    images = (
        np.full(len(rows), name)
        if sections is None
        else rows[sections].fillna(name).astype(str).str.strip().to_numpy()
    )
    xy = np.column_stack([_centres(table, rows, axis) for axis in axes])
    X = np.column_stack([_values(table, rows[j]) for j in markers])

    obs = annotations(table, rows, {*axes, *markers})
    obs.index = _cell_names(rows[ids] if ids is not None else None, images)
    var = pd.DataFrame({"column": [table.names[j] for j in markers]}, list(markers.values()))
    with repeated_names_allowed():
        adata = AnnData(X, obs=obs, var=var, obsm={"spatial": xy})
    adata.var_names_make_unique()
    if len(names := pd.unique(images)) > 1:
        adata.obs[SECTION] = pd.Categorical(images, names)
    microns = microns_per_unit_in(table.names[axes[0]])
    return add_bare_slides(
        _complete(adata, images, path), names if len(names) > 1 else [name], microns
    )


def _markers(
    table: Table, rows: pd.DataFrame, wanted: Sequence[str] | str | None, taken: set[int | None]
) -> dict[int, str]:
    names = table.names
    if wanted is None:
        is_open = [j not in taken and _holds_numbers(table, rows[j]) for j in range(len(names))]
        found = marker_columns([name if is_open[j] else "" for j, name in enumerate(names)])
    else:
        found = {}
        for pattern in [wanted] if isinstance(wanted, str) else wanted:
            fits = [j for j, name in enumerate(names) if name == pattern]
            if not (
                fits := fits or [j for j, name in enumerate(names) if fnmatchcase(name, pattern)]
            ):
                raise ValueError(f"{table.path} has no column {pattern!r}, but {listing(names)}.")
            found |= {j: names[j] for j in fits}
    if not found:
        raise ValueError(
            f"{table.path} has positions but no measurements among {listing(names, 8)}. Name them "
            "with `measurements`; if it is one of an instrument's files, pass its folder."
        )
    return found


def _holds_numbers(table: Table, values: pd.Series) -> bool:
    n_numbers = table.coerced(values).count()
    return values.dtype != bool and n_numbers > (1 - _MOST_STRAY_TEXT) * values.count()


def _centres(table: Table, rows: pd.DataFrame, axis: int) -> np.ndarray:
    """HALO gives each cell's box, as XMin and XMax."""
    other = table.column(re.sub(r"(?i)min$", "Max", table.names[axis]))
    return np.mean([table.numbers(rows[j]).to_numpy(float) for j in {axis, other or axis}], axis=0)


def _values(table: Table, values: pd.Series) -> np.ndarray:
    return table.numbers(values.dropna()).reindex(values.index).to_numpy(np.float32)


def _cell_names(ids: pd.Series | None, images: np.ndarray) -> pd.Index:
    """Use the table's own ids, with the image's name if each image counts from 1 again."""
    if ids is not None and ids.notna().all():
        own = as_ids(ids)
        for names in (own, own + "-" + images.astype(object)):
            if names.is_unique:
                return names
    return pd.RangeIndex(len(images)).astype(str)


def _complete(adata: AnnData, images: np.ndarray, path: Path) -> AnnData:
    """Leave out cells that lack a marker which their image has."""
    is_missing = pd.DataFrame(np.isnan(adata.X))
    is_lacking = (is_missing & ~is_missing.groupby(images).transform("all")).any(axis=1).to_numpy()
    if not is_lacking.any():
        return adata
    columns = adata.var["column"][is_missing[is_lacking].any().to_numpy()]
    fact = f"{path} lacks {listing(columns, 3)} in {name_rows(adata, is_lacking)}"
    if is_lacking.mean() > 0.5:
        raise ValueError(f"{fact}. Name the columns to use with `measurements`.")
    warn(f"{fact}, which are left out.{' The file may be cut short.' * bool(is_lacking[-1])}")
    return adata[~is_lacking].copy()
