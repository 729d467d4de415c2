"""`mmc.io.write_zarr`: an AnnData whose Dask arrays are written by the workers that hold them."""

import warnings
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import anndata as ad
import numpy as np
import zarr
from anndata import AnnData

from mmc._runtime import dask
from mmc.io._writing import target, write_whole

_VALUES_A_CHUNK = 2**21


def write_zarr(adata: AnnData, path: str | PathLike[str], *, overwrite: bool = False) -> Path:
    """Save an AnnData as Zarr, and let the Dask workers write the dense arrays that they hold.

    Use it after ``lazy=True``: the embedding and the masses then never pass through this process.
    Sparse counts do, a chunk at a time. The store appears under its name only once it is whole.

    Parameters
    ----------
    adata
        The object to save.
    path
        A name that ends in ``.zarr``. Every worker must see its folder at the same path.
    overwrite
        Replace an AnnData store that exists.

    Returns
    -------
    The path of the store.

    Examples
    --------
    >>> path = mmc.io.write_zarr(mmc.datasets.simulated_cortex(), "cortex.zarr")
    >>> mmc.io.read(path).shape
    (3000, 200)
    """
    if not isinstance(adata, AnnData):
        raise TypeError(f"Expected an AnnData, not {type(adata).__name__}. Pass the table itself.")
    store = target(path, [".zarr"])
    return write_whole({store: partial(save_zarr, adata)}, overwrite)[0]


def save_zarr(adata: AnnData, path: Path) -> None:
    tasks: list[dask.Delayed] = []

    def write(func: Any, group: Any, name: str, value: Any, dataset_kwargs: Any, **_: Any) -> None:
        is_dense = dask.is_dask(value) and isinstance(value._meta, np.ndarray)
        if not (is_dense and value.ndim and value.size and value.dtype.kind in "biuf"):
            return func(group, name, value, dataset_kwargs=dataset_kwargs)
        row = value.shape[1:]
        chunks = min(len(value), max(1, _VALUES_A_CHUNK * len(value) // value.size)), *row
        empty = np.empty((0, *row), value.dtype)
        ad.io.write_elem(group, name, empty, dataset_kwargs={"chunks": chunks})
        (array := group[name]).resize(value.shape)
        # No two workers may write to one file.
        for chunk, start, _stop in dask.chunks_of(value.rechunk(array.shards or array.chunks)):
            tasks.append(dask.task(partial(_fill, path.resolve() / array.path, start), chunk))

    adata.strings_to_categoricals()
    version: Any = getattr(ad.settings, "zarr_write_format", 3)  # later anndata writes only 3
    root = zarr.open_group(path, mode="w", zarr_format=version)
    # What was read must be written, though anndata holds nullable text back for old readers.
    with ad.settings.override(allow_write_nullable_strings=True), dask.without_task_fusion():
        ad.experimental.write_dispatched(root, "/", adata, write)
    if tasks:
        dask.run(tasks, dask.identity, "Writing")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
        zarr.consolidate_metadata(path)


def _fill(path: Path, start: int, block: np.ndarray) -> None:
    if not path.is_dir():
        raise FileNotFoundError(f"A worker cannot see {path}. Write to a folder that all share.")
    zarr.open_array(path, mode="r+")[start : start + len(block)] = block
