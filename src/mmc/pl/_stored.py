"""The link between today's categories and the domains that `mmc.tl` stored."""

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy.optimize import linear_sum_assignment

from mmc import _anndata
from mmc._runtime.checks import listing


def stored_domains(adata: AnnData, key: str) -> tuple[list[str], list[int]]:
    """Return the domains' original labels, and the position among them of each category.

    Users rename and reorder categories and subset spots, so only the spots can tell.
    """
    groups = [str(name) for name in _anndata.result(adata, key)["hierarchy"]["domains"]]
    original = sorted(set(groups), key=_anndata.natural_order)
    labels = _anndata.column(adata, key)
    n_categories = len(labels.categories)
    code_of_leaf = _anndata.codes_of_leaves(adata, key)
    if code_of_leaf is not None:
        pairs = set(zip(code_of_leaf.tolist(), map(original.index, groups), strict=True))
    else:
        # Over all one-to-one matches, the true one has the highest sum of mean masses.
        mass = pd.DataFrame(np.asarray(_anndata.embedding(adata, f"{key}_mass")))
        means = mass.groupby(labels, observed=False).mean().fillna(0)
        pairs = set(zip(*linear_sum_assignment(means, maximize=True), strict=True))
    codes, positions = zip(*sorted(pair for pair in pairs if pair[0] >= 0), strict=True)
    if codes != tuple(range(n_categories)) or len(set(positions)) < n_categories:
        raise ValueError(
            f"The categories of obs[{key!r}] ({listing(labels.categories)}) are no longer "
            f"the domains that were found ({listing(original)}). Keep merged or split "
            "labels in another column."
        )
    return original, list(positions)
