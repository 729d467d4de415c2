"""Output files: checked before the work starts, and replaced only when all are written."""

import os
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

import matplotlib.pyplot as plt
from anndata import AnnData
from matplotlib.backend_bases import FigureCanvasBase

from mmc._runtime.checks import listing

DATA_SUFFIXES = [".h5ad", ".zarr"]
FIGURE_SUFFIXES = [f".{name}" for name in FigureCanvasBase.get_supported_filetypes()]
TABLE_SUFFIXES = [".csv"]


def check(outputs: Iterable[tuple[Path | None, Collection[str]]], overwrite: bool) -> None:
    """Refuse any output that could not, or may not, be written."""
    for path, suffixes in outputs:
        if path is None:
            continue
        if path.suffix.lower() not in suffixes:
            raise ValueError(f"The name {path} must end in one of {listing(suffixes)}.")
        folder = path.resolve().parent
        if not (folder.is_dir() and os.access(folder, os.W_OK)):
            raise OSError(f"Cannot write {path}: {folder} is not a folder that you can write to.")
        if path.is_dir() and not all((path / part).is_dir() for part in ["obs", "var"]):
            raise OSError(f"{path} is a folder that holds no AnnData. Choose another name.")
        if path.exists() and not overwrite:
            raise FileExistsError(f"{path} exists. Choose another name, or pass --overwrite.")


def write(writers: Mapping[Path | None, Callable[[Path], object]]) -> None:
    """Write each output beside its destination, then move them all into place."""
    with ExitStack() as stack:
        drafts = {}
        for path, writer in writers.items():
            if path is not None:
                folder = TemporaryDirectory(prefix=".mmc-", dir=path.resolve().parent)
                drafts[path] = Path(stack.enter_context(folder)) / f"new{path.suffix.lower()}"
                writer(drafts[path])
        for path, draft in drafts.items():
            _replace(path.resolve(), draft)
    for path in drafts:
        print(f"Wrote {path}")


def save_data(adata: AnnData, path: Path) -> None:
    """Write .zarr or .h5ad, by the suffix."""
    (adata.write_zarr if path.suffix == ".zarr" else adata.write_h5ad)(path)


def save_figure(draw: Callable[[], object], path: Path) -> None:
    """Draw a figure with no window, and save it."""
    plt.switch_backend("agg")
    draw()
    plt.savefig(path, dpi=200, bbox_inches="tight")
    plt.close()


def _replace(path: Path, draft: Path) -> None:
    # A rename replaces a file in one step. A Zarr store is a folder, so the old one goes aside.
    old = draft.with_name("old")
    try:
        if path.exists() and (path.is_dir() or draft.is_dir()):
            path.rename(old)
        draft.replace(path)
    except BaseException:
        if old.exists() and not path.exists():
            old.rename(path)
        raise
