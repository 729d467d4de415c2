"""Find an instrument's files, under the names that archives and other systems leave them with."""

import re
import shutil
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from mmc._runtime.checks import listing

_ARCHIVE = re.compile(r"\.(zip|tar|tgz|tar\.gz)$", re.IGNORECASE)
# Archives also hold gigabytes of images and transcripts, which need not be unpacked.
_WORTH_UNPACKING = re.compile(
    r"(matrix\.(h5|mtx)|\.tsv|res_image\.png|json\.json|cell_segmentations\.geojson|"
    r"(cells|positions|positions_list|aggregation|by_gene|metadata|(exprmat|metadata)_file)"
    r"\.(csv|txt|parquet))(\.gz)?$",
    re.IGNORECASE,
)
_GENERIC_FOLDER = re.compile(r"outs|tables?|(binned|segmented)_outputs|square_\d+um", re.IGNORECASE)


def entries(folder: Path) -> list[Path]:
    """List a folder, if it is one, without what operating systems add to it."""
    listed = sorted(folder.iterdir()) if folder.is_dir() else []
    return [path for path in listed if not _is_litter(path.name)]


def find(folder: Path, *names: str) -> Path | None:
    """Return the first of these that `folder` has: in any case, gzipped, or after a prefix."""
    plain = {path: path.name.lower().removesuffix(".gz") for path in entries(folder)}
    for wanted in map(str.lower, names):
        found = [path for path, name in plain.items() if name == wanted] or [
            path for path, name in plain.items() if name.endswith(wanted)
        ]
        if len({plain[path] for path in found}) > 1:
            raise ValueError(f"Found {listing(found)}. Give each section a folder of its own.")
        if found:
            return found[0]
    return None


def require(folder: Path, *names: str) -> Path:
    """Do `find`, or say what is missing."""
    if (found := find(folder, *names)) is None:
        raise FileNotFoundError(f"{folder} has none of {listing(names)}. {remedy_for(folder)}")
    return found


def remedy_for(folder: Path) -> str:
    """Say how to complete a folder that lacks a file."""
    archives = [path.name for path in entries(folder) if is_archive(path)]
    unpack = f", and unpack {listing(archives)} in it" if archives else ""
    return f"Pass the instrument's whole output folder{unpack}."


def distinctive_names(path: Path) -> list[str]:
    """Return the names in an absolute path, less extensions and those that every sample has."""
    is_store = path.suffix.lower() in (".h5ad", ".zarr")
    last = path.stem if is_store else _ARCHIVE.sub("", path.name)
    names = [*path.parent.parts[1:], last]
    return [name for name in names if not _GENERIC_FOLDER.fullmatch(name)] or [last]


def is_archive(path: Path) -> bool:
    return path.is_file() and bool(_ARCHIVE.search(path.name))


def unpack(archive: Path, scratch: Path) -> Path:
    """Copy the files that mmc reads from an archive to a new folder of the same name."""
    folder = scratch / (_ARCHIVE.sub("", archive.name).lstrip(".") or "archive")
    folder.mkdir()
    try:
        for name, source in _members(archive):
            parts = [part for part in re.split(r"[/\\]", name) if part not in ("", ".")]
            # Litter includes "..", so nothing lands outside the folder; ":" marks a drive.
            if not any(_is_litter(part) or ":" in part for part in parts):
                target = folder.joinpath(*parts)
                target.parent.mkdir(parents=True, exist_ok=True)
                with target.open("wb") as copy:
                    shutil.copyfileobj(source, copy)
    except (zipfile.BadZipFile, tarfile.TarError, EOFError, zlib.error, RuntimeError) as error:
        raise ValueError(f"{archive} cannot be unpacked ({error}). Get a fresh copy.") from error
    return folder


def _members(archive: Path) -> Iterator[tuple[str, IO[bytes]]]:
    if archive.suffix.lower() == ".zip":
        with zipfile.ZipFile(archive) as zipped:
            for name in filter(_WORTH_UNPACKING.search, zipped.namelist()):
                with zipped.open(name) as source:
                    yield name, source
        return
    with tarfile.open(archive) as tarred:
        for member in tarred:
            is_wanted = member.isfile() and _WORTH_UNPACKING.search(member.name)
            if is_wanted and (content := tarred.extractfile(member)):
                yield member.name, content


def _is_litter(name: str) -> bool:
    # macOS keeps a "._" twin of each file, and Excel a "~$" one of each that is open.
    return name.startswith((".", "~$")) or name == "__MACOSX"
