"""Positions that an object holds somewhere else than where they were looked for."""

import re

from anndata import AnnData

from mmc._anndata.column_names import position_columns

_POSITIONS = re.compile(r"spatial(?!pca)|coord|centroid|position|global|^(x_)?xy", re.IGNORECASE)
_GLOBAL = re.compile(r"global|fov|slide", re.IGNORECASE)


def other_positions(adata: AnnData, spatial_key: str, *, only_global: bool = False) -> str:
    """Word how to use the positions that are not in `spatial_key`, or return "" if none are."""
    keys = [
        key
        for key in adata.obsm
        if key != spatial_key
        and _POSITIONS.search(key)
        and adata.obsm[key].shape[1:] in ((2,), (3,))
    ]
    keys.sort(key=lambda key: not _GLOBAL.search(key))
    if keys and (not only_global or _GLOBAL.search(keys[0])):
        return f"pass spatial_key={keys[0]!r}"
    if axes := position_columns([str(name) for name in adata.obs.columns], whole_slide=only_global):
        pair = [adata.obs.columns[axis] for axis in axes]
        return f"set adata.obsm[{spatial_key!r}] = adata.obs[{pair}].to_numpy()"
    return ""
