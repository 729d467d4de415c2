"""Space Ranger's positions: the table of spots in every version, and the outlines of cells."""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mmc._runtime.checks import listing
from mmc.datasets._folders import reading
from mmc.datasets._tables import REMEDY, Table, as_ids, open_text, read_text, rows_for

_GRID = ["in_tissue", "array_row", "array_col"]
PIXELS = ["pxl_col_in_fullres", "pxl_row_in_fullres"]  # x, y
_NUMBERS = [*_GRID, *reversed(PIXELS)]


def read_positions(path: Path, barcodes: pd.Index) -> pd.DataFrame:
    """Return the grid and pixel position of each barcode, in the order given."""
    table = Table(path, _NUMBERS, default=["barcode", *_NUMBERS])
    rows = table.read(range(len(table.names)))
    rows.index = as_ids(rows[table.place("barcode")])
    placed = rows_for(table, rows, barcodes)
    numbers = pd.DataFrame({name: table.numbers(placed[table.place(name)]) for name in _NUMBERS})
    if path.suffix != ".parquet" and not read_text(path).endswith("\n"):
        _refuse_cut_number(path, numbers, rows.index[-1], max(PIXELS, key=table.place))
    return numbers.astype(dict.fromkeys(_GRID, np.int64))


def read_centroids(path: Path, barcodes: pd.Index) -> np.ndarray:
    """Return the centre of each cell's outline. The barcode `cellid_000000012-1` is cell 12."""
    with reading(path, "GeoJSON outlines of cells"), open_text(path) as file:
        # Each outline shrinks to its centre as it is parsed, since a slide has a million.
        centres = dict(json.load(file, object_hook=_shrink)["features"])
    numbers = [_cell_number(barcode) for barcode in barcodes]
    if lost := [name for name, n in zip(barcodes, numbers, strict=True) if n not in centres]:
        raise ValueError(
            f"{path} has no outline for {len(lost)} of the matrix's {len(barcodes)} cells "
            f"({listing(lost, 3)}). {REMEDY}"
        )
    return np.reshape([centres[number] for number in numbers], (-1, 2))


def _refuse_cut_number(path: Path, numbers: pd.DataFrame, barcode: str, column: str) -> None:
    """A file with no final line end may be whole. The grid tells, as pixels are linear in it."""
    is_last = numbers.index == barcode
    # The capture areas of an aggregate each have a grid and a suffix of their own.
    is_other = ~is_last & numbers.index.str.endswith(barcode[barcode.rfind("-") :])
    if not is_last.any() or is_other.sum() < 4:
        return
    grid = np.column_stack([numbers[["array_row", "array_col"]], np.ones(len(numbers))])
    values = numbers[column].to_numpy(float)
    fitted = grid @ np.linalg.lstsq(grid[is_other], values[is_other])[0]
    value, expected = values[is_last][0], fitted[is_last][0]
    usual_error = np.abs(fitted - values)[is_other].max() + 1
    if abs(value) < 0.2 * abs(expected) and abs(value - expected) > 3 * usual_error:
        raise ValueError(
            f"{path} is cut short: it ends in {value:g}, where the grid puts {barcode} at about "
            f"{expected:.0f}. {REMEDY}"
        )


def _shrink(item: dict[str, Any]) -> Any:
    if "geometry" not in item:
        return item
    geometry = item["geometry"]
    polygons = geometry["coordinates"]
    rings = [p[0] for p in polygons] if geometry["type"] == "MultiPolygon" else polygons[:1]
    return _cell_number(item["properties"]["cell_id"]), _centroid(max(rings, key=len))


def _centroid(ring: list[list[float]]) -> tuple[float, float]:
    """The shoelace formula, about the first corner so that large positions lose no digits."""
    x0, y0, *_ = ring[0]
    area = sum_x = sum_y = x = y = 0.0
    for corner in ring:
        next_x, next_y = corner[0] - x0, corner[1] - y0
        cross = x * next_y - next_x * y
        area, sum_x, sum_y = (
            area + cross,
            sum_x + (x + next_x) * cross,
            sum_y + (y + next_y) * cross,
        )
        x, y = next_x, next_y
    return (x0 + sum_x / (3 * area), y0 + sum_y / (3 * area)) if area else (x0, y0)


def _cell_number(name: object) -> str:
    found = re.fullmatch(r"cellid_0*(\d+)-\d+", str(name))
    return found[1] if found else str(name)
