"""Open a file by what it holds. Archives and browsers pack, unpack and rename as they please."""

import codecs
import gzip
import io
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import h5py

from mmc._runtime.warn import warn

HDF5, PARQUET, TEXT = "an HDF5 file", "a Parquet table", "text"
ZIP, TAR, BINARY, FOLDER = "a zip file", "a tar file", "a binary file", "a folder"

_SIGNATURES = {
    rb"\x89HDF": HDF5,
    rb"PAR1": PARQUET,
    rb"PK(\x03\x04|\x05\x06)": ZIP,
    rb".{257}ustar": TAR,
    rb"X\n\0\0|RD[AX]\d\n|A\n\d\n\d+\n": "an R object",
    rb"\xd0\xcf\x11\xe0": "a spreadsheet",
    rb"\x89PNG|\xff\xd8\xff|II[*+]\0|MM\0[*+]": "an image",
    rb"%PDF": "a PDF document",
    rb"FCS\d\.\d": "an FCS file",
    rb"BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!|\x28\xb5\x2f\xfd": "packed by bzip2, xz, 7z, rar or zstd",
}
_HEAD_BYTES = 2**20
_UTF_16, _WINDOWS = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "cp1252"


def require_file(path: Path) -> None:
    """Fail if there is nothing at this path."""
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist.")


@contextmanager
def parsing_as(path: Path, what: str) -> Iterator[None]:
    """Turn any failure to parse a file into an error that names it."""
    try:
        yield
    except (MemoryError, PermissionError):
        raise
    except Exception as error:  # a damaged file can fail anywhere in the library that reads it
        raise ValueError(f"{path} cannot be read as {what} ({error}). Get a fresh copy.") from error


def content_type(path: Path) -> str:
    """Tell what a file holds, whether or not it is gzipped."""
    if path.is_dir():
        return FOLDER
    with parsing_as(path, "a gzipped file"), open_bytes(path) as file:
        start = file.read(1024)
    for signature, kind in _SIGNATURES.items():
        if re.match(signature, start, re.DOTALL):
            return kind
    has_controls = re.search(rb"\0\0\0|[\x01-\x08]", start) and not start.startswith(_UTF_16)
    return BINARY if has_controls else TEXT


def open_bytes(path: Path) -> Any:
    return gzip.open(path) if _is_gzipped(path) else path.open("rb")


@contextmanager
def gunzipped(path: Path) -> Iterator[Path]:
    """Yield the file, or an unpacked copy for a library that must jump about in it."""
    if not _is_gzipped(path):
        yield path
        return
    with TemporaryDirectory(prefix="mmc-") as scratch:
        with gzip.open(path) as source, (copy := Path(scratch, path.stem)).open("wb") as target:
            shutil.copyfileobj(source, target)
        yield copy


def hdf5_groups(path: Path) -> set[str]:
    with parsing_as(path, HDF5), gunzipped(path) as plain_file, h5py.File(plain_file) as file:
        return set(file)


def open_text(path: Path) -> io.TextIOWrapper:
    """Open text in the encoding that it starts in: UTF-16, UTF-8, or else that of Windows."""
    with open_bytes(path) as file:
        start = file.read(_HEAD_BYTES)
    if start.startswith(_UTF_16):
        return io.TextIOWrapper(open_bytes(path), "utf-16")
    if b"\0" in start[:2]:
        return io.TextIOWrapper(open_bytes(path), "utf-16-be" if start[0] == 0 else "utf-16-le")
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return io.TextIOWrapper(open_bytes(path), _WINDOWS, errors="replace")
    return io.TextIOWrapper(open_bytes(path), "utf-8-sig")


def warn_if_not_unicode(path: Path, n_title_lines: int = 0) -> None:
    """Warn of letters beyond ASCII in a file that is not Unicode, as their code page is unknown."""
    with parsing_as(path, TEXT), open_text(path) as file:
        text = file.read(_HEAD_BYTES) if file.encoding == _WINDOWS else ""
    if found := re.search(r"\w*[^\0-\x7fµ²³°\xa0]+\w*", text.split("\n", n_title_lines)[-1]):
        warn(
            f"{path} is not in UTF-8, so names such as {found[0][:20]!r} were read as Western "
            "European. If they look wrong, save the file as 'CSV UTF-8'."
        )


def read_text(path: Path) -> str:
    with parsing_as(path, TEXT), open_text(path) as file:
        return file.read()


def _is_gzipped(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(2) == b"\x1f\x8b"
