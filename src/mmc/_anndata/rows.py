"""Which rows take part."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from anndata import AnnData

from mmc._anndata.columns import as_categorical, column, read_mask
from mmc._anndata.containers import repeated_names_allowed
from mmc._anndata.matrices import EMBEDDING
from mmc._runtime import dask
from mmc._runtime.blocks import Rows, map_rows
from mmc._runtime.warn import warn


@dataclass(frozen=True)
class Selection:
    """Some of an object's rows. Work is done on them alone, and results are spread over all."""

    is_kept: np.ndarray

    @property
    def n_left_out(self) -> int:
        return len(self.is_kept) - int(np.count_nonzero(self.is_kept))

    def of(self, adata: AnnData) -> AnnData:
        """Return the rows as an object to read from."""
        if not self.n_left_out:
            return adata
        with repeated_names_allowed():
            # A backed object cannot be indexed twice, nor can its `.raw` be once.
            return (adata.to_memory() if adata.isbacked else adata)[self.is_kept]

    def spread(self, values: Rows, fill: float) -> Rows:
        """Return a row for every row of the object, with `fill` in those that were left out."""
        if not self.n_left_out:
            return values
        if not dask.is_dask(values):
            return _spread(self.is_kept, fill, values)
        chunks = dask.chunks_of(values)
        masks = np.split(self.is_kept, np.flatnonzero(self.is_kept)[[c[1] for c in chunks[1:]]])
        pairs = zip(masks, chunks, strict=True)
        tasks = [dask.task(partial(_spread, mask, fill), chunk) for mask, (chunk, _, _) in pairs]
        like = np.empty((0, *values.shape[1:]), values.dtype)
        return dask.array_of(tasks, [len(mask) for mask in masks], like)


def _spread(is_kept: np.ndarray, fill: float, values: np.ndarray) -> np.ndarray:
    whole = np.full((len(is_kept), *values.shape[1:]), fill, values.dtype)
    whole[is_kept] = values
    return whole


def select_rows(adata: AnnData, mask_obs: Any, embedding_key: str | None = None) -> Selection:
    """Return the rows of `mask_obs`, less those that the embedding left out.

    "auto" stands for those on the tissue. A warning says what was not asked.
    """
    is_off, notes = off_tissue(adata), []
    record = adata.uns.get(embedding_key)
    record = record if isinstance(record, Mapping) and embedding_key in adata.obsm else {}
    is_auto = isinstance(mask_obs, str) and mask_obs == "auto"
    if mask_obs is None or (is_auto and record.get("n_off_tissue")):
        is_kept = np.ones(adata.n_obs, bool)
    elif is_auto and is_off.any() and is_off.all():
        is_kept = is_off
        notes.append("obs['in_tissue'] is 0 in every row, so it is ignored.")
    elif is_auto:
        is_kept = ~is_off
        if is_off.any():
            notes.append(
                f"{is_off.sum()} of {adata.n_obs} rows have in_tissue == 0, so they take no part "
                "and get no label. To keep them, pass mask_obs=None."
            )
    else:
        is_kept = read_mask(adata.obs, mask_obs, "obs", "rows")
        if n_off := np.count_nonzero(is_off & is_kept):
            notes.append(f"mask_obs keeps {n_off} rows with in_tissue == 0, so they take part.")
    if record.get("n_left_out"):
        is_embedded = embedded_rows(adata, embedding_key)
        if not is_auto and (n_lost := np.count_nonzero(is_kept & ~is_embedded)):
            notes.append(
                f"{n_lost} rows were left out of obsm[{embedding_key!r}], so they get no label. "
                "To include them, give mmc.pp.spatial_pca the same mask_obs."
            )
        is_kept = is_kept & is_embedded
    if notes:
        warn(" ".join(notes))
    return Selection(is_kept)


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
    return Selection(
        np.ones(adata.n_obs, bool) if leaves is None else np.asarray(leaves).ravel() >= 0
    )


def tissue_rows(adata: AnnData, key: str | None) -> Selection:
    """Return the rows that have a label in `key`, or of which nothing says that they are glass."""
    if key is None:
        return Selection(~off_tissue(adata) | off_tissue(adata).all())
    is_left_out = (
        off_tissue(adata) | ~clustered_rows(adata, key).is_kept | ~embedded_rows(adata, EMBEDDING)
    )
    return Selection(~(is_left_out & column(adata, key).isna()))
