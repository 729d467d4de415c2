"""Where the work on an object's tiles is done, and where its large results stay."""

from anndata import AnnData

from mmc._runtime import dask
from mmc._runtime.blocks import Rows, all_rows, is_remote
from mmc._tissue.space import Section
from mmc._tissue.tiles import Tiles


def tiles_for(adata: AnnData, sections: list[Section], X: Rows, n_jobs: int | None) -> Tiles:
    """Use Dask if `X` is on it, or if the object's counts are and there are workers."""
    # The `X` of a view or of a file would be read, only to be looked at.
    parent = adata._adata_ref if adata.is_view else adata
    matrices = [] if parent.isbacked else [parent.X, *parent.layers.values()]
    has_workers = any(map(dask.is_dask, matrices)) and dask.active_client() is not None
    return Tiles.cut(sections, adata.n_obs, n_jobs, is_remote=is_remote(X) or has_workers)


def as_asked(values: Rows, lazy: bool) -> Rows:
    """Bring a result here from Dask, unless it is to be `lazy`."""
    return values if lazy else all_rows(values)
