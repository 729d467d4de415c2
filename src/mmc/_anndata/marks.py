"""A column of marks, to which more can be added."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from anndata import AnnData

from mmc._anndata.colors import colors_by_name, write_colors
from mmc._anndata.columns import column
from mmc._anndata.containers import make_writable
from mmc._runtime.groups import count_pairs


def store_marks(
    adata: AnnData, key: str, new: pd.Series, colors: Mapping[str, str], sections: pd.Categorical
) -> None:
    """Add `new` classes by row number. They replace the marks of their class in their sections."""
    is_there = key in adata.obs.columns
    old = (
        column(adata, key).rename_categories(str)
        if is_there
        else pd.Categorical([None] * adata.n_obs)
    )
    kept = colors_by_name(adata, key) if is_there else {}
    names = old.categories.astype(object).union(pd.Index(new.unique(), dtype=object), sort=False)
    rows, codes = new.index.to_numpy(), old.codes.astype(np.intp)
    new_codes = names.get_indexer(new)
    shape = len(sections.categories), len(names) + 1  # the last is for no mark
    codes[count_pairs(sections.codes[rows], new_codes, shape)[sections.codes, codes] > 0] = -1
    codes[rows] = new_codes
    make_writable(adata)
    adata.obs[key] = pd.Categorical.from_codes(codes, names, ordered=old.ordered)
    write_colors(adata, key, list(names), kept | dict(colors))
