"""Other programs' files, in and out."""

from typing import TYPE_CHECKING

from mmc._runtime.exports import lazy_exports

if TYPE_CHECKING:
    from mmc.io._formats.anndata_files import write_zarr
    from mmc.io._marks.loupe import write_labels
    from mmc.io._marks.qupath import write_geojson
    from mmc.io._marks.read import read_marks
    from mmc.io._read import read, read_space_ranger
    from mmc.io._write_report import write_report

__all__ = [
    "read",
    "read_marks",
    "read_space_ranger",
    "write_geojson",
    "write_labels",
    "write_report",
    "write_zarr",
]
__getattr__, __dir__ = lazy_exports(
    __name__,
    write_geojson="_marks.qupath",
    write_labels="_marks.loupe",
    read="_read",
    read_space_ranger="_read",
    read_marks="_marks.read",
    write_report="_write_report",
    write_zarr="_formats.anndata_files",
)
