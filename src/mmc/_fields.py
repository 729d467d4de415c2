"""The one place that reads and checks the fields of an AnnData.

What these functions return may share memory with the user's object: never write to it.
"""

import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from anndata.abc import CSCDataset, CSRDataset
from numpy.typing import NDArray
from scipy import sparse

FORMAT_VERSION = 1
EMBEDDING = "X_spatialpca"

# A NumPy array, a SciPy `csr_array` with sorted, distinct indices, or a Dask array.
Matrix = Any
# An AnnData or a SpatialData. The latter takes seconds to import, so it is not named here.
Container = Any


def table(data: Container, table_key: str | None) -> AnnData:
    """Return an AnnData itself, or the chosen table of a SpatialData."""
    if isinstance(data, AnnData):
        if table_key is not None:
            raise ValueError(
                f"table_key={table_key!r} picks a table of a SpatialData, but this is an AnnData. "
                "Leave `table_key` out."
            )
        return data
    if not _is_instance(data, "spatialdata", "SpatialData"):
        raise TypeError(
            f"Expected an AnnData or a SpatialData, not {type(data).__name__}. "
            "Read a file with anndata.read_h5ad; cluster a plain array with mmc.core.MMC."
        )
    if table_key is not None:
        return _look_up(data.tables, table_key, "tables")
    if len(data.tables) != 1:
        raise ValueError(
            f"This SpatialData has {len(data.tables)} tables ({listing(data.tables)}). "
            "Name the one to use with `table_key`."
        )
    return next(iter(data.tables.values()))


def embedding(adata: AnnData, key: str) -> Matrix:
    """Return `obsm[key]`, or `X` for "X", as finite float32 or float64 rows.

    A Dask array stays lazy, so its values are not checked.
    """
    if key == "X" and key not in adata.obsm:
        name, values = "X", expression(adata, None)
    else:
        name = f"obsm[{key!r}]"
        values = _matrix(_look_up(adata.obsm, key, "obsm"), name)
    if 0 in values.shape:
        raise ValueError(f"{name} is empty: its shape is {values.shape}.")
    if values.dtype not in (np.float32, np.float64):
        values = values.astype(np.float32 if values.dtype.itemsize <= 2 else np.float64)
    if is_dask(values):
        return values
    _require_finite(adata, values, name)
    return values if sparse.issparse(values) else np.ascontiguousarray(values)


def coordinates(adata: AnnData, key: str) -> NDArray[np.float64]:
    """Return `obsm[key]` as finite float64 positions in two or three dimensions."""
    remedy = "Store the positions there, or name their key with `spatial_key`."
    if "spatialdata_attrs" in adata.uns:
        remedy += " spatialdata.get_centroids gives the positions of an element."
    stored, name = _look_up(adata.obsm, key, "obsm", remedy), f"obsm[{key!r}]"
    if isinstance(stored, pd.DataFrame):
        axes = [str(axis).lower() for axis in stored.columns]
        if sorted(axes) in (["x", "y"], ["x", "y", "z"]):
            stored = stored.iloc[:, np.argsort(axes)]
    values = _matrix(stored, name)
    if values.shape[1] not in (2, 3):
        raise ValueError(
            f"{name} has {values.shape[1]} columns, but positions need 2 or 3. "
            "Keep only the x, y and, if there is one, z columns."
        )
    positions = np.ascontiguousarray(
        values.toarray() if sparse.issparse(values) else values, dtype=np.float64
    )
    _require_finite(adata, positions, name)
    if positions.shape[1] == 3 and (positions[:, 2] == positions[:1, 2]).all():
        # A flat section stored with a constant z has an area, not a volume.
        return np.ascontiguousarray(positions[:, :2])
    return positions


def column(adata: AnnData, key: str) -> pd.Categorical:
    """Return `obs[key]` as a categorical that keeps missing values and unused categories."""
    values = _look_up(adata.obs, key, "obs")
    return pd.Categorical(values if isinstance(values, pd.Series) else values.to_series())  # lazy


def numbers(adata: AnnData, key: str) -> NDArray:
    """Return `obs[key]` as numbers, with NaN where one is missing."""
    return _numbers(_look_up(adata.obs, key, "obs"), f"obs[{key!r}]")


