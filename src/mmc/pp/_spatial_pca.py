"""`mmc.pp.spatial_pca`: read the AnnData, embed, and write the result."""

from typing import Literal

from anndata import AnnData
from numpy.typing import ArrayLike

from mmc._anndata.containers import Container, copy_of, table_of
from mmc._anndata.matrices import EMBEDDING
from mmc._anndata.positions import Placement, region_key
from mmc._anndata.rows import select_rows
from mmc._anndata.stored import check_key_added, is_embedding_record, store_embedding
from mmc._inputs.embedding import Source, fit_spatial_pca
from mmc._inputs.tiles import as_asked
from mmc._runtime.checks import Seed, check_option
from mmc._runtime.warn import noting_warnings
from mmc._tissue.embedding.embed import EmbeddingSettings


@noting_warnings
def spatial_pca(
    adata: Container,
    n_comps: int = 20,
    *,
    layer: str | None = None,
    use_rep: str | None = None,
    spatial_key: str = "spatial",
    library_key: str | None = None,
    batch_correction: bool = True,
    bandwidth: float | Literal["auto"] = "auto",
    n_top_genes: int = 3000,
    mask_var: ArrayLike | str | None = "auto",
    mask_obs: ArrayLike | str | None = "auto",
    key_added: str = EMBEDDING,
    random_state: Seed = 0,
    n_jobs: int | None = None,
    lazy: bool = False,
    table_key: str | None = None,
    copy: bool = False,
) -> AnnData | None:
    """Embed spots in principal components that are smooth in space (SpatialPCA).

    The scale of the tissue is found, counts are normalised and spatially variable genes are
    chosen on the way. Small structures that stand out clearly are not smoothed away. `X` is not
    changed and no row is dropped. Time and memory grow linearly with the number of spots.

    Parameters
    ----------
    adata
        An AnnData, or a SpatialData. Its counts may be dense, sparse, backed or a Dask array.
    n_comps
        The number of components. Input with fewer usable genes or spots gives fewer.
    layer
        The layer that holds the counts. By default `X` is used; if that has been transformed, the
        counts are taken from a layer or `.raw`, or recovered, with a warning. ``"X"`` uses it as
        it is. NaN is an error, unless it marks a gene that a whole section lacks.
    use_rep
        The `obsm` key of a non-spatial embedding, such as ``"X_pca"``, to start from instead.
    spatial_key
        The `obsm` key of the 2-D or 3-D positions, in any unit.
    library_key
        The `obs` column that names each spot's section. By default, the `region_key` of a
        SpatialData table, or a ``library_id`` that names the slides in ``uns["spatial"]``.
        Sections share loadings and are smoothed apart. Only genes that all of them measured are
        used.
    batch_correction
        With several sections, correct batch effects: favour the genes whose level is alike in
        all, and align the tissue that they share. Pass False if they differ only in their tissue,
        as the cores of one microarray may.
    bandwidth
        The standard deviation of the Gaussian spatial covariance, in the unit of the positions.
        ``"auto"`` finds it from the data, and 0 is no smoothing.
    n_top_genes
        The most genes to use, ranked by Moran's I.
    mask_var
        The genes that may be used: a boolean array, or the name of such a column of `var`, as in
        scanpy. ``"auto"`` leaves out mitochondrial genes and control probes; None keeps all.
    mask_obs
        The rows that take part, given in the same way. ``"auto"`` leaves out those with
        ``in_tissue == 0``, with a warning; None keeps all. :func:`mmc.tl.cluster` follows it.
    key_added
        Where to store the result.
    random_state
        Has no effect: nothing in the fit is random.
    n_jobs
        Threads. None uses every core that the process may use. The result is the same.
    lazy
        On Dask, leave the embedding with the workers, as a Dask array. Save it with
        :func:`mmc.io.write_zarr`. Input that is in memory gives a result in memory.
    table_key
        The table to use, if `adata` is a SpatialData with several.
    copy
        Return a changed copy of the table and leave `adata` alone.

    Returns
    -------
    The copy, or `None`. These fields are written:

    ``obsm[key_added]``
        The (spots, components) float32 embedding, with zeros in the rows that took no part.
    ``uns[key_added]``
        ``params``; the ``source`` and kind of ``input``; ``genes`` and their ``loadings``;
        the fitted ``tau``; ``has_structure``; and for each of the ``sections`` its ``bandwidth``
        and its ``neighbourhood``, the number of spots within that distance.

    Examples
    --------
    >>> adata = mmc.datasets.simulated_cortex()
    >>> mmc.pp.spatial_pca(adata)
    >>> adata.obsm["X_spatialpca"].shape
    (3000, 20)
    """
    adata = table_of(adata, table_key, key_added)
    if key_added == spatial_key:
        raise ValueError(f"key_added={key_added!r} would overwrite the positions. Choose another.")
    check_key_added(adata, key_added, is_embedding_record)
    check_option("lazy", lazy, (True, False))
    rows = select_rows(adata, mask_obs)
    placement = Placement(str(spatial_key), library_key or region_key(rows.of(adata)))
    source = Source(layer, use_rep, mask_var)
    options = EmbeddingSettings(n_comps, bandwidth, n_top_genes, batch_correction)
    scores, record = fit_spatial_pca(rows.of(adata), source, placement, options, n_jobs)
    scores = as_asked(scores, lazy)
    adata = copy_of(adata) if copy else adata
    store_embedding(adata, key_added, rows, scores, record)
    return adata if copy else None
