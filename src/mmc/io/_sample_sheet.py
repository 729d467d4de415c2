"""A table with a row for each section, such as its condition and its patient."""

from pathlib import Path

import pandas as pd

from mmc._runtime.checks import listing
from mmc.io._read import require_file
from mmc.io._tables import REMEDY, Table


def read_sample_sheet(path: Path, columns: list[str], sections: pd.Index) -> pd.DataFrame:
    """Return the `columns` as text, with a row for each of the `sections`."""
    require_file(path)
    try:
        table = Table(path, columns)
    except ValueError as error:
        remedy = "Give it a row of headings, and a row for each section."
        raise ValueError(str(error).replace(REMEDY, remedy)) from error
    places = [table.place("section", "sample"), *map(table.place, columns)]
    cells = table.read(places)[places].map(lambda cell: str(cell).strip() or None, "ignore")
    cells = cells.set_axis(range(len(places)), axis="columns").drop_duplicates()
    sheet = cells.set_index(0).set_axis(columns, axis="columns")
    if len(twice := sheet.index[sheet.index.duplicated()].intersection(sections)):
        raise ValueError(f"{path} has rows that disagree for {listing(twice)}. Keep one for each.")
    sheet = sheet[sheet.index.isin(sections)].reindex(sections)
    if len(lacking := sections[sheet.isna().any(axis=1)]):
        raise ValueError(
            f"{path} gives no {' or '.join(columns)} for {listing(lacking)}. Its column "
            f"{table.names[places[0]]!r} must name every section in that way."
        )
    for name, values in sheet.items():
        spellings = values.drop_duplicates()
        if len(alike := spellings[spellings.str.casefold().duplicated(keep=False)]):
            raise ValueError(f"{path} has {listing(alike)} in {name!r}. Spell each in one way.")
    return sheet