def gene_names(adata: AnnData, key: str | None) -> pd.Index:
    """Return `var[key]` as text, or `var_names` without a key."""
    return adata.var_names if key is None else pd.Index(_look_up(adata.var, key, "var")).astype(str)


def sections(adata: AnnData, library_key: str | None) -> pd.Categorical:
    """Return the section of each row, with no unused category; one section without a key."""
    if library_key is None:
        return pd.Categorical.from_codes(np.zeros(adata.n_obs, dtype=np.int8), ["all"])
    names = column(adata, library_key)
    if names.isna().any():
        raise ValueError(
            f"obs[{library_key!r}] names no section in {_rows(adata, names.isna())}. "
            "Fill them in or remove them."
        )
    return names.remove_unused_categories()


def expression(adata: AnnData, layer: str | None) -> Matrix:
    """Return `X` or a layer, read from disk if it is backed. Its values are not checked."""
    if layer is not None:
        return _matrix(_look_up(adata.layers, layer, "layers"), f"layers[{layer!r}]")
    values = adata.X if adata.n_vars else None
    if values is None:
        raise ValueError(
            f"X holds no genes. Name counts with `layer` (present: {listing(adata.layers)}) "
            f"or an embedding with `use_rep` (present: {listing(adata.obsm)})."
        )
    return _matrix(values, "X")


def stand_in_for_genes(adata: AnnData, layer: str | None) -> str | None:
    """Return "X_pca" if the object has those PCs and no genes, and otherwise None."""
    has_genes = layer is not None or (adata.n_vars > 0 and adata.X is not None)
    return "X_pca" if "X_pca" in adata.obsm and not has_genes else None


def result(adata: AnnData, key: str) -> Mapping[str, Any]:
    """Return what `mmc.tl.cluster` stored in `uns[key]`."""
    if not is_result(adata, key):
        present = listing(name for name in adata.uns if is_result(adata, name))
        raise KeyError(
            f"uns[{key!r}] holds no result of mmc.tl.cluster (results present: {present}). "
            "Run it first, or pass its `key_added` as `key`."
        )
    stored = adata.uns[key]
    if stored["format_version"] > FORMAT_VERSION:
        raise ValueError(
            f"uns[{key!r}] has format version {stored['format_version']}, and this mmc reads up "
            f"to {FORMAT_VERSION}. Upgrade mmc-spatial, or run mmc.tl.cluster again."
        )
    return stored


def is_result(adata: AnnData, key: str) -> bool:
    """Tell whether `mmc.tl.cluster` or `mmc.tl.cut` wrote `uns[key]`."""
    stored = adata.uns.get(key)
    return isinstance(stored, Mapping) and {"format_version", "params"} <= stored.keys()


def made_with(adata: AnnData, embedding_key: str) -> Mapping[str, Any]:
    """Return the arguments with which `mmc.pp.spatial_pca` made an embedding, if it did."""
    record = adata.uns.get(embedding_key)
    return record["params"] if isinstance(record, Mapping) and "bandwidth" in record else {}


def codes_of_leaves(adata: AnnData, key: str) -> NDArray | None:
    """Return each stored leaf's category code in `obs[key]`, or None if they no longer fit.

    `uns` does not follow subsetting or sorting. If it still fits, each leaf has one label.
    """
    leaves = np.asarray(result(adata, key)["hierarchy"]["leaves"], dtype=np.intp)
    codes = column(adata, key).codes
    if len(leaves) != len(codes):
        return None
    code_of_leaf = np.zeros(leaves.max() + 1, codes.dtype)
    code_of_leaf[leaves] = codes
    return code_of_leaf if np.array_equal(code_of_leaf[leaves], codes) else None


def check_key_added(adata: AnnData, key: Any, is_ours: Callable[[AnnData, str], Any]) -> None:
    """Refuse a key that cannot be saved, or under which `uns` holds something else."""
    if not isinstance(key, str) or not key or "/" in key:
        raise ValueError(f"key_added must be a name without '/'; got {key!r}.")
    if key in adata.uns and not is_ours(adata, key):
        raise ValueError(
            f"uns[{key!r}] holds something else, which would be lost. "
            "Choose another `key_added`, or delete it first."
        )


def natural_order(label: str) -> list[tuple[int, str]]:
    """A sort key for domain labels that puts "2" before "2,0", and both before "10"."""
    return [(len(part), part) for part in label.split(",")]


