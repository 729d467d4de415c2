"""Which rows take part."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from mmc._anndata.columns import as_categorical, label_column, read_mask
from mmc._anndata.containers import repeated_names_allowed
from mmc._anndata.matrices import EMBEDDING
from mmc._runtime import dask
from mmc._runtime.blocks import Rows, map_rows


@dataclass(frozen=True)
class Selection:
    """The rows of an object that take part, and how that differs from what the user may expect."""

    is_kept: np.ndarray
    n_glass_left_out: int = 0
    n_glass_kept: int = 0
    n_not_embedded: int = 0
    ignores_in_tissue: bool = False

    @property
    def n_left_out(self) -> int:
        return len(self.is_kept) - int(np.count_nonzero(self.is_kept))

    def describe_left_out(self) -> str:
        """Return a sentence for an error about too few spots, or "" if all rows take part."""
        reason = "in_tissue == 0" if self.n_glass_left_out else "`mask_obs` or by the embedding"
        return f"{self.n_left_out} rows were left out by {reason}." if self.n_left_out else ""

    def subset(self, adata: AnnData) -> AnnData:
        """Return the rows as an object to read from."""
        if not self.n_left_out:
            return adata
        with repeated_names_allowed():
            # A backed object cannot be indexed twice, nor can its `.raw` be once.
            return (adata.to_memory() if adata.isbacked else adata)[self.is_kept]

    def labels_for_all_rows(self, codes: np.ndarray, dtype: Any) -> pd.Categorical:
        return pd.Categorical.from_codes(self.to_all_rows(codes, -1), dtype=dtype)

    def to_all_rows(self, values: Rows, fill: float) -> Rows:
        """Return a row for every row of the object, with `fill` in those that were left out."""
        if not self.n_left_out:
            return values
        if not dask.is_dask(values):
            return _padded(self.is_kept, fill, values)
        chunks = dask.chunks_of(values)
        masks = np.split(self.is_kept, np.flatnonzero(self.is_kept)[[c[1] for c in chunks[1:]]])
        pairs = zip(masks, chunks, strict=True)
        tasks = [dask.task(partial(_padded, mask, fill), chunk) for mask, (chunk, _, _) in pairs]
        like = np.empty((0, *values.shape[1:]), values.dtype)
        return dask.array_of(tasks, [len(mask) for mask in masks], like)


def _padded(is_kept: np.ndarray, fill: float, values: np.ndarray) -> np.ndarray:
    whole = np.full((len(is_kept), *values.shape[1:]), fill, values.dtype)
    whole[is_kept] = values
    return whole


def select_rows(adata: AnnData, mask_obs: Any, embedding_key: str | None = None) -> Selection:
    """Return the rows of `mask_obs` ("auto" is those on the tissue) that the embedding covers."""
    is_glass, all_rows = off_tissue(adata), np.ones(adata.n_obs, bool)
    record = adata.uns.get(embedding_key)
    record = record if isinstance(record, Mapping) and embedding_key in adata.obsm else {}
    is_auto = isinstance(mask_obs, str) and mask_obs == "auto"
    if mask_obs is None or (is_auto and record.get("n_off_tissue")):
        rows = Selection(all_rows)
    elif is_auto and is_glass.all():
        rows = Selection(all_rows, ignores_in_tissue=bool(adata.n_obs))
    elif is_auto:
        rows = Selection(~is_glass, n_glass_left_out=int(is_glass.sum()))
    else:
        is_kept = read_mask(adata.obs, mask_obs, "obs", "rows")
        rows = Selection(is_kept, n_glass_kept=int(np.sum(is_glass & is_kept)))
    is_embedded = embedded_rows(adata, embedding_key)
    n_not_embedded = 0 if is_auto else int(np.sum(rows.is_kept & ~is_embedded))
    return replace(rows, is_kept=rows.is_kept & is_embedded, n_not_embedded=n_not_embedded)


def embedded_rows(adata: AnnData, key: str | None) -> np.ndarray:
    """Mark the rows that our embedding did not leave out. The others hold zeros."""
    record = adata.uns.get(key)
    if key in adata.obsm and isinstance(record, Mapping) and record.get("n_left_out"):
        values = adata.obsm[key]
        return map_rows(_has_values, values if dask.is_dask(values) else np.asarray(values))
    return np.ones(adata.n_obs, bool)


def _has_values(block: np.ndarray) -> np.ndarray:
    return np.count_nonzero(block, axis=1) > 0


def off_tissue(adata: AnnData) -> np.ndarray:
    """Mark the rows whose `in_tissue` is 0 or false, as a number or as text."""
    if "in_tissue" not in adata.obs.columns:
        return np.zeros(adata.n_obs, bool)
    flags = as_categorical(adata, "in_tissue")
    is_zero = [str(flag).strip().lower() in ("0", "0.0", "false") for flag in flags.categories]
    return np.array([*is_zero, False])[flags.codes]  # a missing flag has code -1


def clustered_rows(adata: AnnData, key: str) -> Selection:
    """Return the rows that took part in the result `key`: the others have the leaf -1."""
    leaves = adata.obsm.get(f"{key}_leaf")
    leaves = np.zeros(adata.n_obs, np.int8) if leaves is None else np.asarray(leaves)
    return Selection(leaves.ravel() >= 0)


def tissue_rows(adata: AnnData, key: str | None) -> Selection:
    """Return the rows that have a label in `key`, or of which nothing says that they are glass."""
    if key is None:
        return Selection(~off_tissue(adata) | off_tissue(adata).all())
    has_no_label = label_column(adata, key).isna()
    took_part = clustered_rows(adata, key).is_kept & embedded_rows(adata, EMBEDDING)
    is_left_out = off_tissue(adata) | ~took_part
    return Selection(~(is_left_out & has_no_label))
