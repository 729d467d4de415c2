"""Any file or folder that mmc can read, recognised by its content."""

from collections.abc import Callable
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory

import anndata as ad

from mmc._anndata.containers import repeated_names_allowed
from mmc._runtime.checks import listing
from mmc._runtime.warn import warn
from mmc.io import _imaging
from mmc.io._content import reading
from mmc.io._folders import distinctive_names, entries, find, is_archive, remedy_for, unpack
from mmc.io._space_ranger import bin_folders, find_matrix, read_space_ranger

Reader = Callable[[Path, str], ad.AnnData]

_USUAL_BINS = "square_008um"
_MAX_DEPTH = 4


def read(path: str | PathLike[str]) -> ad.AnnData:
    """Read an instrument's output folder, an ``.h5ad`` file or a Zarr store.

    A folder is recognised by its content as Space Ranger's, Xenium's, MERSCOPE's or CosMx's. It
    may lie in further folders, or in a ``.zip`` or ``.tar.gz`` file. Of all the outputs of
    Visium HD the 8 µm bins are read, with a warning; of a SpatialData store, its table.

    Parameters
    ----------
    path
        The file or folder. A damaged file is named in the error.

    Returns
    -------
    An AnnData. That of a folder has counts in ``X``, positions on the whole slide in
    ``obsm["spatial"]``, the instrument's ids as text in ``obs_names``, and the sample's name in
    ``uns["spatial"]``. Control probes are kept, and marked in ``var["control"]``.

    Examples
    --------
    >>> mmc.datasets.simulated_cortex().write_h5ad("cortex.h5ad")
    >>> mmc.io.read("cortex.h5ad").shape
    (3000, 200)
    """
    path = Path(path).expanduser()
    require_file(path)
    if is_archive(path):
        with TemporaryDirectory(prefix="mmc-") as scratch:
            folder = unpack(path, Path(scratch).resolve())
            try:
                return _read_folder(folder, distinctive_names(path.resolve())[-1])
            except (FileNotFoundError, ValueError) as error:
                raise type(error)(str(error).replace(str(folder), str(path))) from error
    if path.is_dir() and not _is_zarr(path):
        return _read_folder(path, distinctive_names(path.resolve())[-1])
    return _read_anndata(path)


def require_file(path: Path) -> None:
    """Fail if there is nothing at this path."""
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist.")


def _is_zarr(folder: Path) -> bool:
    return folder.suffix == ".zarr" or any((folder / n).exists() for n in ["zarr.json", ".zgroup"])


def _read_anndata(path: Path) -> ad.AnnData:
    if path.is_file() and path.suffix.lower() != ".h5ad" and _reader_for(path.parent):
        with path.open("rb") as file:
            is_hdf5 = file.read(4) == b"\x89HDF"
        if not is_hdf5 or "matrix" in path.name:
            raise ValueError(f"{path} is one of an instrument's files. Pass its folder instead.")
    if (path / "tables").is_dir():
        tables = [table for table in entries(path / "tables") if table.is_dir()]
        if len(tables) != 1:
            raise ValueError(f"{path} has {len(tables)} tables. Pass one: {listing(tables)}.")
        path = tables[0]
    with reading(path, "an AnnData in an .h5ad file or a Zarr store"), repeated_names_allowed():
        return ad.read_zarr(path) if path.is_dir() else ad.read_h5ad(path)


def _read_folder(folder: Path, name: str) -> ad.AnnData:
    level = [folder]
    for _ in range(_MAX_DEPTH):
        found = {path: reader for path in level if (reader := _reader_for(path))}
        if len(found) > 1:
            raise ValueError(
                f"{folder} holds several samples: {listing(found)}. Pass one; the command line "
                "also takes several, as a study."
            )
        for path, reader in found.items():
            return reader(path, [name, *_names_below(path, folder)][-1])
        level = [p for above in level for p in entries(above) if p.is_dir() and not _is_zarr(p)]
    raise FileNotFoundError(
        f"{folder} holds no counts of Space Ranger (filtered_feature_bc_matrix), Xenium "
        "(cell_feature_matrix), MERSCOPE (cell_by_gene.csv) or CosMx (exprMat_file.csv). "
        + remedy_for(folder)
    )


def _names_below(path: Path, folder: Path) -> list[str]:
    return distinctive_names(path.resolve())[len(distinctive_names(folder.resolve())) :]


def _reader_for(folder: Path) -> Reader | None:
    if bin_folders(folder):
        return _read_usual_bins
    if find_matrix(folder):
        return lambda path, name: read_space_ranger(path, library_id=name)
    for counts, reader in [
        (_imaging.XENIUM_COUNTS, _imaging.read_xenium),
        (_imaging.MERSCOPE_COUNTS, _imaging.read_merscope),
        (_imaging.COSMX_COUNTS, _imaging.read_cosmx),
    ]:
        if find(folder, *counts):
            return reader
    return None


def _read_usual_bins(folder: Path, name: str) -> ad.AnnData:
    bins = bin_folders(folder)
    chosen = next((path for path in bins if path.name == _USUAL_BINS), bins[-1])
    others = [path.name for path in [*bins, *folder.glob("segmented_outputs")] if path != chosen]
    if others:
        warn(
            f"Reading {chosen.name} of this Visium HD sample. For {listing(others)}, pass that "
            "folder.",
        )
    return read_space_ranger(chosen, library_id=name)