def given(**arguments: Any) -> dict[str, Any]:
    """Return arguments for `uns`, less those that are None: older anndata cannot read None."""
    return {name: value for name, value in arguments.items() if value is not None}


def copy_of(adata: AnnData) -> AnnData:
    """Return an independent copy; that of a backed object is in memory."""
    with repeated_names_allowed():
        return adata.to_memory(copy=True) if adata.isbacked else adata.copy()


def make_writable(adata: AnnData) -> None:
    """Turn a view into an object of its own, in place, so that what is written to it stays.

    A view of a backed object is loaded. A backed object needs nothing: its annotations are
    in memory.
    """
    if adata.is_view:
        with repeated_names_allowed():
            # anndata has no public call for this; scanpy uses the same one.
            adata._init_as_actual(copy_of(adata))


@contextmanager
def repeated_names_allowed() -> Iterator[None]:
    """Silence anndata's reminder about repeated names: mmc goes by position."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "(Observation|Variable) names are not unique")
        yield


def is_dask(values: object) -> bool:
    """Tell whether this is a Dask array, without importing Dask."""
    return _is_instance(values, "dask.array", "Array")


def listing(names: Iterable[object], limit: int = 20) -> str:
    """Quote names for a message."""
    # anndata 0.13 lists X among the layers, under the name None.
    quoted = [repr(str(name)) for name in names if name is not None]
    return ", ".join(quoted[:limit] + ["..."] * (len(quoted) > limit)) or "none"


def _is_instance(value: object, module: str, class_name: str) -> bool:
    # No instance of a class can exist before its module is loaded.
    return isinstance(value, getattr(sys.modules.get(module), class_name, ()))


def _look_up(field: Any, key: str, name: str, remedy: str = "") -> Any:
    if key not in field:
        raise KeyError(f"{key!r} is not in {name}. Present: {listing(field)}. {remedy}".strip())
    return field[key]


def _matrix(values: Any, name: str) -> Matrix:
    """Bring any container that AnnData allows into one of the three forms of `Matrix`."""
    if isinstance(values, CSRDataset | CSCDataset):
        values = values.to_memory()
    if sparse.issparse(values):
        values = sparse.csr_array(values)
        if not values.has_canonical_format:
            # SciPy would tidy it in place later, in buffers that are the user's.
            values = values.copy()
            values.sum_duplicates()
    elif not is_dask(values):
        values = _numbers(values, name)
    if values.ndim == 1:
        values = values[:, None]
    if values.ndim != 2 or values.dtype.kind not in "biuf":
        raise ValueError(
            f"{name} must be a 2-D table of real numbers, but it has shape {values.shape} "
            f"and type {values.dtype}."
        )
    return values


def _numbers(values: Any, name: str) -> NDArray:
    if np.ma.is_masked(values):
        values = values.astype(np.float64).filled(np.nan)
    array = np.asarray(values)
    if array.dtype.kind not in "OSUT":
        return array.astype(array.dtype.newbyteorder("="), copy=False)
    array = array.astype(object)
    array[pd.isna(array)] = np.nan
    try:
        return array.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{name} holds a value that is not a number ({error}). "
            "Keep only numeric columns, with a point as the decimal mark."
        ) from None


def _require_finite(adata: AnnData, values: Matrix, name: str) -> None:
    if sparse.issparse(values):
        entries = np.flatnonzero(~np.isfinite(values.data))
        bad = np.zeros(adata.n_obs, dtype=bool)
        bad[np.searchsorted(values.indptr, entries, side="right") - 1] = True
    else:
        bad = ~np.isfinite(values).all(axis=1)
    refuse_not_finite(adata, bad, name)


def refuse_not_finite(adata: AnnData, bad: NDArray[np.bool_], name: str) -> None:
    """Raise an error that counts and names the `bad` rows of the field `name`, if there are any."""
    if bad.any():
        raise ValueError(
            f"{name} has NaN or infinite values in {_rows(adata, bad)}. "
            "Fill them in or remove them."
        )


def _rows(adata: AnnData, mask: NDArray[np.bool_]) -> str:
    names = adata.obs_names[np.flatnonzero(mask)[:6]]
    return f"{mask.sum()} of {adata.n_obs} rows ({listing(names, limit=5)})"
