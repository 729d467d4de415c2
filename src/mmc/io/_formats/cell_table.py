"""One table with a row for each cell, as QuPath, inForm, HALO, CODEX and IMC pipelines export.

They share one reader, which tells their columns apart by the words in the headings.
"""

import re
from collections.abc import Sequence
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np
import pandas as pd
from anndata import AnnData

from mmc._anndata import column_names
from mmc._anndata.containers import describe_rows, repeated_names_allowed
from mmc._anndata.slides import SECTION
from mmc._runtime.checks import listing
from mmc._runtime.warn import warn
from mmc.io._files.opening import PARQUET, TEXT
from mmc.io._files.tables import USE_THE_ORIGINAL, Table, as_ids, as_obs, without_notes
from mmc.io._formats.common import FileFormat, add_slides_without_image

_ID_COLUMNS = ["cellid", "objectid", "cellidcellid", "objectnumber", "object", "barcode", "id"]
# A heading with any of these words describes the cell and measures no marker.
_NOT_MARKER_WORDS = {
    *("id", "index", "object", "label", "number", "image", "tile", "region", "roi", "fov", "nr"),
    *("sample", "section", "slide", "patient", "batch", "cluster", "phenotype", "metadata", "umap"),
    *("area", "size", "volume", "perimeter", "length", "width", "height", "diameter", "radius"),
    *("circularity", "solidity", "eccentricity", "caliper", "axis", "extent", "orientation"),
    *("compactness", "ratio", "density", "distance", "confidence", "probability", "centroid"),
    *("location", "position", "completeness", "neighbors", "smoothed", "leiden", "bbox", "unnamed"),
    *("transcript", "codeword", "probe", "anisotropy"),
}
_NOT_MARKER_NAMES = re.compile(
    r"(total|num|n)(cells|counts|genes|count|feature).*|celltype|class|classification|parent|name"
    r"|group|condition|core|case|age|sex|row|col|column|intissue|array(row|col)|tsne\d?|umap\d"
)
# The best first. A marker is measured once, by the best statistic in the best compartment.
_STATISTICS = [
    *("mean", "average", "intensity", "median", "total", "sum", "integrated", "max", "min"),
    *("std", "stdev", "dev", "variance", "range", "positive", "classification"),
]
_COMPARTMENTS = ["entire", "cell", "nucleus", "nuclear", "cytoplasm", "membrane"]
# Text in more of a column's rows than this makes it a column of text, and not a damaged one.
_MOST_STRAY_TEXT = 0.5


def read_cell_table(
    path: Path, name: str, positions: Sequence[str] | None, measurements: Sequence[str] | str | None
) -> AnnData:
    """Put markers in `X`, positions in `obsm`, and every other column in `obs`."""
    table = Table(path, positions or [])
    named_axes = [table.column_or_first(axis) for axis in positions or []]
    axes = named_axes or column_names.position_columns(table.names)
    if axes is None:
        raise ValueError(
            f"{path} is not in a format that mmc reads, or its positions were not recognised among "
            f"{listing(table.names, 8)}. If it is a table of cells, name them with `positions`."
        )
    sections = table.column(*column_names.SECTION_COLUMNS)
    # R and pandas give their row names no heading.
    ids = table.column(*_ID_COLUMNS) if column_names.letters_and_digits(table.names[0]) else 0
    rows = table.read([j for j in (sections, ids) if j is not None])
    if (rows := without_notes(table, rows, axes[0])).empty:
        raise ValueError(f"{path} holds no cells. {USE_THE_ORIGINAL}")
    rows.index = pd.Index([f"row {number}" for number in range(1, len(rows) + 1)])
    markers = _choose_markers(table, rows, measurements, {*axes, sections, ids})
    images = np.full(len(rows), name)
    if sections is not None:
        images = rows[sections].fillna(name).astype(str).str.strip().to_numpy()
    xy = np.column_stack([_centres(table, rows, axis) for axis in axes])
    X = np.column_stack([_values(table, rows[j]) for j in markers])

    obs = as_obs(table, rows, {*axes, *markers})
    obs.index = _cell_names(rows[ids] if ids is not None else None, images)
    var = pd.DataFrame({"column": [table.names[j] for j in markers]}, list(markers.values()))
    with repeated_names_allowed():
        adata = AnnData(X, obs=obs, var=var, obsm={"spatial": xy})
    adata.var_names_make_unique()
    if len(names := pd.unique(images)) > 1:
        adata.obs[SECTION] = pd.Categorical(images, names)
    microns = column_names.microns_per_unit_in(table.names[axes[0]])
    adata = _without_incomplete_cells(adata, images, path)
    return add_slides_without_image(adata, names if len(names) > 1 else [name], microns)


