"""Any file or folder that mmc can read."""

from pathlib import Path

import anndata as ad

from mmc._anndata import repeated_names_allowed
from mmc._runtime.checks import listing
from mmc.datasets._space_ranger import read_space_ranger


def read(path: Path) -> ad.AnnData:
    """Read an .h5ad file, a Zarr store of an AnnData or a SpatialData, or a Space Ranger folder."""
    require_file(path)
    is_zarr = any((path / name).exists() for name in ["zarr.json", ".zgroup"])
    if path.is_dir() and not is_zarr and path.suffix != ".zarr":
        return read_space_ranger(path)
    if (path / "tables").is_dir():
        tables = sorted(table for table in (path / "tables").iterdir() if table.is_dir())
        if len(tables) != 1:
            raise ValueError(f"{path} has {len(tables)} tables. Pass one: {listing(tables)}.")
        path = tables[0]
    try:
        with repeated_names_allowed():
            return ad.read_zarr(path) if path.is_dir() else ad.read_h5ad(path)
    except MemoryError:
        raise
    except Exception as error:  # a damaged file can fail anywhere in h5py, zarr or anndata
        raise ValueError(
            f"{path} cannot be read as an AnnData ({error}). "
            "Pass a whole .h5ad file, a .zarr store or a Space Ranger folder."
        ) from error


def require_file(path: Path) -> None:
    """Fail if there is nothing at this path."""
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist.")
