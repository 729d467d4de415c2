"""The stored format, which `docs/stored-fields.md` describes."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from mmc._anndata.colors import write_colors
from mmc._anndata.columns import drop_columns
from mmc._anndata.containers import in_uns, make_writable
from mmc._anndata.matrices import EMBEDDING, Matrix
from mmc._anndata.positions import Placement
from mmc._anndata.rows import Selection, off_tissue
from mmc._runtime.blocks import take_rows
from mmc._runtime.checks import listing
from mmc._runtime.dask import is_dask
from mmc._runtime.warn import warnings_so_far
from mmc._tissue.domains.find import Restriction
from mmc._tissue.domains.layout import Smoothing
from mmc._tissue.domains.result import Domains
from mmc._tissue.scale import Scale

FORMAT_VERSION = 2

_RESULT_FIELDS = {"format_version", "params", "n_clusters", "chosen", "hierarchy", "scores"}
_RESULT_FIELDS |= {"columns", "next_mark", "warnings"}
_EMBEDDING_FIELDS = {
    *("params", "input", "genes", "allowed_genes", "loadings", "tau", "sections", "bandwidth"),
    *("neighbourhood", "has_structure", "n_obs", "source", "n_left_out", "n_off_tissue"),
    "warnings",
}


def store_embedding(
    adata: AnnData, key: str, rows: Selection, scores: Matrix, record: Mapping[str, Any]
) -> None:
    """Write an embedding. Rows that were left out get zeros, which other tools can still read."""
    n_off_tissue = int(np.count_nonzero(off_tissue(adata) & rows.is_kept))
    make_writable(adata)
    adata.obsm[key] = rows.spread(scores, 0)
    adata.uns[key] = {**record, "n_left_out": rows.n_left_out, "n_off_tissue": n_off_tissue}
    _note_warnings(adata, key)


def store_domains(
    adata: AnnData,
    key: str,
    rows: Selection,
    found: Domains,
    linkage: np.ndarray,
    params: Mapping[str, Any],
    restriction: Restriction | None,
    colors: Mapping[str, str],
) -> None:
    """Write every field. Domains that have none of the `colors` get a spare one."""
    names = found.names or [str(number) for number in range(found.mass.shape[1])]
    if restriction:
        categories = np.array(restriction.categories, dtype=object)
        params = {**params, "restrict_to": {"key": restriction.key, "categories": categories}}
    record: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "params": {**params, "n_obs": adata.n_obs},
        "n_clusters": len(names),
        "chosen": dict(found.chosen),
        "hierarchy": {
            "linkage": linkage,
            "domains": np.array(names, dtype=object)[found.domain_of_leaf],
            "columns": np.array(names, dtype=object),
            "leaves": found.leaves.astype(np.min_scalar_type(len(found.domain_of_leaf))),
        },
    }
    if found.scores is not None:
        record["scores"] = dict(found.scores)
    labels = pd.Categorical.from_codes(found.labels, pd.Index(names))
    make_writable(adata)
    write_rows(adata, key, rows, labels, found.confidence, found.mass, found.leaves)
    adata.uns[key] = record
    _note_warnings(adata, key)
    write_colors(adata, key, names, colors)


def write_rows(
    adata: AnnData,
    key: str,
    rows: Selection,
    labels: pd.Categorical,
    sure: np.ndarray,
    mass: Matrix,
    leaves: np.ndarray,
) -> None:
    """Write the fields of a result that have a value for each row."""
    adata.obs[key] = pd.Categorical.from_codes(rows.spread(labels.codes, -1), dtype=labels.dtype)
    adata.obs[f"{key}_confidence"] = rows.spread(sure, np.nan)
    adata.obsm[f"{key}_mass"] = rows.spread(
        mass if is_dask(mass) else np.ascontiguousarray(mass), 0
    )
    leaf_type = np.int16 if rows.n_left_out else np.min_scalar_type(leaves.max())
    adata.obsm[f"{key}_leaf"] = rows.spread(leaves.astype(leaf_type), -1)[:, None]
    adata.obsm.pop(f"{key}_first", None)


def store_labels(
    adata: AnnData,
    key: str,
    labels: pd.Categorical,
    sure: Any,
    colors: Mapping[str, str],
    params: Mapping[str, Any],
    is_ordered: bool,
    mass: np.ndarray | None = None,
    earlier_warnings: Iterable[str] = (),
) -> None:
    """Write labels that have no hierarchy, and drop what is left of a result under that key.

    Unless the user has ordered their categories, that is noted, so that plots may.
    """
    make_writable(adata)
    _drop_record(adata, key)
    params = {name: value for name, value in params.items() if name != "unordered"}
    if not is_ordered and key not in adata.uns:
        params["unordered"] = np.array([str(name) for name in labels.categories], dtype=object)
    if params:
        adata.uns[key] = {"params": params}
        _note_warnings(adata, key, earlier_warnings)
    adata.obs[key] = labels
    if mass is not None:
        adata.obsm[f"{key}_mass"] = mass
        adata.uns[key]["columns"] = np.array(labels.categories.astype(str), dtype=object)
    if sure is None:
        drop_columns(adata, f"{key}_confidence")
    else:
        adata.obs[f"{key}_confidence"] = np.asarray(sure)
    write_colors(adata, key, [str(name) for name in labels.categories], colors)


def drop_labels(adata: AnnData, key: str) -> None:
    """Remove all fields of a result, if there is one."""
    if is_result_record(adata, key):
        _drop_record(adata, key)
        adata.uns.pop(f"{key}_colors", None)
        drop_columns(adata, key, f"{key}_confidence")


def _drop_record(adata: AnnData, key: str) -> None:
    if is_result_record(adata, key):
        adata.uns.pop(key, None)
        for field in ("mass", "leaf", "first"):
            adata.obsm.pop(f"{key}_{field}", None)


def _note_warnings(adata: AnnData, key: str, earlier: Iterable[str] = ()) -> None:
    if messages := list(earlier) or warnings_so_far():
        adata.uns[key]["warnings"] = np.array(messages, dtype=object)


def result_record(adata: AnnData, key: str) -> Mapping[str, Any]:
    """Return what `mmc.tl.cluster` stored in `uns[key]`."""
    if not is_result(adata, key):
        present = listing(name for name in adata.uns if is_result(adata, name))
        raise KeyError(
            f"uns[{key!r}] holds no result of mmc.tl.cluster (results present: {present}). "
            "Run it first, or pass its `key_added` as `key`."
        )
    stored = in_uns(adata, key)
    if stored["format_version"] > FORMAT_VERSION:
        raise ValueError(
            f"uns[{key!r}] has format version {stored['format_version']}, and this mmc reads up "
            f"to {FORMAT_VERSION}. Upgrade mmc-spatial, or run mmc.tl.cluster again."
        )
    tree = stored.get("hierarchy")
    if stored["format_version"] == 1 and tree is not None and "domains" in tree:
        # Format 1 kept the columns of the mass in natural order, and the leaves only in `uns`.
        columns = np.array(
            sorted(set(map(str, tree["domains"])), key=_format_1_order), dtype=object
        )
        return {
            **stored,
            "format_version": FORMAT_VERSION,
            "hierarchy": {**tree, "columns": columns},
        }
    return stored


def is_result(adata: AnnData, key: str) -> bool:
    """Tell whether `mmc.tl.cluster` or `mmc.tl.cut` wrote `uns[key]`."""
    stored = adata.uns.get(key)
    return isinstance(stored, Mapping) and {"format_version", "params"} <= stored.keys()


def has_hierarchy(adata: AnnData, key: str) -> bool:
    """Tell whether `uns[key]` is a whole result, and not what concatenation left of several."""
    tree = adata.uns[key].get("hierarchy", {}) if is_result(adata, key) else {}
    return {"linkage", "domains", "leaves"} <= tree.keys()


def is_result_record(adata: AnnData, key: str) -> bool:
    """Tell whether `uns[key]` is a result, or what concatenation left of several."""
    return is_result(adata, key) or _is_remnant(adata.uns.get(key), _RESULT_FIELDS)


def is_embedding_record(adata: AnnData, key: str) -> bool:
    """Tell whether `uns[key]` is an embedding's record, or what concatenation left of several."""
    return _is_remnant(adata.uns.get(key), _EMBEDDING_FIELDS)


