"""Open a file by what it holds. Archives and browsers pack, unpack and rename as they please."""

import codecs
import gzip
import io
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO, Any

HDF5, PARQUET, TEXT = "an HDF5 file", "a Parquet table", "text"

_SIGNATURES = {b"\x89HDF": HDF5, b"PAR1": PARQUET}
_HEAD_BYTES = 2**20


@contextmanager
def reading(path: Path, what: str) -> Iterator[None]:
    """Turn any failure to parse a file into an error that names it."""
    try:
        yield
    except (MemoryError, PermissionError):
        raise
    except Exception as error:  # a damaged file can fail anywhere in the library that reads it
        raise ValueError(f"{path} cannot be read as {what} ({error}). Get a fresh copy.") from error


def kind_of(path: Path) -> str:
    """Tell what a file holds, under any gzip."""
    with reading(path, "a gzipped file"), open_bytes(path) as file:
        start = file.read(16)
    return next((kind for mark, kind in _SIGNATURES.items() if start.startswith(mark)), TEXT)


def open_bytes(path: Path) -> Any:
    return gzip.open(path) if _is_gzipped(path) else path.open("rb")


@contextmanager
def unzipped(path: Path) -> Iterator[Path]:
    """Yield the file, or an unpacked copy for a library that must jump about in it."""
    if not _is_gzipped(path):
        yield path
        return
    with TemporaryDirectory(prefix="mmc-") as scratch:
        with gzip.open(path) as source, (copy := Path(scratch, path.stem)).open("wb") as target:
            shutil.copyfileobj(source, target)
        yield copy


def open_text(path: Path) -> IO[str]:
    """Open text in the encoding that it starts in: UTF-16, UTF-8, or else that of Windows."""
    with open_bytes(path) as file:
        start = file.read(_HEAD_BYTES)
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return io.TextIOWrapper(open_bytes(path), "utf-16")
    if b"\0" in start[:2]:
        return io.TextIOWrapper(open_bytes(path), "utf-16-be" if start[0] == 0 else "utf-16-le")
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return io.TextIOWrapper(open_bytes(path), "cp1252", errors="replace")
    return io.TextIOWrapper(open_bytes(path), "utf-8-sig")


def read_text(path: Path) -> str:
    with reading(path, TEXT), open_text(path) as file:
        return file.read()


def _is_gzipped(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(2) == b"\x1f\x8b"
