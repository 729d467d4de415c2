"""The link between today's categories and the domains that `mmc.tl` stored."""

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy.optimize import linear_sum_assignment

from mmc._anndata.columns import column
from mmc._anndata.containers import in_uns
from mmc._anndata.matrices import read_embedding
from mmc._anndata.stored import has_hierarchy, is_result_record, result_record
from mmc._anndata.tree import leaves_and_codes
from mmc._runtime.checks import listing


def stored_domains(adata: AnnData, key: str) -> tuple[list[str], list[int]]:
    """Return the domains' original labels, and the position among them of each category.

    Users rename and reorder categories and subset spots, so only the spots can tell.
    """
    labels, placed = column(adata, key), None
    if is_result_record(adata, key) and "columns" in adata.uns[key]:  # from marks
        original = [str(name) for name in in_uns(adata, key)["columns"]]
        if set(names := labels.categories.astype(str)) <= set(original):
            return original, [original.index(name) for name in names]
    else:
        record = result_record(adata, key)
        if not has_hierarchy(adata, key):
            raise ValueError(
                f"uns[{key!r}] is what is left of several results. Run mmc.tl.cluster again."
            )
        groups, original = (
            [str(name) for name in record["hierarchy"][part]] for part in ("domains", "columns")
        )
        placed = leaves_and_codes(adata, key)
    n_categories = len(labels.categories)
    if placed is not None:
        pairs = set(zip(placed[1].tolist(), map(original.index, groups), strict=True))
    else:
        # Over all one-to-one matches, the true one has the highest sum of mean masses.
        mass = pd.DataFrame(np.asarray(read_embedding(adata, f"{key}_mass")))
        means = mass.groupby(labels, observed=False).mean().fillna(0)
        pairs = set(zip(*linear_sum_assignment(means, maximize=True), strict=True))
    codes, positions = zip(*sorted(pair for pair in pairs if pair[0] >= 0), strict=True)
    if codes != tuple(range(n_categories)) or len(set(positions)) < n_categories:
        raise ValueError(
            f"The categories of obs[{key!r}] ({listing(labels.categories)}) are no longer "
            f"the domains that were found ({listing(original)}). Merge domains with "
            "mmc.tl.rename, and keep other edits in another column."
        )
    return original, list(positions)
