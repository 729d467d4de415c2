"""Columns of `obs` and `var`."""

import pandas as pd
from anndata import AnnData
from numpy.typing import NDArray

from mmc._anndata.containers import look_up
from mmc._anndata.matrices import as_numbers


def column(adata: AnnData, key: str) -> pd.Categorical:
    """Return `obs[key]` as a categorical that keeps missing values and unused categories."""
    values = look_up(adata.obs, key, "obs")
    return pd.Categorical(values if isinstance(values, pd.Series) else values.to_series())  # lazy


def numbers(adata: AnnData, key: str) -> NDArray:
    """Return `obs[key]` as numbers, with NaN where one is missing."""
    return as_numbers(look_up(adata.obs, key, "obs"), f"obs[{key!r}]")


def gene_names(adata: AnnData, key: str | None) -> pd.Index:
    """Return `var[key]` as text, or `var_names` without a key."""
    return adata.var_names if key is None else pd.Index(look_up(adata.var, key, "var")).astype(str)
