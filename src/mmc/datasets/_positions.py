"""Space Ranger's table of spot positions, in every version and as spreadsheets re-save it."""

import codecs
import csv
from itertools import zip_longest
from pathlib import Path

import numpy as np
import pandas as pd

from mmc._runtime.checks import listing

_GRID = ["in_tissue", "array_row", "array_col"]
PIXELS = ["pxl_col_in_fullres", "pxl_row_in_fullres"]  # x, y
_COLUMNS = ["barcode", *_GRID, *reversed(PIXELS)]
_REMEDY = "Use the file as Space Ranger wrote it for this matrix."


def read_positions(path: Path, barcodes: pd.Index) -> pd.DataFrame:
    """Return the grid and pixel position of each barcode, in the order given."""
    table = pd.read_parquet(path) if path.suffix == ".parquet" else _read_text(path)
    if absent := [name for name in _COLUMNS if name not in table]:
        raise ValueError(f"{path} has no column {listing(absent)}. {_REMEDY}")
    # Looking rows up by barcode also drops headers, titles and blank lines.
    table = table.loc[table["barcode"].isin(barcodes), _COLUMNS].drop_duplicates()
    table = table.set_index("barcode").rename_axis(None)
    if table.index.has_duplicates:
        repeated = table.index[table.index.duplicated()]
        raise ValueError(f"{path} gives several positions for {listing(repeated, 3)}. {_REMEDY}")
    if len(lost := barcodes.difference(table.index)):
        raise ValueError(
            f"{path} has no position for {len(lost)} of the matrix's {len(barcodes)} barcodes "
            f"({listing(lost[:4], 3)}). {_REMEDY}"
        )
    numbers = table.loc[barcodes].apply(_numbers, path=path)
    return numbers.astype(dict.fromkeys(_GRID, np.int64))


def read_text(path: Path) -> str:
    """Decode a file by its byte-order mark. The values that matter are ASCII in any code page."""
    raw = path.read_bytes()
    is_utf16 = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return raw.decode("utf-16" if is_utf16 else "utf-8-sig", errors="replace")


def _read_text(path: Path) -> pd.DataFrame:
    text = read_text(path)
    lines = text.splitlines()
    # A row has more separators than decimal commas.
    delimiter = max(",;\t|", key=text.count)
    try:
        rows = [[cell.strip() for cell in row] for row in csv.reader(lines, delimiter=delimiter)]
    except csv.Error as error:
        raise ValueError(f"{path} is not a table of text ({error}). {_REMEDY}") from None
    table = pd.DataFrame(dict(enumerate(zip_longest(*rows, fillvalue=""))))
    for row in rows[:20]:
        names = [cell.lower().replace(" ", "_") for cell in row]
        if set(PIXELS) <= set(names):
            # R and pandas leave the barcodes' heading empty when those are the row names.
            found = {names.index(name): name for name in _COLUMNS if name in names}
            return table.rename(columns=found if "barcode" in names else {0: "barcode"} | found)
    table = table.loc[:, (table != "").any()]
    if table.shape[1] != len(_COLUMNS):
        raise ValueError(
            f"{path} has {table.shape[1]} columns and no header that names them. "
            f"Expected: {listing(_COLUMNS)}. {_REMEDY}"
        )
    return table.set_axis(_COLUMNS, axis="columns")


def _numbers(values: pd.Series, path: Path) -> pd.Series:
    numbers = values
    if not pd.api.types.is_numeric_dtype(values):
        marked = values[values.str.contains("[.,]")]
        if len(marked) and marked.str.fullmatch(r"-?[1-9]\d{0,2}([.,]\d{3})+").all():
            raise ValueError(
                f"{path}: {marked.iloc[0]!r} in column {values.name} may hold a decimal mark or "
                "a thousands separator. Save the file without thousands separators."
            )
        numbers = pd.to_numeric(values.str.replace(",", "."), errors="coerce")
    if len(bad := values[~np.isfinite(numbers)]):
        raise ValueError(
            f"{path}: {values.name} of {bad.index[0]} is {bad.iloc[0]!r}, not a number. {_REMEDY}"
        )
    return numbers