def _is_remnant(record: Any, fields: set[str]) -> bool:
    if not isinstance(record, Mapping) or not record.keys() <= fields:
        return False
    # Other tools store "params" too, but not ours.
    params = record.get("params", {})
    is_ours = isinstance(params, Mapping) and bool({"spatial_key", "unordered"} & params.keys())
    return len(record) > 1 or not params or is_ours


def next_mark_row(adata: AnnData, key: str) -> int | None:
    """Return the row that `mmc.tl.annotate` suggested, though rows were since dropped or sorted."""
    if not is_result_record(adata, key) or not (spot := in_uns(adata, key).get("next_mark")):
        return None
    rows = np.flatnonzero(adata.obs_names == spot["name"])
    return int(rows[np.argmax(rows == spot["row"])]) if len(rows) else None


def placement_of(params: Mapping[str, Any]) -> Placement:
    """Return the positions and sections that the stored `params` of a result name."""
    return Placement(params["spatial_key"], params.get("library_key"), bool(params["smooth"]))


def made_with(adata: AnnData, embedding_key: str) -> Mapping[str, Any]:
    """Return the arguments with which `mmc.pp.spatial_pca` made an embedding, if it did."""
    record = adata.uns.get(embedding_key)
    is_whole = isinstance(record, Mapping) and {"params", "bandwidth", "loadings"} <= record.keys()
    return record["params"] if is_whole else {}


