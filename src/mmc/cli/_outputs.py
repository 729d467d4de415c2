"""Output files: checked before the work starts, and each replaced only when it is whole."""

import os
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp

import anndata as ad

from mmc._runtime.checks import listing
from mmc._runtime.dask import without_task_fusion
from mmc.io._writing import is_foreign_folder, put_in_place
from mmc.io._zarr import save_zarr

Writer = Callable[[Path], object]

DATA_SUFFIXES = [".h5ad", ".zarr"]
TABLE_SUFFIXES = [".csv"]


def figure_suffixes(path: Path | None) -> list[str]:
    """Return what a figure may end in. Matplotlib is slow to import, so there must be one."""
    if path is None:
        return []
    from matplotlib.backend_bases import FigureCanvasBase

    return [f".{name}" for name in FigureCanvasBase.get_supported_filetypes()]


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
        if is_foreign_folder(path):
            raise OSError(f"{path} is a folder that holds no AnnData. Choose another name.")
        if path.exists() and not overwrite:
            raise FileExistsError(f"{path} exists. Choose another name, or pass --overwrite.")


def write(writers: Mapping[Path | None, Writer], rescue: Writer | None = None) -> None:
    """Write each output beside its destination, then move those that are whole into place.

    One that fails costs no other. If no file then holds the labels, `rescue` saves them elsewhere.
    """
    drafts: dict[Path, Path] = {}
    failures: dict[Path, Exception] = {}
    with ExitStack() as stack:
        for path, writer in writers.items():
            if path is not None:
                with _noting_failure(failures, path):
                    folder = TemporaryDirectory(prefix=".mmc-", dir=path.resolve().parent)
                    draft = Path(stack.enter_context(folder)) / f"new{path.suffix.lower()}"
                    writer(draft)
                    drafts[path] = draft
        for path, draft in drafts.items():
            with _noting_failure(failures, path):
                put_in_place(path.resolve(), draft)
                print(f"Wrote {path}")
    if not failures:
        return
    facts = [f"Could not write {path} ({error})." for path, error in failures.items()]
    kept = {path.suffix.lower() for path in drafts if path not in failures}
    if rescue and not kept & {*DATA_SUFFIXES, *TABLE_SUFFIXES}:
        with suppress(OSError):
            rescue(spare := Path(mkdtemp(prefix="mmc-")) / "domains.csv")
            facts.append(f"The labels are in {spare}")
    raise OSError(" ".join(facts)) from next(iter(failures.values()))


@contextmanager
def _noting_failure(failures: dict[Path, Exception], path: Path) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        failures[path] = error


def save_data(adata: ad.AnnData, path: Path) -> None:
    """Write .zarr or .h5ad, by the suffix."""
    if path.suffix == ".zarr":
        return save_zarr(adata, path)
    with ad.settings.override(allow_write_nullable_strings=True), without_task_fusion():  # as there
        adata.write_h5ad(path)


def save_figure(draw: Callable[..., object], path: Path) -> None:
    """Draw a figure with no window, and save it."""
    import matplotlib.pyplot as plt

    plt.switch_backend("agg")
    draw(save=path)
    plt.close()
