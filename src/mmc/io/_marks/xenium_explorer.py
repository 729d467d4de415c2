"""Xenium Explorer's selections, as corners in µm or as the cells inside them."""

import re

import numpy as np
import pandas as pd
import shapely

from mmc.io._files.tables import Table, as_ids, without_notes
from mmc.io._marks.loupe import ID_COLUMNS, parse_classes
from mmc.io._marks.marked_rows import ClassesById, Outlines

AXES = ["X", "Y"]
# A single selection is named above its table, and several are named in a column.
NAME_ABOVE_TABLE = re.compile(r'(?m)^"?#\s*(?:Selection|Annotation) name:\s*(.*?)[",;\t ]*$')
NAME_COLUMNS = ["Selection", "Annotation", "Selection name"]


def parse_selections(
    table: Table, rows: pd.DataFrame, text: str, column: str | None
) -> Outlines | ClassesById | None:
    """Return the selections in a table and its `text`, or None if it holds none."""
    title = NAME_ABOVE_TABLE.search(text[:9999])
    named_in = None if column else table.column(*NAME_COLUMNS)
    if table.column(*ID_COLUMNS) is None and None not in map(table.column, AXES):
        return _outlines(table, rows, named_in, title[1] if title else table.path.stem)
    if named_in is not None:
        return parse_classes(table, rows, named_in)
    if title and column is None:
        ids = as_ids(rows[table.column_or_first(*ID_COLUMNS)])
        return ClassesById(pd.Series(title[1], ids), {})
    return None


def _outlines(table: Table, rows: pd.DataFrame, named_in: int | None, title: str) -> Outlines:
    rows = without_notes(table, rows, table.column_or_first(AXES[0]))
    corners = np.column_stack([table.numbers(rows[table.column(axis)]) for axis in AXES])
    names = pd.Series(title, rows.index) if named_in is None else rows[named_in]
    groups = names.reset_index(drop=True).astype(str).str.strip()
    rings = {str(name): corners[own.index] for name, own in groups.groupby(groups, sort=False)}
    if not rings or min(map(len, rings.values())) < 3:
        raise ValueError(f"{table.path} has a selection of under three corners. Export it again.")
    shapes = np.array([shapely.Polygon(ring) for ring in rings.values()])
    return Outlines(shapes, list(rings), {}, "µm")
