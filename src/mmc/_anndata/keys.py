"""The `spatial_key` and `library_key` of a call that gives none: those of earlier calls."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from mmc._anndata.column_names import FIELD_OF_VIEW, may_name_sections
from mmc._anndata.containers import read_uns
from mmc._anndata.embeddings import embedding_params
from mmc._anndata.matrices import EMBEDDING
from mmc._anndata.positions import declared_section_key
from mmc._anndata.stored import is_result
from mmc._runtime.settings import Default
from mmc._tissue.space import evenly_spaced

_N_ROWS_LOOKED_AT = 20_000


def keys_for_embedding(
    adata: AnnData, use_rep: str, spatial_key: str, library_key: str | None
) -> tuple[str, str | None]:
    """Return the given keys, or else those of the call that made the embedding."""
    params = embedding_params(adata, use_rep)
    if isinstance(spatial_key, Default):
        recorded = params.get("spatial_key", "spatial")
        spatial_key = recorded if recorded in adata.obsm else "spatial"
    return spatial_key, library_key or _recorded_sections(adata, params)


def keys_for_labels(
    adata: AnnData, key: str | None, spatial_key: str | None, library_key: str | None
) -> tuple[str, str | None]:
    """Return the given keys, or else those that made the labels `key` or our other fields."""
    record = record_with_keys(adata, key)
    params = record["params"]
    candidates = (params.get("spatial_key", ""), "spatial", "X_spatial")
    present = (name for name in candidates if name in adata.obsm)
    library_key = library_key or _recorded_sections(adata, params)
    if library_key is None and (params.get("library_key") or not covers_all_rows(record, adata)):
        library_key = column_of_joined_sections(adata, key)
    return spatial_key or next(present, "spatial"), library_key


def record_with_keys(adata: AnnData, key: str | None) -> Mapping[str, Any]:
    """Return the record of the labels `key`, or else any other of ours that names positions."""
    with_keys = (name for name in (key, EMBEDDING, *adata.uns) if _has_keys(adata, name))
    return read_uns(adata, next(with_keys, None), {"params": {}})


def covers_all_rows(record: Mapping[str, Any], adata: AnnData) -> bool:
    """Tell whether the call that stored a record saw as many rows as there are now."""
    n_used = len(record.get("hierarchy", {}).get("leaves", ())) or record.get("n_obs", 0)
    n_seen = record.get("params", {}).get("n_obs", n_used + record.get("n_left_out", 0))
    return n_seen >= adata.n_obs


def column_of_joined_sections(adata: AnnData, label_key: str | None = None) -> str | None:
    """Return the column of sections that `anndata.concat` left, having dropped our records.

    It agrees with the endings of `obs_names`, or has a fitting name and keeps its rows together.
    """
    rows = evenly_spaced(adata.n_obs, _N_ROWS_LOOKED_AT)
    parts = joined_part_of(adata, rows)
    sizes = {
        name: codes.max()
        for name, codes in grouping_columns(adata, rows).items()
        if name != label_key and not FIELD_OF_VIEW.search(name)
        if np.array_equal(codes, parts) or (may_name_sections(name) and (np.diff(codes) >= 0).all())
    }
    return max(sizes, key=lambda name: (sizes[name], may_name_sections(name)), default=None)


def grouping_columns(adata: AnnData, rows: np.ndarray) -> dict[str, np.ndarray]:
    """Number the groups of these rows in each column that has a few, apart from our results."""
    groupings = {}
    for name in adata.obs.columns:
        values = adata.obs[name]
        if name == "in_tissue" or is_result(adata, name) or values.dtype.kind == "f":
            continue
        # The rows are taken first, or a categorical would become one object for each of its rows.
        values = values.array if isinstance(values, pd.Series) else np.asarray(values)
        try:
            codes, groups = pd.factorize(np.asarray(values[rows.ravel()]), use_na_sentinel=False)
        except TypeError:  # lists, for example, name no groups
            continue
        if 2 <= len(groups) <= len(rows) / 8:
            groupings[str(name)] = codes.reshape(rows.shape)
    return groupings


def joined_part_of(adata: AnnData, rows: np.ndarray) -> np.ndarray:
    """Number the objects that these rows came from: joining repeats names, or adds an ending."""
    names = adata.obs_names
    if names.is_unique:
        splits = (str(name).rpartition("-") for name in names[rows.ravel()].tolist())
        parts = np.array([ending if stem else "" for stem, _, ending in splits])
    else:
        parts = pd.Series(0, names).groupby(level=0).cumcount().to_numpy()[rows.ravel()]
    codes, distinct = pd.factorize(parts)
    return codes.reshape(rows.shape) if len(distinct) <= len(rows) / 8 else np.zeros_like(rows)


def _recorded_sections(adata: AnnData, params: Mapping[str, Any]) -> str | None:
    recorded = params.get("library_key")
    return recorded if recorded in adata.obs.columns else declared_section_key(adata)


def _has_keys(adata: AnnData, name: str | None) -> bool:
    record = adata.uns.get(name)
    params = record.get("params") if isinstance(record, Mapping) else None
    return isinstance(params, Mapping) and "spatial_key" in params
