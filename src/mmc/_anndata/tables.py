"""Labels, counted by section."""

import numpy as np
import pandas as pd
from anndata import AnnData

from mmc._anndata.columns import column
from mmc._anndata.positions import section_names
from mmc._anndata.provenance import keys_of
from mmc._anndata.rows import tissue_rows
from mmc._runtime.checks import listing
from mmc._runtime.groups import count_pairs


def spots_by_section(
    adata: AnnData, key: str, groupby: str | None, library_key: str | None
) -> pd.DataFrame:
    """Count the spots of each section in each domain, with sections sorted by `groupby`."""
    rows = tissue_rows(adata, key)
    adata, labels = rows.of(adata), column(adata, key)[rows.is_kept]
    library_key = keys_of(adata, key, None, library_key)[1]
    sections = section_names(adata, library_key)
    shape = len(sections.categories), len(labels.categories)
    counts = count_pairs(sections.codes, labels.codes, shape)
    index = pd.Index(sections.categories, name=library_key or "section")
    table = pd.DataFrame(counts, index, pd.Index(labels.categories, name=key))
    if groupby is None:
        return table
    groups = column(adata, groupby)
    of_section = groups[np.unique(sections.codes, return_index=True)[1]]
    is_odd = (of_section.codes[sections.codes] != groups.codes) | groups.isna()
    if is_odd.any():
        raise ValueError(
            f"obs[{groupby!r}] must have one value in each section, as sections are the "
            f"replicates, but not so in {listing(sections[is_odd].unique())}. Name a column such "
            "as the condition, and the sections with `library_key`."
        )
    table.index = pd.MultiIndex.from_arrays([of_section, index], names=[groupby, index.name])
    return table.iloc[np.argsort(of_section.codes, kind="stable")]
