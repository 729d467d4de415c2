"""Tell an order of categories that a user chose from one that merely arose."""

import pandas as pd
from anndata import AnnData
from natsort import natsorted

from mmc._anndata.columns import column
from mmc._anndata.containers import in_uns
from mmc._anndata.stored import has_hierarchy, is_result_record, result_record
from mmc._anndata.tree import leaves_and_codes


def has_own_order(adata: AnnData, key: str) -> bool:
    """Tell whether categories are marked as ordered, or stand neither as written nor as sorted."""
    labels = column(adata, key)
    names = [str(name) for name in labels.categories]
    if labels.ordered:
        return True
    if has_hierarchy(adata, key) and (placed := leaves_and_codes(adata, key)):
        tree = result_record(adata, key)["hierarchy"]
        # Domains are known by their leaves, as they may have been given other names since.
        columns = pd.Index(map(str, tree["columns"])).get_indexer(list(map(str, tree["domains"])))
        places = [
            place for code, place in sorted(zip(placed[1], columns, strict=True)) if code >= 0
        ]
        return places != sorted(places)
    record = in_uns(adata, key) if is_result_record(adata, key) else {}
    written = [str(name) for name in record.get("params", {}).get("unordered", ())]
    if set(names) <= set(written):
        return names != [name for name in written if name in names]
    return not (labels.categories.is_monotonic_increasing or names == natsorted(names))
