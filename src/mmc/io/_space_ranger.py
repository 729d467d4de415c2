"""Space Ranger's output folder as an AnnData."""

from os import PathLike
from pathlib import Path

import pandas as pd
from anndata import AnnData

from mmc._anndata.slides import LIBRARY_ID
from mmc._runtime.checks import listing
from mmc.io._counts import read_10x
from mmc.io._folders import distinctive_names, entries, find, remedy_for, require
from mmc.io._positions import PIXELS, read_centroids, read_positions
from mmc.io._slides import read_slide
from mmc.io._tables import REMEDY, Table, as_ids

_MATRICES = [
    f"{kept}_feature_{unit}_matrix{suffix}"
    for kept in ["filtered", "raw"]
    for unit in ["bc", "cell"]
    for suffix in [".h5", ""]
]
_POSITIONS = [
    "tissue_positions.parquet",
    "tissue_positions.csv",
    "tissue_positions_list.csv",
    "tissue_positions_list.txt",
]


def read_space_ranger(path: str | PathLike[str], *, library_id: str | None = None) -> AnnData:
    """Read the output of any version of Space Ranger, for Visium or Visium HD.

    Every barcode of the filtered matrix, or else of the raw one, is kept in order; one without a
    position is an error. A positions file that a spreadsheet re-saved is read like the original.

    Parameters
    ----------
    path
        The output of ``count`` or ``aggr``, or the folder that has it as its ``outs/``. For
        Visium HD, ``segmented_outputs`` or one bin size, such as ``binned_outputs/square_008um``.
    library_id
        The section's name in ``uns["spatial"]``. By default, that of the sample's folder. The
        sections of ``aggr`` keep their own, which are also in ``obs["library_id"]``.

    Returns
    -------
    An AnnData with counts in ``X``, pixel positions (x, y) in ``obsm["spatial"]``, grid
    positions in ``obs``, and any images and scale factors in ``uns["spatial"]``, as squidpy
    lays them out. Repeated gene names get a suffix.
    """
    folder = Path(path).resolve()
    if not folder.is_dir():
        raise FileNotFoundError(f"{path} is not a folder. Pass Space Ranger's output folder.")
    if library_id is None:
        library_id = distinctive_names(folder)[-1]
    if (folder / "outs").is_dir():
        folder /= "outs"
    if bins := bin_folders(folder):
        raise ValueError(f"{path} holds Visium HD data. Pass one bin size: {listing(bins)}.")
    if (matrix := find_matrix(folder)) is None:
        raise FileNotFoundError(
            f"{folder} has no filtered_feature_bc_matrix, nor a raw one. {remedy_for(folder)}"
        )
    spatial = next((path for path in entries(folder) if _is_spatial_folder(path)), folder)
    if positions := find(folder, "aggr_tissue_positions.csv", "aggr_tissue_positions_list.csv"):
        return _read_aggregate(matrix, positions, require(folder, "aggregation.csv"), spatial)
    if "feature_cell_matrix" not in matrix.name.lower():
        return read_section(matrix, spatial, library_id)
    outlines = require(folder, "cell_segmentations.geojson")
    adata = read_10x(matrix)
    adata.obsm["spatial"] = read_centroids(outlines, adata.obs_names)
    adata.uns["spatial"] = {library_id: read_slide(spatial)}
    return adata


def find_matrix(folder: Path) -> Path | None:
    """Return the matrix's file or folder. Repositories such as GEO put all files in one folder."""
    is_flat = find(folder, *_POSITIONS) or any(map(_is_spatial_folder, entries(folder)))
    return find(folder, *_MATRICES) or (folder if is_flat and find(folder, "matrix.mtx") else None)


def bin_folders(folder: Path) -> list[Path]:
    """Return the folders of Visium HD's bin sizes, if this one is above them."""
    below = [*entries(folder), *entries(folder / "binned_outputs")]
    return [path for path in below if path.name.startswith("square_") and path.is_dir()]


def read_section(matrix: Path, spatial: Path, library_id: str) -> AnnData:
    """Join a 10x matrix with a folder of positions, scale factors and images."""
    adata = _placed(matrix, require(spatial, *_POSITIONS))
    adata.uns["spatial"] = {library_id: read_slide(spatial)}
    return adata


def _placed(matrix: Path, positions_file: Path) -> AnnData:
    adata = read_10x(matrix)
    positions = read_positions(positions_file, adata.obs_names)
    adata.obs = positions.drop(columns=PIXELS)
    adata.obsm["spatial"] = positions[PIXELS].to_numpy()
    return adata


def _read_aggregate(matrix: Path, positions: Path, libraries: Path, spatial: Path) -> AnnData:
    """A barcode's suffix is the number of its library's row in `aggregation.csv`."""
    table = Table(libraries, ["molecule_h5"])
    column = table.place("library_id", "sample_id")
    names = as_ids(table.read([column])[column])
    adata = _placed(matrix, positions)
    suffixes = [barcode.rpartition("-")[2] for barcode in adata.obs_names]
    codes = pd.Index([str(row + 1) for row in range(len(names))]).get_indexer(suffixes)
    if names.has_duplicates or (codes < 0).any():
        raise ValueError(
            f"{libraries} names the libraries {listing(names)}, but the barcodes of {matrix} "
            f"end in {listing(sorted(set(suffixes)))}. {REMEDY}"
        )
    adata.obs[LIBRARY_ID] = pd.Categorical.from_codes(codes, names)
    folders = {path.name: path for path in entries(spatial)}
    adata.uns["spatial"] = {
        name: read_slide(folders[name]) if name in folders else {"images": {}, "scalefactors": {}}
        for name in names
    }
    return adata


def _is_spatial_folder(path: Path) -> bool:
    return path.is_dir() and path.name.lower().endswith("spatial")
