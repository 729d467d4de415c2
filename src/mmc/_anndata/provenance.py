"""The positions and sections that earlier calls used, for a call that names none."""

from collections.abc import Mapping

from anndata import AnnData

from mmc._anndata.matrices import EMBEDDING
from mmc._anndata.positions import region_key
from mmc._anndata.stored import made_with
from mmc._runtime.defaults import Default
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
    adata: AnnData, key: str, spatial_key: str | None, library_key: str | None
) -> tuple[str, str | None]:
    """Return the given keys, or else those of the labels `key`, or of our other fields."""
    records = [adata.uns.get(name) for name in (key, EMBEDDING, *adata.uns)]
    made = [r["params"] for r in records if isinstance(r, Mapping) and "params" in r]
    ours = [params for params in made if isinstance(params, Mapping) and "spatial_key" in params]
    params = ours[0] if ours else {}
    recorded_spatial, recorded_library = params.get("spatial_key", ""), params.get("library_key")
    present = (name for name in (recorded_spatial, "spatial", "X_spatial") if name in adata.obsm)
    return (
        spatial_key or next(present, "spatial"),
        library_key
        or (recorded_library if recorded_library in adata.obs.columns else region_key(adata)),
    )
