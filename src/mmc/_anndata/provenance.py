"""The positions and sections that earlier calls used, for a call that names none."""

from collections.abc import Mapping
from typing import Any

from anndata import AnnData

from mmc._anndata.containers import in_uns
from mmc._anndata.groupings import joined_parts
from mmc._anndata.matrices import EMBEDDING
from mmc._anndata.positions import region_key
from mmc._anndata.stored import made_with
from mmc._runtime.settings import Default
from mmc._runtime.warn import warn


def inherit_keys(
    adata: AnnData, use_rep: str, spatial_key: str, library_key: str | None
) -> tuple[str, str | None]:
    """Fill in the keys that were not given from the call that made the embedding."""
    params = made_with(adata, use_rep)
    if isinstance(spatial_key, Default):
        recorded = params.get("spatial_key", "spatial")
        spatial_key = recorded if recorded in adata.obsm else "spatial"
    if library_key is None and (recorded := params.get("library_key")):
        if recorded in adata.obs.columns:
            return spatial_key, recorded
        warn(
            f"obsm[{use_rep!r}] was made with library_key={recorded!r}, which is no longer in obs, "
            "so all spots count as one section. Pass the column's new name as `library_key`."
        )
    return spatial_key, library_key or region_key(adata)


def keys_of(
    adata: AnnData,
    key: str | None,
    spatial_key: str | None,
    library_key: str | None,
    quiet: bool = False,
) -> tuple[str, str | None]:
    """Return the given keys, or else those of the labels `key`, or of our other fields."""
    records = (
        in_uns(adata, name) for name in (key, EMBEDDING, *adata.uns) if _has_keys(adata, name)
    )
    record: Any = next(records, {"params": {}})
    recorded_spatial, recorded = (
        record["params"].get("spatial_key", ""),
        record["params"].get("library_key"),
    )
    present = (name for name in (recorded_spatial, "spatial", "X_spatial") if name in adata.obsm)
    library_key = library_key or (recorded if recorded in adata.obs.columns else region_key(adata))
    if library_key is None and (recorded or not covers(record, adata)):
        library_key = _column_of_joined_sections(adata, key, quiet)
    return spatial_key or next(present, "spatial"), library_key


def covers(record: Mapping[str, Any], adata: AnnData) -> bool:
    """Tell whether the call behind a record saw as many rows as there are now."""
    n_seen = len(record.get("hierarchy", {}).get("leaves", ())) or record.get("n_obs", 0)
    return (
        record.get("params", {}).get("n_obs", n_seen + record.get("n_left_out", 0)) >= adata.n_obs
    )


def _has_keys(adata: AnnData, name: str | None) -> bool:
    record = adata.uns.get(name)
    params = record.get("params") if isinstance(record, Mapping) else None
    return isinstance(params, Mapping) and "spatial_key" in params


def _column_of_joined_sections(adata: AnnData, key: str | None, quiet: bool) -> str | None:
    """Joining drops the record of the sections, but leaves its own traces."""
    parts = [part for part in joined_parts(adata) if part.column != key]
    if named := [part.column for part in parts if part.is_named and part.column]:
        return named[0]
    is_ours = f"{key}_confidence" in adata.obs.columns
    if not quiet and any(part.is_named or is_ours for part in parts):
        example = next((f", such as {part.column!r}" for part in parts if part.column), "")
        warn(
            "This object seems to be joined from several, and nothing records their sections, so "
            f"all spots count as one. Name their column with `library_key`{example}."
        )
    return None
