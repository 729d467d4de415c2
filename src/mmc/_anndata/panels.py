"""The note of which genes each section measured. Sparse counts hold zeros for the others."""

import numpy as np
import pandas as pd
from anndata import AnnData

from mmc._anndata.columns import column
from mmc._anndata.containers import in_uns
from mmc._runtime.groups import count_pairs

MEASURED = "mmc_measured"


def note_panels(adata: AnnData, library_key: str, is_measured: np.ndarray) -> None:
    """Store (sections, genes) flags in the order of the column's categories, if any is unset."""
    if not is_measured.all():
        names = np.array(column(adata, library_key).categories.astype(str), dtype=object)
        adata.varm[MEASURED] = np.ascontiguousarray(is_measured.T)
        adata.uns[MEASURED] = {"library_key": library_key, "sections": names}


def noted_panels(adata: AnnData, groups: pd.Categorical) -> np.ndarray:
    """Return which genes all rows of each group measured. With no note that fits, that is all."""
    note = in_uns(adata, MEASURED, {})
    is_measured = np.ones((len(groups.categories), adata.n_vars), bool)
    if MEASURED not in adata.varm or note.get("library_key") not in adata.obs.columns:
        return is_measured
    sections = column(adata, note["library_key"])
    places = pd.Index(map(str, note["sections"])).get_indexer(sections.categories.astype(str))
    meet = count_pairs(groups.codes, sections.codes, (len(is_measured), len(places))) > 0
    is_lacking = ~np.asarray(adata.varm[MEASURED], bool).T[places] & (places >= 0)[:, None]
    return ~(meet @ is_lacking)
