"""What the record of an embedding says about the call that is to use it."""

import warnings
from collections.abc import Mapping
from functools import partial

from anndata import AnnData

from mmc._anndata.matrices import EMBEDDING
from mmc._anndata.positions import region_key, section_names
from mmc._anndata.samples import library_remedy, sample_columns
from mmc._anndata.stored import is_embedding_record, made_with
from mmc._runtime.defaults import Default
from mmc._tissue.space import Section

_warn = partial(warnings.warn, category=UserWarning, stacklevel=3)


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
        _warn(
            f"obsm[{use_rep!r}] was made with library_key={recorded!r}, which is no longer in obs, "
            "so all spots count as one section. Pass the column's new name as `library_key`."
        )
    return spatial_key, library_key or region_key(adata)


def warn_if_embedded_apart(
    adata: AnnData, use_rep: str, library_key: str | None, sections: list[Section]
) -> bool:
    """Warn if our embedding may have been joined from separate ones, and say whether it did.

    Concatenation keeps one record, part of it, or none, according to `uns_merge`.
    """
    if use_rep != EMBEDDING and not (use_rep in adata.uns and is_embedding_record(adata, use_rep)):
        return False
    record = adata.uns[use_rep] if made_with(adata, use_rep) else {}
    n_sections = len(section_names(adata, library_key).categories)
    suspects = [str(library_key)] if n_sections > 1 else []
    has_grown = adata.n_obs > record.get("n_obs", adata.n_obs)
    if sections and library_key is None and (has_grown or not record):
        suspects = [name for name, _ in sample_columns(adata, sections[0])]
    if record:
        is_apart = has_grown or len(record["sections"]) == 1 < n_sections
    else:
        is_apart = bool(suspects) or use_rep in adata.uns
    if is_apart:
        _warn(
            f"Nothing shows that obsm[{use_rep!r}] was computed for these sections together, and "
            "separate embeddings do not share axes. Run mmc.pp.spatial_pca again on the joined "
            f"object, with {library_remedy(suspects)}."
        )
    return is_apart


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
