"""`mmc.io.read`: any file or folder that mmc can read."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory

from anndata import AnnData

from mmc._runtime.checks import listing
from mmc.io._archives import ARCHIVE, unpack
from mmc.io._content import TAR, ZIP, kind_of
from mmc.io._files import ReadOptions, read_file
from mmc.io._folders import find_samples, read_samples
from mmc.io._listing import (
    TABLE,
    as_file,
    distinctive_names,
    is_worth_unpacking,
    is_zarr,
    list_files,
)
from mmc.io._samples import COUNTS, SampleFiles, sort_into_samples
from mmc.io._space_ranger import read_visium


def read(
    path: str | PathLike[str],
    *,
    bin_size: int | None = None,
    positions: Sequence[str] | None = None,
    measurements: Sequence[str] | str | None = None,
) -> AnnData:
    """Read an instrument's output, a table of cells, an ``.h5ad`` file or a Zarr store.

    It reads Space Ranger, Xenium, MERSCOPE, CosMx, Stereo-seq, Slide-seq and Curio, and the tables
    of QuPath, CODEX, IMC and Vectra pipelines. Files may be gzipped, have a prefix or a suffix, and
    lie in further folders or in zip and tar files. Several samples, such as a GEO series, are read
    as one study; pass the file of one sample's counts to read it alone.

    Parameters
    ----------
    path
        The file or folder. Of a SpatialData store, the table is read.
    bin_size
        For Stereo-seq, the side of a bin in spots of the chip: by default 50, which is 25 µm, or
        the cells of a segmented file. For Visium HD, the bins to read in µm: by default 8.
    positions
        The columns of x and y in a table of cells, if they are not recognised.
    measurements
        The columns of such a table to put in ``X``: names, or patterns such as ``"*Nucleus Mean"``.
        By default each marker is taken once, as its mean over the whole cell if there is a choice.

    Returns
    -------
    An AnnData with counts in ``X``, positions on the whole slide in ``obsm["spatial"]``, the
    instrument's ids as text in ``obs_names``, and the sample's name in ``uns["spatial"]``. Control
    probes are kept, and marked in ``var["control"]``. A study has ``obs["section"]``, which the
    other functions follow, and every gene that any section measured.

    Examples
    --------
    >>> mmc.datasets.simulated_cortex().write_h5ad("cortex.h5ad")
    >>> mmc.io.read("cortex.h5ad").shape
    (3000, 200)
    """
    return read_with(Path(path).expanduser(), ReadOptions(bin_size, positions, measurements))


def read_with(path: Path, options: ReadOptions) -> AnnData:
    require_file(path)
    name = distinctive_names(path.resolve())[-1]
    with TemporaryDirectory(prefix="mmc-") as temporary:
        scratch = Path(temporary).resolve()
        if path.is_dir() and not is_zarr(path):
            return _read_folder(path, name, scratch, options)
        if path.is_file() and _is_archive(path):
            folder = unpack(path, scratch, is_worth_unpacking)
            try:
                return _read_folder(folder, name, scratch, options)
            except (FileNotFoundError, ValueError) as error:
                raise type(error)(str(error).replace(str(folder), str(path))) from error
        if sample := _sample_of(path, scratch):
            return read_samples([sample], "_".join(sample.label), options)
        return read_file(path, name, options)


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
    with TemporaryDirectory(prefix="mmc-") as scratch:
        sample, *others = find_samples(folder, Path(scratch), ReadOptions())
        if others:
            raise ValueError(f"{path} holds several samples. Pass one, or use mmc.io.read.")
        if bins := sorted({file.bins for file in sample.forms} - {""}):
            raise ValueError(f"{path} holds Visium HD data. Pass one bin size: {listing(bins)}.")
        return read_visium(
            sample, distinctive_names(folder)[-1] if library_id is None else library_id
        )


def require_file(path: Path) -> None:
    """Fail if there is nothing at this path."""
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist.")


def _is_archive(path: Path) -> bool:
    kind = kind_of(path)
    return bool(ARCHIVE.search(path.name)) or kind == TAR or (kind == ZIP and not path.suffix)


def _read_folder(folder: Path, name: str, scratch: Path, options: ReadOptions) -> AnnData:
    samples = find_samples(folder, scratch, options)
    is_below = len(samples) == 1 and samples[0].home
    return read_samples(samples, samples[0].home[-1] if is_below else name, options)


def _sample_of(path: Path, scratch: Path) -> SampleFiles | None:
    """A file of counts picks its sample from a series. Other parts of a sample are refused."""
    file = as_file(path)
    if file is None or file.role in (TABLE, "anndata") or "stereo" in file.role:
        return None
    roles = [file.role] if file.role == "unnamed_hdf5" else COUNTS
    samples = sort_into_samples(path.parent, [*list_files(path.parent, scratch, False, 3)], roles)
    for sample in samples:
        is_counts = any(form.path == path for form in sample.forms)
        if is_counts and len(samples) > 1 and sample.label and sample.others:
            return sample
        is_part = any(other.path == path and not fit for fit, other in sample.others)
        if is_part or (is_counts and roles is COUNTS):
            raise ValueError(f"{path} is one of an instrument's files. Pass its folder instead.")
    return None
