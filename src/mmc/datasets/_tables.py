"""Tables of text, as instruments write them and as spreadsheets save them again."""

import codecs
import csv
import gzip
import io
from collections.abc import Collection, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from mmc._runtime.checks import listing
from mmc.datasets._folders import reading

REMEDY = "Use the file as the instrument wrote it."

_HEAD_LINES = 40
_VALUES_A_CHUNK = 2**23
_GROUPED = r"-?[1-9]\d{0,2}([.,]\d{3})+"


def open_bytes(path: Path) -> Any:
    """Open a file, through gzip if its content says so: browsers unpack and keep the name."""
    with path.open("rb") as file:
        is_gzipped = file.read(2) == b"\x1f\x8b"
    return gzip.open(path) if is_gzipped else path.open("rb")


def open_text(path: Path) -> IO[str]:
    """Open text in the encoding that it starts in. What matters is ASCII in any code page."""
    file = open_bytes(path)
    start, encoding = file.peek(2)[:2], "utf-8-sig"
    if start in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
        encoding = "utf-16"
    elif b"\0" in start:
        encoding = "utf-16-be" if start[0] == 0 else "utf-16-le"
    return io.TextIOWrapper(file, encoding, errors="replace")


def read_text(path: Path) -> str:
    with reading(path, "text"), open_text(path) as file:
        return file.read()