def _choose_markers(
    table: Table, rows: pd.DataFrame, wanted: Sequence[str] | str | None, taken: set[int | None]
) -> dict[int, str]:
    names = table.names
    if wanted is None:
        usable = {j for j in rows if j not in taken and _holds_numbers(table, rows[j])}
        found = marker_columns([name if j in usable else "" for j, name in enumerate(names)])
    else:
        found = {}
        for pattern in [wanted] if isinstance(wanted, str) else wanted:
            fits = [j for j, name in enumerate(names) if name == pattern]
            fits = fits or [j for j, name in enumerate(names) if fnmatchcase(name, pattern)]
            if not fits:
                raise ValueError(f"{table.path} has no column {pattern!r}, but {listing(names)}.")
            found |= {j: names[j] for j in fits}
    if not found:
        raise ValueError(
            f"{table.path} has positions but no measurements among {listing(names, 8)}. Name them "
            "with `measurements`; if it is one of an instrument's files, pass its folder."
        )
    return found


def _holds_numbers(table: Table, values: pd.Series) -> bool:
    n_numbers = table.numbers_or_nan(values).count()
    return values.dtype != bool and n_numbers > (1 - _MOST_STRAY_TEXT) * values.count()


def _centres(table: Table, rows: pd.DataFrame, axis: int) -> np.ndarray:
    """Return positions along an axis: the middle of XMin and XMax for HALO, which gives boxes."""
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


def _without_incomplete_cells(adata: AnnData, images: np.ndarray, path: Path) -> AnnData:
    """Leave out cells that lack a marker which their image has."""
    is_missing = pd.DataFrame(np.isnan(adata.X))
    is_lacking = (is_missing & ~is_missing.groupby(images).transform("all")).any(axis=1).to_numpy()
    if not is_lacking.any():
        return adata
    columns = adata.var["column"][is_missing[is_lacking].any().to_numpy()]
    fact = f"{path} lacks {listing(columns, 3)} in {describe_rows(adata, is_lacking)}"
    if is_lacking.mean() > 0.5:
        raise ValueError(f"{fact}. Name the columns to use with `measurements`.")
    warn(f"{fact}, which are left out.{' The file may be cut short.' * bool(is_lacking[-1])}")
    return adata[~is_lacking].copy()


def marker_columns(names: Sequence[str]) -> dict[int, str]:
    """Return the columns that measure markers, one for each marker, with its name."""
    best: dict[str, tuple[tuple[int, int], int]] = {}
    for j, name in enumerate(names):
        marker, rank = _marker_and_rank(name)
        words = set(column_names.words_in(marker))
        spelt = column_names.letters_and_digits(name)
        describes_cell = words & _NOT_MARKER_WORDS or _NOT_MARKER_NAMES.fullmatch(spelt)
        if words and not (describes_cell or column_names.names_a_position(marker)):
            best[marker] = min(best.get(marker, (rank, j)), (rank, j))
    return dict(sorted((j, marker) for marker, (_, j) in best.items()))


def _marker_and_rank(name: str) -> tuple[str, tuple[int, int]]:
    """Take the statistic and the compartment out of a heading, and rank them."""
    bare = re.sub(r"\s*\((Normalized|Raw|Counts|Optical)[^()]*\)$", "", name)  # inForm's unit
    words = column_names.words_in(bare)
    statistics = [rank for rank, word in enumerate(_STATISTICS) if word in words]
    places = [rank for rank, word in enumerate(_COMPARTMENTS) if word in words]
    if not (statistics or places) or len(words) == 1:  # MAX is a gene
        return name, (0, 0)
    dropped = {*_STATISTICS, *_COMPARTMENTS}
    kept = column_names.WORD.sub(lambda word: "" if word[0].lower() in dropped else word[0], bare)
    # CellProfiler calls each statistic an intensity, so that word counts only by itself.
    statistic = min(
        statistics, key=lambda rank: (_STATISTICS[rank] == "intensity", rank), default=0
    )
    return kept.strip(" :_.-"), (statistic, min(places, default=0))


CELL_TABLE = FileFormat(
    "a table of cells",
    read_cell_table,
    recognises=lambda path, content: content in (TEXT, PARQUET),
    options=["positions", "measurements"],
)