def embedding_mask_var(adata: AnnData) -> Any:
    """Return the `mask_var` of our embedding, for the genes that there are now."""
    allowed = in_uns(adata, EMBEDDING).get("allowed_genes") if made_with(adata, EMBEDDING) else None
    if allowed is None or not (mask := adata.var_names.isin(allowed)).any():
        return "auto"
    return None if mask.all() else mask


def record_of(adata: AnnData, key: str, values: Matrix) -> Any:
    """Return the `uns` record of the embedding `key`, or of one of which it is a copy."""
    for name in (key, *adata.obsm):
        if made_with(adata, name) and name in adata.obsm:
            original = adata.obsm[name]
            rows = np.arange(min(len(original), 3))
            if name == key or (
                original.shape == values.shape
                and np.array_equal(take_rows(values, rows), np.asarray(original[: len(rows)]))
            ):
                return in_uns(adata, name)
    return None


def smoothing_of(record: Any) -> Smoothing | None:
    """Return the scale in a record of `mmc.pp.spatial_pca`, if it is one and has one."""
    if not isinstance(record, Mapping) or "neighbourhood" not in record:
        return None
    scale = Scale(float(np.median(record["neighbourhood"])), bool(record["has_structure"]))
    return Smoothing(scale, float(np.median(record["bandwidth"])))


def check_key_added(
    adata: AnnData, key: Any, is_ours: Callable[[AnnData, str], bool] | None
) -> None:
    """Refuse a key that cannot be saved, or under which `uns` holds something else."""
    if not isinstance(key, str) or not key or "/" in key:
        raise ValueError(f"key_added must be a name without '/'; got {key!r}.")
    if is_ours and key in adata.uns and not is_ours(adata, key):
        raise ValueError(
            f"uns[{key!r}] holds something else, which would be lost. "
            "Choose another `key_added`, or delete it first."
        )


def check_column_is_free(adata: AnnData, key: str, is_ours: bool) -> None:
    if key in adata.obs.columns and not is_ours:
        raise ValueError(
            f"The result would replace obs[{key!r}], and nothing shows that mmc wrote that. Rename "
            "or delete the column, or choose another `key_added`."
        )


def _format_1_order(label: str) -> list[tuple[int, str]]:
    """A sort key for domain labels that puts "2" before "2,0", and both before "10"."""
    return [(len(part), part) for part in label.split(",")]


def without_none(**arguments: Any) -> dict[str, Any]:
    """Return arguments for `uns`, less those that are None: older anndata cannot read None."""
    return {name: value for name, value in arguments.items() if value is not None}
