"""Keep the large arrays of an atlas on disk, as Dask arrays, so that it need not fit in memory."""

from collections.abc import MutableMapping
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any
from uuid import uuid4

import anndata as ad
import h5py
import numpy as np
import zarr
from anndata import AnnData
from scipy import sparse

from mmc._anndata.containers import repeated_names_allowed
from mmc._anndata.slides import slides_of
from mmc._runtime import dask
from mmc._runtime.dask import n_bytes

_BYTES_PER_CHUNK = 2**27


@dataclass
class DiskOverflow:
    """Keeps samples in memory while there are `free_bytes`, and moves later ones to `folder`."""

    folder: Path
    free_bytes: float

    def store(self, sample: AnnData) -> AnnData:
        """Return the sample, with Dask arrays in place of any that were moved to disk."""
        layers = {name: X for name, X in sample.layers.items() if name is not None}
        images = [slide["images"] for slide in slides_of(sample).values() if "images" in slide]
        fields: list[MutableMapping[str, Any]] = [{"X": sample.X}, layers, *images]
        arrays = [(own, name) for own in fields for name in own if _is_matrix_or_image(own[name])]
        self.free_bytes -= sum(n_bytes(field[name]) for field, name in arrays)
        if self.free_bytes >= 0:
            return sample
        if not self.folder.is_dir():
            raise FileNotFoundError(
                f"A worker cannot see {self.folder.parent}. The inputs and the outputs must be at "
                "the same paths on every machine."
            )
        for field, name in arrays:
            field[name] = self._moved_to_disk(field[name])
        sample.layers.update(layers)
        if dask.is_dask(X := fields[0]["X"]):
            sample.X = X
        return sample

    def _moved_to_disk(self, values: Any) -> Any:
        values = sparse.csr_matrix(values) if sparse.issparse(values) else values
        step = _rows_per_chunk(values.shape[0], n_bytes(values))
        chunks, sizes = [], []
        for start in range(0, values.shape[0], step):
            block, path = values[start : start + step], self.folder / f"{uuid4().hex}.npz"
            if sparse.issparse(block):
                sparse.save_npz(path, block, compressed=False)
            else:
                np.savez(path, values=block)
            chunks.append(dask.task(partial(_load_chunk, path)))
            sizes.append(block.shape[0])
        return dask.array_of(chunks, sizes, values[:0].copy())


def open_if_large(path: Path, max_bytes: float) -> AnnData | None:
    """Open an .h5ad file or Zarr store whose `X` exceeds `max_bytes`, leaving its counts there."""

    def read(func: Any, name: str, element: Any, iospec: Any) -> Any:
        name = name.strip("/")
        may_be_counts = name in ("X", "raw/X") or name.startswith("layers/")
        if may_be_counts and (size := _stored_bytes(element)):
            n_rows, n_columns = element.attrs.get("shape", getattr(element, "shape", ()))
            chunks = _rows_per_chunk(int(n_rows), size), int(n_columns)
            return ad.experimental.read_elem_lazy(element, chunks=chunks)
        return func(element)

    # Whatever is wrong with a file is left to the usual reader, which names it.
    with suppress(OSError, KeyError, ValueError), _open_store(path.resolve()) as root:
        is_anndata = root.attrs.get("encoding-type") == "anndata"
        if is_anndata and _stored_bytes(root.get("X")) > max_bytes:
            with repeated_names_allowed():
                return ad.experimental.read_dispatched(root, read)
    return None


def _open_store(path: Path) -> AbstractContextManager[Any]:
    return h5py.File(path) if path.is_file() else nullcontext(zarr.open_group(path, mode="r"))


def _stored_bytes(element: Any) -> int:
    """Return the bytes of a stored matrix whose rows can be read apart, and otherwise 0."""
    form = None if element is None else element.attrs.get("encoding-type")
    if form == "csr_matrix":
        return 2 * element["data"].nbytes
    return element.nbytes if form == "array" else 0


def _is_matrix_or_image(values: Any) -> bool:
    is_array = isinstance(values, np.ndarray) and values.ndim > 1 and values.dtype.kind in "biuf"
    return (is_array or sparse.issparse(values)) and 0 not in values.shape


def _rows_per_chunk(n_rows: int, size: int) -> int:
    return -(-n_rows // (1 + size // _BYTES_PER_CHUNK))


def _load_chunk(path: Path) -> Any:
    with np.load(path) as arrays:
        return arrays["values"] if "values" in arrays else sparse.load_npz(path)
