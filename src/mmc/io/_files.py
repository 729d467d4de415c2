"""A single file or store, recognised by its content."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import anndata as ad
import h5py
from anndata import AnnData

from mmc._anndata.column_names import position_columns
from mmc._anndata.containers import repeated_names_allowed
from mmc._runtime.checks import check_integer, listing
from mmc._runtime.dask import same
from mmc.io._cell_table import read_cell_table
from mmc.io._content import BINARY, HDF5, PARQUET, TEXT, ZIP, kind_of, reading, unzipped
from mmc.io._headings import marker_columns
from mmc.io._listing import entries
from mmc.io._stereo import is_gem, read_gef, read_gem
from mmc.io._tables import Table

_READABLE = (
    "Save it as an .h5ad file, or as a CSV table with each cell's position and measurements, or "
    "pass the instrument's output folder."
)


@dataclass(frozen=True)
class ReadOptions:
    """The options of `mmc.io.read`. Making one checks them."""

    bin_size: int | None = None
    positions: Sequence[str] | None = None
    measurements: Sequence[str] | str | None = None
    # Each sample of a study goes through this once it is read.
    put_away: Callable[[AnnData], AnnData] = same

    def __post_init__(self) -> None:
        check_integer("bin_size", self.bin_size, 1, None)
        axes = self.positions
        if axes is not None and (isinstance(axes, str) or len(axes) not in (2, 3)):
            raise ValueError(f"`positions` must name the columns of x, y and any z; got {axes!r}.")

    def allow(self, path: Path, *names: str) -> None:
        """Refuse the options that were given and are not among `names`."""
        for name, value in vars(self).items():
            if value is not None and name not in (*names, "put_away"):
                raise ValueError(f"`{name}` has no meaning for {path}. Leave it out.")


def read_file(path: Path, name: str, options: ReadOptions) -> AnnData:
    kind = None if path.is_dir() else kind_of(path)
    if kind == HDF5 and _groups(path) & {"geneExp", "cellBin"}:
        options.allow(path, "bin_size")
        return read_gef(path, name, options.bin_size)
    if kind in (None, HDF5) or (kind in (TEXT, BINARY) and ".h5" in path.name.lower()):
        options.allow(path)
        return _read_anndata(path, kind)
    if kind not in (TEXT, PARQUET):
        what = "a spreadsheet" if kind == ZIP and ".xls" in path.suffix else kind
        raise ValueError(f"{path} is {what}, a format that mmc does not read. {_READABLE}")
    if is_gem(Table(path, [])):
        options.allow(path, "bin_size")
        return read_gem(path, name, options.bin_size)
    options.allow(path, "positions", "measurements")
    return read_cell_table(path, name, options.positions, options.measurements)


def is_whole_table(path: Path, options: ReadOptions) -> bool:
    """Tell whether a table holds both positions and measurements, by its headings."""
    with suppress(ValueError):
        table = Table(path, options.positions or [])
        has_positions = options.positions or position_columns(table.names)
        return is_gem(table) or bool(has_positions and len(marker_columns(table.names)) > 1)
    return False


def _groups(path: Path) -> set[str]:
    with reading(path, HDF5), unzipped(path) as plain_file, h5py.File(plain_file) as file:
        return set(file)


def _read_anndata(path: Path, kind: str | None) -> AnnData:
    if (path / "tables").is_dir():
        tables = [table for table in entries(path / "tables") if table.is_dir()]
        if len(tables) != 1:
            raise ValueError(f"{path} has {len(tables)} tables. Pass one: {listing(tables)}.")
        path = tables[0]
    if kind == HDF5 and not ({"obs", "var"} <= (groups := _groups(path)) and "mod" not in groups):
        raise ValueError(
            f"{path} is an HDF5 file with {listing(sorted(groups), 5)} and no single AnnData, a "
            f"format that mmc does not read. {_READABLE}"
        )
    with reading(path, "an AnnData in an .h5ad file or a Zarr store"), repeated_names_allowed():
        if kind is None:
            return ad.read_zarr(path)
        with unzipped(path) as file:
            return ad.read_h5ad(file)
