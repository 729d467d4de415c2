"""Labels as the CSV files that Loupe Browser and Xenium Explorer import."""

import csv
from collections.abc import Callable
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import pandas as pd
from anndata import AnnData

from mmc._anndata.columns import column
from mmc._anndata.containers import Container
from mmc._anndata.positions import section_names
from mmc._inputs.labelled import Labelled
from mmc._runtime.checks import check_option
from mmc.io._ids import is_aggregate, is_xenium, own_ids, row_ids
from mmc.io._writing import as_text, files_for, target, write_whole

_HEADERS = {"loupe": ("Barcode", "domain"), "xenium": ("cell_id", "group")}


def write_labels(
    adata: Container,
    path: str | PathLike[str],
    *,
    key: str = "mmc",
    viewer: Literal["auto", "loupe", "xenium"] = "auto",
    spatial_key: str | None = None,
    library_key: str | None = None,
    overwrite: bool = False,
    table_key: str | None = None,
) -> list[Path]:
    """Write labels for Loupe Browser or Xenium Explorer, one file for each section.

    Each file has the ids that the sample's own viewer knows: they lose what concatenation added,
    and those of a SpatialData table come from its ``instance_key``. Spots with no label are left
    out. A name that a spreadsheet would run as a formula gets an apostrophe in front.

    Parameters
    ----------
    adata
        An AnnData, or a SpatialData.
    path
        A ``.csv`` file. With several sections, ``domains.csv`` becomes ``domains_SECTION.csv``.
        After ``spaceranger aggr``, ``domains.csv`` is written too, for the aggregate's own file.
    key
        The column of labels in ``obs``.
    viewer
        ``"loupe"`` writes ``Barcode,domain``, and ``"xenium"`` writes ``cell_id,group``.
        ``"auto"`` takes the latter for Xenium data.
    spatial_key
        Has no effect, as ids need no positions.
    library_key
        The column that names the sections; by default the one that the labels were made with.
    overwrite
        Whether to replace files that exist.
    table_key
        The table to use, if `adata` is a SpatialData with several.

    Returns
    -------
    The files that were written.

    Examples
    --------
    >>> adata = mmc.datasets.simulated_cortex()
    >>> (file,) = mmc.io.write_labels(adata, "layers.csv", key="ground_truth")
    >>> file.read_text().split()[:2]
    ['Barcode,domain', 'spot0,L1']
    """
    check_option("viewer", viewer, ("auto", *_HEADERS))
    tissue = Labelled.read(adata, key, spatial_key, library_key, table_key)
    files = label_files(tissue.adata, target(path, [".csv"]), tissue.library_key)
    return write_whole(
        label_writers(tissue.adata, files, column(tissue.adata, key), viewer), overwrite
    )


def write_loupe(
    adata: Container,
    path: str | PathLike[str],
    *,
    key: str = "mmc",
    library_key: str | None = None,
    overwrite: bool = False,
    table_key: str | None = None,
) -> list[Path]:
    """Do :func:`mmc.io.write_labels` with ``viewer="loupe"``."""
    options: Any = {"library_key": library_key, "overwrite": overwrite, "table_key": table_key}
    return write_labels(adata, path, key=key, viewer="loupe", **options)


def label_files(adata: AnnData, path: Path, library_key: str | None) -> dict[Path, pd.Series]:
    """Return each file, and its ids by row number."""
    ids = row_ids(adata)
    parts = own_ids(ids, section_names(adata, library_key))
    for own in parts.values():
        if not own.is_unique:
            raise ValueError(
                f"Barcodes such as {own[own.duplicated()].iloc[0]!r} stand twice in one "
                "section. Name the column of sections with `library_key`."
            )
    files = {file: parts[name] for name, file in files_for(path, parts).items()}
    if is_aggregate(ids):
        return {path: ids} | (files if library_key else {})
    return files if len(parts) > 1 else {path: next(iter(parts.values()))}


def label_writers(
    adata: AnnData, files: dict[Path, pd.Series], labels: pd.Categorical, viewer: str
) -> dict[Path, Callable[[Path], None]]:
    header = _HEADERS[viewer if viewer != "auto" else "xenium" if is_xenium(adata) else "loupe"]
    return {file: partial(_write, header, ids, labels) for file, ids in files.items()}


def _write(header: tuple[str, str], ids: pd.Series, labels: pd.Categorical, path: Path) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        table = csv.writer(file, lineterminator="\n")
        table.writerow(header)
        rows = zip(ids, labels[ids.index.to_numpy()], strict=True)
        table.writerows(map(as_text, row) for row in rows if not pd.isna(row[1]))
