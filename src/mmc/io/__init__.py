"""Other programs' files, in and out."""

from mmc.io._geojson import write_geojson
from mmc.io._labels import write_labels
from mmc.io._read import read, read_space_ranger
from mmc.io._read_marks import read_marks
from mmc.io._report import write_report

__all__ = [
    "read",
    "read_marks",
    "read_space_ranger",
    "write_geojson",
    "write_labels",
    "write_report",
]
