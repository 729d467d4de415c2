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

_BYTES_A_CHUNK = 2**27


@dataclass
class Spool:
    """Takes one sample after another. Those that pass its `room` in bytes go to its `folder`."""

    folder: Path
    room: float

    def __call__(self, sample: AnnData) -> AnnData:
        """Return the sample, which may since hold Dask arrays."""
        layers = {name: X for name, X in sample.layers.items() if name is not None}
        images = [slide["images"] for slide in slides_of(sample).values() if "images" in slide]
        fields: list[MutableMapping[str, Any]] = [{"X": sample.X}, layers, *images]
        large = [(field, name) for field in fields for name in field if _is_large(field[name])]
        self.room -= sum(n_bytes(field[name]) for field, name in large)
        if self.room >= 0:
            return sample
        if not self.folder.is_dir():
            raise FileNotFoundError(
                f"A worker cannot see {self.folder.parent}. The inputs and the outputs must be at "
                "the same paths on every machine."
            )
        for field, name in large:
            field[name] = self._stored(field[name])
        sample.layers.update(layers)
        if dask.is_dask(X := fields[0]["X"]):
            sample.X = X
        return sample

    def _stored(self, values: Any) -> Any:
        values = sparse.csr_matrix(values) if sparse.issparse(values) else values
        step = _rows_a_chunk(values.shape[0], n_bytes(values))
        chunks, sizes = [], []
        for start in range(0, values.shape[0], step):
            block, path = values[start : start + step], self.folder / f"{uuid4().hex}.npz"
            if sparse.issparse(block):
                sparse.save_npz(path, block, compressed=False)
            else:
                np.savez(path, values=block)
            chunks.append(dask.task(partial(_loaded, path)))
            sizes.append(block.shape[0])
        return dask.array_of(chunks, sizes, values[:0].copy())


def opened_lazily(path: Path, room: float) -> AnnData | None:
    """Open an .h5ad file or Zarr store whose `X` passes `room`, and leave its counts in it."""

    def read(func: Any, name: str, element: Any, iospec: Any) -> Any:
        name = name.strip("/")
        if (name in ("X", "raw/X") or name.startswith("layers/")) and (size := _size(element)):
            n_rows, n_columns = element.attrs.get("shape", getattr(element, "shape", ()))
            chunks = _rows_a_chunk(int(n_rows), size), int(n_columns)
            return ad.experimental.read_elem_lazy(element, chunks=chunks)
        return func(element)

    # Whatever is wrong with a file is left to the usual reader, which names it.
    with suppress(OSError, KeyError, ValueError), _opened(path.resolve()) as root:
        if root.attrs.get("encoding-type") == "anndata" and _size(root.get("X")) > room:
            with repeated_names_allowed():
                return ad.experimental.read_dispatched(root, read)
    return None


def _opened(path: Path) -> AbstractContextManager[Any]:
    return h5py.File(path) if path.is_file() else nullcontext(zarr.open_group(path, mode="r"))


def _size(element: Any) -> int:
    """Return the bytes of a stored matrix whose rows can be read apart, and otherwise 0."""
    form = None if element is None else element.attrs.get("encoding-type")
    if form == "csr_matrix":
        return 2 * element["data"].nbytes
    return element.nbytes if form == "array" else 0


def _is_large(values: Any) -> bool:
    is_array = isinstance(values, np.ndarray) and values.ndim > 1 and values.dtype.kind in "biuf"
    return (is_array or sparse.issparse(values)) and 0 not in values.shape


def _rows_a_chunk(n_rows: int, size: int) -> int:
    return -(-n_rows // (1 + size // _BYTES_A_CHUNK))


def _loaded(path: Path) -> Any:
    with np.load(path) as arrays:
        return arrays["values"] if "values" in arrays else sparse.load_npz(path)
