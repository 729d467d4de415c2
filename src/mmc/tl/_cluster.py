"""`mmc.tl.cluster`: read the AnnData, find domains, and write the result."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Literal

from anndata import AnnData
from numpy.typing import ArrayLike

from mmc._anndata.containers import Container, copy_of, table_of
from mmc._anndata.matrices import EMBEDDING
from mmc._anndata.positions import Placement, sections_for
from mmc._anndata.provenance import inherit_keys
from mmc._anndata.restriction import read_restriction
from mmc._anndata.rows import select_rows
from mmc._anndata.stored import (
    check_key_added,
    is_result_record,
    record_of,
    smoothing_of,
    store_domains,
    store_embedding,
    without_none,
)
from mmc._inputs.doubts import (
    note_close_numbers,
    warn_if_domains_follow_sections,
    warn_of_shallow_domains,
)
from mmc._inputs.embedding import embedding_to_use
from mmc._inputs.palette import colors_of, numbered_colors
from mmc._inputs.samples import (
    warn_if_embedded_apart,
    warn_of_no_structure,
    warn_of_unnamed_sections,
)
from mmc._inputs.tiles import as_asked, tiles_for
from mmc._runtime.checks import Seed, check_option, seed_of
from mmc._runtime.parallel import resolve_n_jobs, single_threaded_blas
from mmc._runtime.settings import SPATIAL
from mmc._runtime.warn import noting_warnings
from mmc._tissue.domains.find import find_domains
from mmc._tissue.domains.layout import make_layout
from mmc._tissue.domains.settings import ClusterSettings


@noting_warnings
def cluster(
    adata: Container,
    n_clusters: int | None = None,
    *,
    use_rep: str = EMBEDDING,
    layer: str | None = None,
    method: Literal["mmc", "dmc"] = "mmc",
    psi: int | Literal["auto"] = "auto",
    tau: float | Literal["auto"] = "auto",
    sigma: float | Literal["auto"] = "auto",
    smooth: bool = True,
    spatial_key: str = SPATIAL,
    library_key: str | None = None,
    mask_obs: ArrayLike | str | None = "auto",
    restrict_to: tuple[str, Sequence[str]] | None = None,
    key_added: str = "mmc",
    random_state: Seed = 0,
    n_jobs: int | None = None,
    lazy: bool = False,
    table_key: str | None = None,
    copy: bool = False,
) -> AnnData | None:
    """Find tissue domains by Mass-Maximization Clustering of an embedding.

    Many runs each find too many clusters and merge them, and every spot joins the domain on
    which the runs agree. Without positions, as in single-cell data, only the embedding is used.

    Parameters
    ----------
    adata
        An AnnData, or a SpatialData.
    n_clusters
        Exactly how many domains to find, up to 1,000. None chooses from 2 to 20, and the logger
        ``"mmc"`` names any number that scores almost as well.
    use_rep
        The `obsm` key of the embedding, which may be a Dask array, or ``"X"``. A missing
        ``"X_spatialpca"`` is computed and stored, with a warning. NaN is an error.
    layer
        The layer with the counts from which ``"X_spatialpca"`` is computed. One that was made
        from anything else is computed again, with the same settings and genes.
    method
        ``"dmc"`` uses the Gaussian kernel in place of the Isolation Kernel, as a control.
    psi
        The number of cells in each partitioning, for MMC. ``"auto"`` mixes 8, 16 and 24.
    tau
        A number from 0 to below 1 makes one run of :class:`mmc.core.MMC` or
        :class:`mmc.core.DMC` on the unscaled embedding, in place of the consensus.
    sigma
        The kernel's bandwidth in the unit of the embedding, for DMC.
    smooth
        Use the positions: clusters with a long shared border merge sooner, and borders are placed
        with the help of each spot's neighbours. False uses the embedding alone.
    spatial_key
        The `obsm` key of the positions. By default, those that the embedding was made with.
    library_key
        The `obs` column that names each spot's section; by default the one that the embedding
        was made with. All sections share one set of domains, and no neighbour crosses a section.
    mask_obs
        The rows that take part: a boolean array, or the name of such a column of `obs`. ``"auto"``
        leaves out those with ``in_tissue == 0``, with a warning; None keeps them. Rows that the
        embedding left out stay out. All of these get a missing label.
    restrict_to
        ``(obs_key, categories)``: split only these spots, into `n_clusters` domains named like
        ``"2,0"``. The rest keep their label and colour. As in scanpy, a missing one becomes
        ``"nan"``, and the default `key_added` becomes ``"mmc_R"``.
    key_added
        The name under which the fields below are stored.
    random_state
        The same integer gives the same labels, whatever `n_jobs` is. From a NumPy `RandomState`
        or `Generator` an integer is drawn, and stored.
    n_jobs
        Threads. None uses every core that the process may use.
    lazy
        On Dask, leave the masses with the workers, as a Dask array. Save it with
        :func:`mmc.io.write_zarr`. Input that is in memory gives a result in memory.
    table_key
        The table to use, if `adata` is a SpatialData with several.
    copy
        Return a changed copy of the table and leave `adata` alone.

    Returns
    -------
    The copy, or `None`. These fields are written once all the work has succeeded:

    ``obs["mmc"]``
        A categorical of ``"0"``, ``"1"``, ..., the largest domain first.
    ``obs["mmc_confidence"]``
        From 0 to 1: the share of mass that a spot and its neighbours have in its domain.
    ``obsm["mmc_mass"]``
        Each spot's mass in each domain.
    ``uns["mmc_colors"]``
        A colour for each domain, which every subset and figure then shares.
    ``obsm["mmc_leaf"]``
        Each spot's leaf in the hierarchy, for :func:`cut`.
    ``uns["mmc"]``
        ``params``, ``n_clusters``, the ``chosen`` values, the ``hierarchy``, ``format_version``
        and, if the number was chosen, the ``scores`` of all numbers.

    Examples
    --------
    >>> adata = mmc.datasets.simulated_cortex()
    >>> mmc.pp.spatial_pca(adata)
    >>> mmc.tl.cluster(adata, n_clusters=7)
    >>> mmc.metrics.ari(adata.obs["ground_truth"], adata.obs["mmc"]) > 0.7
    True
    """
    adata = table_of(adata, table_key, key_added)
    if not adata.n_obs:
        raise ValueError("There are no spots to cluster. Check how the object was subset.")
    request = ClusterSettings(n_clusters, method, psi, tau, sigma, seed_of(random_state))
    check_option("smooth", smooth, (True, False))
    check_option("lazy", lazy, (True, False))
    resolve_n_jobs(n_jobs)
    placement = Placement(*inherit_keys(adata, use_rep, spatial_key, library_key), smooth)
    rows, restriction = read_restriction(adata, select_rows(adata, mask_obs, use_rep), restrict_to)
    key_added = "mmc_R" if restriction and key_added == "mmc" else key_added
    check_key_added(adata, key_added, is_result_record)
    spots = rows.of(adata)
    request.check_size(spots.n_obs)
    sections = sections_for(spots, placement)

    X, new_record = embedding_to_use(spots, use_rep, layer, placement, n_jobs)

    with single_threaded_blas():
        smoothing = smoothing_of(new_record or record_of(spots, use_rep, X))
        layout = make_layout(X, tiles_for(spots, sections, X, n_jobs), smoothing)
        find = restriction.split if restriction else find_domains
        found, linkage = find(X, layout, request)
    found, tiles = found._replace(mass=as_asked(found.mass, lazy)), layout.tiles
    X = as_asked(X, lazy) if new_record else X
    if not (layout.scale.has_structure or new_record):
        warn_of_no_structure(placement.spatial_key)
    if new_record or not warn_if_embedded_apart(spots, use_rep, placement.library_key, tiles):
        labels = None if restriction else found.labels
        warn_of_unnamed_sections(spots, placement, sections, tiles, labels)
        if not restriction:
            warn_if_domains_follow_sections(found, sections, placement.library_key)
    if not restriction:
        warn_of_shallow_domains(spots, use_rep, found.labels, sections)
    note_close_numbers(found)

    colors = colors_of(adata, restriction.key) if restriction else numbered_colors(found, sections)
    adata = copy_of(adata) if copy else adata
    params = without_none(**asdict(request), use_rep=use_rep, **asdict(placement))
    store_domains(adata, key_added, rows, found, linkage, params, restriction, colors)
    if new_record:
        store_embedding(adata, EMBEDDING, rows, X, new_record)
    return adata if copy else None
