"""Space Ranger's positions: the table of spots in every version, and the outlines of cells."""

import json
import re
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mmc._runtime.checks import listing
from mmc.io._content import open_text, reading
from mmc.io._tables import REMEDY, Table, as_ids, rows_for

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
    table.refuse_cut_end(rows[max(map(table.place, _NUMBERS))])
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


def _shrink(item: dict[str, Any]) -> Any:
    if "geometry" not in item:
        return item
    geometry = item["geometry"]
    polygons = geometry["coordinates"]
    rings = [p[0] for p in polygons] if geometry["type"] == "MultiPolygon" else polygons[:1]
    return _cell_number(item["properties"]["cell_id"]), _centroid(max(rings, key=len))


def _centroid(ring: list[list[float]]) -> tuple[float, float]:
    """The shoelace formula, about the first corner. shapely takes five times as long for one."""
    x0, y0, *_ = ring[0]
    area = sum_x = sum_y = 0.0
    for (x, y), (u, v) in pairwise((corner[0] - x0, corner[1] - y0) for corner in ring):
        cross = x * v - u * y
        area, sum_x, sum_y = area + cross, sum_x + (x + u) * cross, sum_y + (y + v) * cross
    return (x0 + sum_x / (3 * area), y0 + sum_y / (3 * area)) if area else (x0, y0)


def _cell_number(name: object) -> str:
    found = re.fullmatch(r"cellid_0*(\d+)-\d+", str(name))
    return found[1] if found else str(name)
