from ._formats.anndata_files import write_zarr as write_zarr
from ._marks.loupe import write_labels as write_labels
from ._marks.qupath import write_geojson as write_geojson
from ._marks.read import read_marks as read_marks
from ._read import read as read
from ._read import read_space_ranger as read_space_ranger
from ._write_report import write_report as write_report
