"""Files that are checked before the work starts, and replaced only when they are whole."""

import re
import shutil
from collections.abc import Callable, Collection, Iterable, Mapping
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from mmc._runtime.checks import listing
from mmc._runtime.warn import warn

REPORT_SUFFIXES = [".html", ".htm"]

_NOT_IN_FILE_NAMES = re.compile(r'[<>:"/\\|?*\x00-\x1f]')


def target(path: str | PathLike[str], suffixes: Collection[str]) -> Path:
    """Return a path that could be written."""
    path = Path(path).expanduser()
    if path.suffix.lower() not in suffixes:
        raise ValueError(f"The name {path} must end in one of {listing(suffixes)}.")
    if not path.parent.is_dir():
        raise ValueError(f"Cannot write {path}: its folder does not exist.")
    return path


def write_whole(writers: Mapping[Path, Callable[[Path], object]], overwrite: bool) -> list[Path]:
    """Write all files beside their places, and then move them there."""
    if not overwrite and (present := [file for file in writers if file.exists()]):
        raise FileExistsError(f"{listing(present)} exist(s). Choose another name, or `overwrite`.")
    if folders := [file for file in writers if is_foreign_folder(file)]:
        raise ValueError(f"{folders[0]} is a folder of other files. Choose another name.")
    with TemporaryDirectory(prefix=".mmc-", dir=next(iter(writers)).parent) as drafts:
        for path, write in writers.items():
            write(Path(drafts, path.name))
        for path in writers:
            put_in_place(path.resolve(), Path(drafts, path.name))
    return list(writers)


def put_in_place(path: Path, draft: Path) -> None:
    # A rename replaces a file in one step. A Zarr store is a folder, so the old one goes aside.
    old = draft.with_name(f"{draft.name}.old")
    try:
        if path.exists() and (path.is_dir() or draft.is_dir()):
            path.rename(old)
        shutil.move(draft, path)
    except BaseException:
        if old.exists() and not path.exists():
            old.rename(path)
        raise


def is_foreign_folder(path: Path) -> bool:
    """Tell whether replacing this would lose a folder that is no AnnData store."""
    return path.is_dir() and not all((path / part).is_dir() for part in ["obs", "var"])


def files_for(path: Path, sections: Iterable[str]) -> dict[str, Path]:
    """Give each section a file that bears its name as typed, as far as file systems allow."""
    files: dict[str, Path] = {}
    for name in sections:
        wanted = stem = f"{path.stem}_{_NOT_IN_FILE_NAMES.sub('_', name)}"
        while stem.casefold() in {file.stem.casefold() for file in files.values()}:
            stem += "_"
        if stem != wanted:
            warn(f"Two sections would share a file, so {name!r} gets {stem}{path.suffix}.")
        files[name] = path.with_stem(stem)
    return files


def as_text(value: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    is_formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if is_formula else value


def from_text(text: str) -> str:
    """Undo `as_text`."""
    return text[1:] if text.startswith("'") and as_text(text[1:]) == text else text
