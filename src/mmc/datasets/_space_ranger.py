"""Space Ranger's output folder as an AnnData."""

import json
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from anndata import AnnData

from mmc._anndata import repeated_names_allowed
from mmc._runtime.checks import listing
from mmc.datasets._positions import PIXELS, read_positions, read_text

_MATRICES = ["*filtered_feature_bc_matrix.h5", "filtered_feature_bc_matrix"]
_POSITIONS = [
    "tissue_positions.parquet",
    "tissue_positions.csv",
    "tissue_positions_list.csv",
    "tissue_positions_list.txt",
]


def read_space_ranger(path: str | PathLike[str], *, library_id: str | None = None) -> AnnData:
    """Read the output of any version of Space Ranger, for Visium or Visium HD.

    Every barcode of the filtered matrix is kept, in order; one without a position is an error.
    A positions file that a spreadsheet has re-saved is read like the original.

    Parameters
    ----------
    path
        The folder with ``filtered_feature_bc_matrix.h5`` and ``spatial/``, or the one with that
        folder as its ``outs/``. For Visium HD, one bin size: ``binned_outputs/square_008um``.
    library_id
        The section's name in ``uns["spatial"]``. By default, the folder's name.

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
        library_id = folder.parent.name if folder.name == "outs" else folder.name
    if (folder / "outs").is_dir():
        folder /= "outs"
    if bins := sorted(folder.glob("binned_outputs/square_*")):
        raise ValueError(f"{path} holds Visium HD data. Pass one bin size: {listing(bins)}.")
    return read_section(_find(folder, _MATRICES), folder / "spatial", library_id)


def read_section(matrix: Path, spatial: Path, library_id: str) -> AnnData:
    """Join a 10x matrix with a folder of positions, scale factors and images."""
    positions_file = _find(spatial, _POSITIONS)
    adata = read_matrix(matrix)
    positions = read_positions(positions_file, adata.obs_names)
    adata.obs = positions.drop(columns=PIXELS)
    adata.obsm["spatial"] = positions[PIXELS].to_numpy()
    adata.uns["spatial"] = {library_id: _read_slide(spatial)}
    return adata


def read_matrix(path: Path) -> AnnData:
    """Read the gene counts of a 10x HDF5 file or Matrix Market folder."""
    import scanpy as sc

    io = getattr(sc, "io", sc)  # scanpy 1.13 moved its readers
    with repeated_names_allowed():
        try:
            adata = io.read_10x_mtx(path) if path.is_dir() else io.read_10x_h5(path)
        except Exception as error:  # scanpy reports a missing dataset as a plain Exception
            raise ValueError(
                f"{path} is not a whole 10x count matrix ({error}). Get a fresh copy."
            ) from error
    adata.var_names_make_unique()
    return adata


def _find(folder: Path, patterns: list[str]) -> Path:
    for pattern in patterns:
        found = sorted(folder.glob(pattern))
        if len(found) > 1:
            raise ValueError(f"Found {listing(found)}. Give each section a folder of its own.")
        if found:
            return found[0]
    raise FileNotFoundError(
        f"{folder} has none of {listing(patterns)}. Pass Space Ranger's whole output folder."
    )


def _read_slide(spatial: Path) -> dict[str, Any]:
    from PIL import Image

    images = {}
    for resolution in ["hires", "lowres"]:
        if (file := spatial / f"tissue_{resolution}_image.png").exists():
            with Image.open(file) as image:
                images[resolution] = np.array(image.convert("RGB"))
    scale_factors = {}
    if (file := spatial / "scalefactors_json.json").exists():
        try:
            scale_factors = {k: float(v) for k, v in dict(json.loads(read_text(file))).items()}
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"{file} is not a JSON object of numbers ({error}). "
                "Restore it, or remove it to go without the image."
            ) from None
    return {"images": images, "scalefactors": scale_factors}
