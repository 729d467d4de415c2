"""The ids by which an instrument's own viewer knows the rows."""

import re

import numpy as np
import pandas as pd
from anndata import AnnData

from mmc._anndata.containers import in_uns
from mmc.io._tables import as_ids

_VISIUM = r"[ACGT]{14,}-\d+|s_\d+um_\d+_\d+-\d+|cellid_\d+-\d+"
_XENIUM = r"[a-p]{8}-\d+"
# The size of a pixel in Xenium's images, in µm.
XENIUM_PIXEL = 0.2125


def row_ids(adata: AnnData) -> pd.Series:
    """Return each row's id by its number. A SpatialData table may keep them in a column."""
    names = pd.Series(np.asarray(adata.obs_names, dtype=object))
    key = in_uns(adata, "spatialdata_attrs", {}).get("instance_key")
    if key in adata.obs.columns and not names[:20].str.contains(f"{_VISIUM}|{_XENIUM}").all():
        return pd.Series(np.asarray(as_ids(adata.obs[key]), dtype=object))
    return names


def is_xenium(adata: AnnData) -> bool:
    """Its first software numbered the cells, but wrote the same columns."""
    has_columns = {"transcript_counts", "control_probe_counts"} <= set(adata.obs.columns)
    return has_columns or bool(adata.n_obs and row_ids(adata)[:20].str.contains(_XENIUM).all())


def is_aggregate(ids: pd.Series) -> bool:
    """`spaceranger aggr` gives each library's barcodes its number, in place of -1."""
    are_barcodes = ids[:20].str.fullmatch(_VISIUM).all() and ids.str.fullmatch(_VISIUM).all()
    return bool(are_barcodes and ids.is_unique and not ids.str.endswith("-1").all())


def own_ids(ids: pd.Series, sections: pd.Categorical) -> dict[str, pd.Series]:
    """Return each section's ids as its own files have them, less what joining has added."""
    parts = {str(name): ids[sections == name] for name in sections.categories}
    if is_aggregate(ids):
        found = {name: own.str.replace(r"\d+$", "1", regex=True) for name, own in parts.items()}
        return found if all(own.is_unique for own in found.values()) else parts
    for pattern in (f"({_VISIUM}|{_XENIUM})", "(?s)^(.+)[-_.:]<name>$", "(?s)^<name>[-_.:](.+)$"):
        found = {
            name: own.str.extract(pattern.replace("<name>", re.escape(name)), expand=False)
            for name, own in parts.items()
        }
        if all(own.notna().all() and own.is_unique for own in found.values()):
            return found
    return parts
