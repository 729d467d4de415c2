"""Positions that an object holds somewhere else than where they were looked for."""

import re

from anndata import AnnData

_POSITIONS = re.compile(r"spatial(?!pca)|coord|centroid|position|global|^(x_)?xy", re.IGNORECASE)
_GLOBAL = re.compile(r"global|fov|slide", re.IGNORECASE)
_COLUMN_PAIRS = [
    *[("centerx_global_px", "centery_global_px"), ("x_global_px", "y_global_px")],
    *[("x_slide_mm", "y_slide_mm"), ("global_x", "global_y"), ("x_centroid", "y_centroid")],
    *[("center_x", "center_y"), ("centroid_x", "centroid_y"), ("imagecol", "imagerow")],
    *[("pxl_col_in_fullres", "pxl_row_in_fullres"), ("x_pixel", "y_pixel"), ("sdimx", "sdimy")],
    *[("xcoord", "ycoord"), ("x_coord", "y_coord"), ("spatial_x", "spatial_y"), ("x", "y")],
]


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
    columns = {str(name).lower(): name for name in adata.obs.columns}
    for x, y in _COLUMN_PAIRS:
        if x in columns and y in columns and (not only_global or _GLOBAL.search(x)):
            pair = [columns[x], columns[y]]
            return f"set adata.obsm[{spatial_key!r}] = adata.obs[{pair}].to_numpy()"
    return ""
