"""Other programs' files, in and out."""

from typing import TYPE_CHECKING

from mmc._runtime.exports import lazy_exports

if TYPE_CHECKING:
    from mmc.io._geojson import write_geojson
    from mmc.io._labels import write_labels
    from mmc.io._read import read, read_space_ranger
    from mmc.io._read_marks import read_marks
    from mmc.io._report import write_report
    from mmc.io._zarr import write_zarr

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
    write_geojson="_geojson",
    write_labels="_labels",
    read="_read",
    read_space_ranger="_read",
    read_marks="_read_marks",
    write_report="_report",
    write_zarr="_zarr",
)