class Table:
    """A Parquet or text table, in which the `required` columns are found however they are spelt.

    Titles above the header are skipped. A table with no header must have the `default` columns.
    """

    def __init__(self, path: Path, required: Sequence[str], default: Sequence[str] = ()) -> None:
        self.path, self._delimiter, self._n_skipped = path, ",", 0
        self._whole: pd.DataFrame | None = None
        if path.suffix.lower() == ".parquet":
            with reading(path, "a Parquet table"):
                whole = pd.read_parquet(path)
            self._whole = whole.reset_index(drop=whole.index.name is None)
            self.names = [str(name) for name in self._whole.columns]
        else:
            self.names = self._read_header(required, default)
        if absent := [name for name in required if self.column(name) is None]:
            raise ValueError(f"{path} has no column {listing(absent)}. {REMEDY}")

    def column(self, *names: str) -> int | None:
        """Return the number of the first column that has one of these names."""
        for spell in (str, _plain):
            for name in map(spell, names):
                if name in (spelt := [spell(own) for own in self.names]):
                    return spelt.index(name)
        return None

    def place(self, *names: str) -> int:
        """Do `column`, with the first column for ids that R or pandas saved as row names."""
        return self.column(*names) or 0

    def chunks(self, as_text: Collection[int]) -> Iterator[pd.DataFrame]:
        """Yield the rows that are not blank, with columns that go by number."""
        width = len(self.names)
        if self._whole is not None:
            yield self._whole.set_axis(range(width), axis="columns")
            return
        with reading(self.path, "a table"), open_text(self.path) as file:
            for _ in range(self._n_skipped):
                file.readline()
            # Where commas do not part the columns, a point need not be a decimal mark.
            dtype: Any = dict.fromkeys(as_text, object) if self._delimiter == "," else object
            options: Any = {"skipinitialspace": True, "low_memory": False, "dtype": dtype}
            size = max(1, _VALUES_A_CHUNK // width)
            for chunk in pd.read_csv(
                file, sep=self._delimiter, names=range(width), chunksize=size, **options
            ):
                is_blank = chunk.isna().to_numpy().all(axis=1)
                yield chunk[~is_blank] if is_blank.any() else chunk

    def read(self, as_text: Collection[int]) -> pd.DataFrame:
        return pd.concat(self.chunks(as_text), ignore_index=True)

    def numbers(self, values: pd.Series) -> pd.Series:
        """Convert a column, whose index names the rows, or name a value that is no number."""
        numbers = values
        if not pd.api.types.is_numeric_dtype(values):
            values = values.fillna("").astype(str).str.strip()
            numbers = pd.to_numeric(self._with_decimal_points(values), errors="coerce")
        if len(bad := values[~np.isfinite(numbers.to_numpy(float, na_value=np.nan))]):
            shown = "" if pd.isna(bad.iloc[0]) else str(bad.iloc[0])
            raise ValueError(
                f"{self.path}: {self.names[int(str(values.name))]} of {bad.index[0]} is {shown!r}, "
                f"not a number.{' The file may be cut short.' * (not shown)} {REMEDY}"
            )
        return numbers

    def _with_decimal_points(self, values: pd.Series) -> pd.Series:
        has_point, has_comma = (values.str.contains(mark, regex=False) for mark in ".,")
        if (has_both := has_point & has_comma).any():
            first = values[has_both].iloc[0]
            values = values.str.replace(min(".,", key=first.index), "", regex=False)
        elif (is_marked := has_point | has_comma).any():
            marked = values[is_marked]
            is_doubtful = marked.iloc[:50].str.fullmatch(_GROUPED).all()
            if is_doubtful and marked.str.fullmatch(_GROUPED).all():
                # Between commas a point is a decimal mark, unless 2.546 stands among 987 and 990.
                largest = pd.to_numeric(marked, errors="coerce").abs().max(skipna=False)
                bare = pd.to_numeric(values[~is_marked], errors="coerce").abs()
                if self._delimiter != "," or np.isnan(largest) or bare.median() > 10 * largest:
                    raise ValueError(
                        f"{self.path}: {marked.iloc[0]!r} in column "
                        f"{self.names[int(str(values.name))]} may hold a decimal mark or a "
                        "thousands separator. Save the file with commas between the columns, "
                        "and without thousands separators."
                    )
        return values.str.replace(",", ".", regex=False)

    def _read_header(self, required: Sequence[str], default: Sequence[str]) -> list[str]:
        with reading(self.path, "a table"), open_text(self.path) as file:
            lines = list(islice(file, _HEAD_LINES))
            # A row has at least as many separators as decimal commas.
            self._delimiter = max(";\t|,", key="".join(lines).count)
            rows = [
                [cell.strip() for cell in next(csv.reader([line], delimiter=self._delimiter), [])]
                for line in lines
            ]
        n_filled = [sum(map(bool, row)) for row in rows]
        if not any(n_filled):
            raise ValueError(f"{self.path} is empty. {REMEDY}")
        full = [i for i, count in enumerate(n_filled) if 2 * count > max(n_filled)]
        width = max(len(rows[i]) for i in full)
        used = [j for j in range(width) if any(any(rows[i][j : j + 1]) for i in full)]
        for i in full:
            if set(map(_plain, required)) <= set(map(_plain, rows[i])):
                self._n_skipped = i + 1
                # R leaves out the heading of its row names.
                names = [""] * (len(rows[i]) == used[-1] and len(full) > 1) + rows[i]
                return names + [""] * (width - len(names))
        if not default:
            return rows[full[0]]
        if len(used) != len(default):
            raise ValueError(
                f"{self.path} has {len(used)} columns and no header that names them. "
                f"Expected: {listing(default)}. {REMEDY}"
            )
        self._n_skipped = full[0]
        return [default[used.index(j)] if j in used else "" for j in range(width)]


def as_ids(values: pd.Series) -> pd.Index:
    """Return ids as text. They never pass through floats, which would round 18 digits."""
    texts = (v.decode() if isinstance(v, bytes) else str(v) for v in values.tolist())
    return pd.Index([text.strip().removesuffix(".0") for text in texts])


def rows_for(table: Table, rows: pd.DataFrame, ids: pd.Index) -> pd.DataFrame:
    """Look up the matrix's `ids` in the index of `rows`, which drops notes and repeated headers."""
    rounded = any("E+" in name.upper() for name in [*rows.index[:5], *ids[:5]])
    rows = rows[rows.index.isin(ids)]
    if rows.index.has_duplicates:
        rows = rows[~rows.assign(id=rows.index).duplicated().to_numpy()]
    fault = ""
    if rows.index.has_duplicates:
        fault = f"gives several positions for {listing(rows.index[rows.index.duplicated()], 3)}"
    elif len(lost := ids.difference(rows.index)):
        fault = (
            f"has no position for {len(lost)} of the matrix's {len(ids)} barcodes "
            f"({listing(lost[:4], 3)})"
        )
    if fault:
        cause = " A spreadsheet has rounded the ids." * rounded
        raise ValueError(f"{table.path} {fault}.{cause} {REMEDY}")
    return rows.loc[ids]


def _plain(name: str) -> str:
    return "".join(filter(str.isalnum, name.lower()))
