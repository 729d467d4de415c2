"""Remember the last description of an embedding, so that another mark is answered at once."""

import weakref
import zlib
from typing import Any

import numpy as np
from anndata import AnnData
from scipy import sparse

from mmc._anndata.matrices import Matrix, as_matrix
from mmc._anndata.positions import Placement, section_names, sections_for
from mmc._anndata.stored import record_of, smoothing_of
from mmc._inputs.samples import (
    warn_if_embedded_apart,
    warn_of_no_structure,
    warn_of_unnamed_sections,
)
from mmc._inputs.tiles import tiles_for
from mmc._runtime.dask import active_client, is_dask
from mmc._runtime.parallel import single_threaded_blas
from mmc._tissue.domains.layout import make_layout
from mmc._tissue.marks.features import TissueFeatures, compute_features

# At most one entry, which goes when its object does.
_remembered: dict[tuple[Any, ...], TissueFeatures] = {}


def described(
    adata: AnnData,
    spots: AnnData,
    use_rep: str,
    embedding: tuple[Matrix, Any],
    placement: Placement,
    seed: int | None,
    n_jobs: int | None,
) -> TissueFeatures:
    """Describe the `spots` of `adata`, unless the same values were described last time."""
    X, new_record = embedding
    smoothing = smoothing_of(new_record or record_of(spots, use_rep, X))
    inputs = [X, section_names(spots, placement.library_key).codes]
    if placement.spatial_key in spots.obsm:
        inputs.append(as_matrix(spots.obsm[placement.spatial_key], placement.spatial_key))
    key = (
        smoothing,
        seed,
        n_jobs,
        getattr(active_client(), "id", None),
        *map(_fingerprint, inputs),
    )
    if seed is None or (tissue := _remembered.get(key)) is None:
        _remembered.clear()
        sections = sections_for(spots, placement)
        with single_threaded_blas():
            layout = make_layout(X, tiles_for(spots, sections, X, n_jobs), smoothing)
        if not (layout.scale.has_structure or new_record):
            warn_of_no_structure(placement.spatial_key)
        if not (
            new_record
            or warn_if_embedded_apart(spots, use_rep, placement.library_key, layout.tiles)
        ):
            warn_of_unnamed_sections(spots, placement, sections, layout.tiles)
        tissue = _remembered[key] = compute_features(X, layout, seed)
        weakref.finalize(adata, _remembered.pop, key, None)
    return tissue


def _fingerprint(values: Matrix) -> Any:
    """Go by content, since arrays can be changed in place."""
    if is_dask(values):
        return values.name
    parts = (values.data, values.indices, values.indptr) if sparse.issparse(values) else [values]
    return values.shape, *(zlib.crc32(np.ascontiguousarray(part).data) for part in parts)
