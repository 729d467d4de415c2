"""Labels as CSV files that Loupe Browser imports."""

import csv
import re
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from mmc._anndata.columns import column
from mmc._anndata.containers import Container, table_of
from mmc._anndata.positions import section_names
from mmc._anndata.provenance import keys_of
from mmc._runtime.checks import listing
from mmc._runtime.warn import warn

# Of Visium, Visium HD, its segmented cells, and Xenium.
_BARCODE = r"([ACGT]{14,}-\d+|s_\d+um_\d+_\d+-\d+|cellid_\d+-\d+|[a-p]{8}-\d+)"
_NOT_IN_FILE_NAMES = re.compile(r'[<>:"/\\|?*\x00-\x1f]')


def write_loupe(
    adata: Container,
    path: str | PathLike[str],
    *,
    key: str = "mmc",
    library_key: str | None = None,
    overwrite: bool = False,
    table_key: str | None = None,
) -> list[Path]:
    """Write labels for Loupe Browser, one file for each section. Nothing is clustered.

    Barcodes lose what concatenation added to them. Spots with no label are left out. A name that
    a spreadsheet would run as a formula gets an apostrophe in front.

    Parameters
    ----------
    adata
        An AnnData, or a SpatialData.
    path
        A ``.csv`` file. With several sections, ``domains.csv`` becomes ``domains_SECTION.csv``.
    key
        The column of labels in ``obs``.
    library_key
        The column that names the sections; by default the one that the labels were made with.
    overwrite
        Whether to replace files that exist.
    table_key
        The table to use, if `adata` is a SpatialData with several.

    Returns
    -------
    The files that were written, each with the columns ``Barcode`` and ``domain``.
    """
    adata, path = table_of(adata, table_key), Path(path)
    if path.suffix.lower() != ".csv" or not path.parent.is_dir():
        raise ValueError(f"{path} must be a name that ends in '.csv', in a folder that exists.")
    labels = column(adata, key)
    files = loupe_files(adata, path, keys_of(adata, key, None, library_key)[1])
    if not overwrite and (present := [file for file in files if file.exists()]):
        raise FileExistsError(f"{listing(present)} exist(s). Choose another name, or `overwrite`.")
    for file, barcodes in files.items():
        write_labels(barcodes, labels, file)
    return list(files)


def loupe_files(adata: AnnData, path: Path, library_key: str | None) -> dict[Path, pd.Series]:
    """Return each section's file, and its own barcodes by row number."""
    sections = section_names(adata, library_key)
    everything = pd.Series(np.asarray(adata.obs_names, dtype=object))
    parts = {str(name): everything[sections == name] for name in sections.categories}
    files: dict[Path, pd.Series] = {}
    for name, barcodes in (parts if library_key is None else _own_barcodes(parts)).items():
        if barcodes.duplicated().any():
            raise ValueError(
                f"Barcodes such as {barcodes[barcodes.duplicated()].iloc[0]!r} stand twice in one "
                "section. Name the column of sections with `library_key`."
            )
        stem = f"{path.stem}_{_NOT_IN_FILE_NAMES.sub('_', name)}" if len(parts) > 1 else path.stem
        while stem.casefold() in {file.stem.casefold() for file in files}:
            stem += "_"
            warn(f"Two sections would share a file, so {name!r} gets {stem}{path.suffix}.")
        files[path.with_stem(stem)] = barcodes
    return files


def write_labels(barcodes: pd.Series, labels: pd.Categorical, path: Path) -> None:
    """Write `Barcode,domain` for the labelled rows among `barcodes`."""
    with path.open("w", newline="", encoding="utf-8") as file:
        table = csv.writer(file, lineterminator="\n")
        table.writerow(["Barcode", "domain"])
        rows = zip(barcodes, labels[barcodes.index.to_numpy()], strict=True)
        table.writerows(map(as_text, row) for row in rows if not pd.isna(row[1]))


def _own_barcodes(parts: dict[str, pd.Series]) -> dict[str, pd.Series]:
    found = {name: names.str.extract(_BARCODE, expand=False) for name, names in parts.items()}
    if all(names.notna().all() and names.is_unique for names in found.values()):
        return found
    for pattern in ("(?s)^(.+)[-_.:]{}$", "(?s)^{}[-_.:](.+)$"):
        found = {
            name: names.str.extract(pattern.format(re.escape(name)), expand=False)
            for name, names in parts.items()
        }
        if all(names.notna().all() for names in found.values()):
            return found
    return parts


def as_text(value: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    is_formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if is_formula else value
