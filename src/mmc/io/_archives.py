"""Zip and tar files, of which only some members are worth unpacking."""

import re
import shutil
import tarfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from tempfile import mkdtemp
from typing import IO

from mmc.io._content import ZIP, kind_of, reading, unzipped

ARCHIVE = re.compile(r"(?<!\.zarr)\.(zip|tar|tgz)(\.gz)?$", re.IGNORECASE)

_NAMES_ARE_UTF_8 = 0x800


def unpack(archive: Path, scratch: Path, is_wanted: Callable[[str], bool]) -> Path:
    """Copy the wanted files of an archive to a new folder in `scratch`."""
    folder = Path(mkdtemp(dir=scratch))
    with reading(archive, "an archive"):
        for name, source in _members(archive):
            parts = [part for part in re.split(r"[/\\]", name) if part not in ("", ".")]
            # Litter includes "..", so nothing lands outside the folder; "C:" marks a drive.
            is_safe = not any(is_litter(part) or re.match(r"\w:", part) for part in parts)
            if is_safe and is_wanted(parts[-1]):
                target = folder.joinpath(*parts)
                target.parent.mkdir(parents=True, exist_ok=True)
                with target.open("wb") as copy:
                    shutil.copyfileobj(source, copy)
    return folder


def is_litter(name: str) -> bool:
    # macOS keeps a "._" twin of each file, and Excel a "~$" one of each that is open.
    return name.startswith((".", "~$")) or name == "__MACOSX"


def _members(archive: Path) -> Iterator[tuple[str, IO[bytes]]]:
    if kind_of(archive) == ZIP:
        with unzipped(archive) as file, zipfile.ZipFile(file) as zipped:
            for entry in (entry for entry in zipped.infolist() if not entry.is_dir()):
                with zipped.open(entry) as source:
                    yield _as_typed(entry), source
        return
    with tarfile.open(archive) as tarred:
        for member in tarred:
            with suppress(KeyError):  # a link to nothing
                if content := tarred.extractfile(member):
                    yield member.name, content


def _as_typed(entry: zipfile.ZipInfo) -> str:
    """macOS and Linux write names in UTF-8 without saying so."""
    with suppress(UnicodeError):
        if not entry.flag_bits & _NAMES_ARE_UTF_8:
            return entry.filename.encode("cp437").decode()
    return entry.filename
