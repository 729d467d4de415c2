"""`mmc.tl.cluster`: read the AnnData, find domains, and write the result."""

import warnings
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any, Literal

import numpy as np
from anndata import AnnData
from numpy.typing import ArrayLike

from mmc import _anndata
from mmc._anndata import EMBEDDING
from mmc._runtime.checks import Seed, check_option, listing, seed_of
from mmc._runtime.defaults import SPATIAL
from mmc._runtime.parallel import resolve_n_jobs, single_threaded_blas
from mmc._tissue.domains.find import find_domains
from mmc._tissue.domains.layout import lay_out
from mmc._tissue.domains.levels import hierarchy, measure_afresh
from mmc._tissue.domains.request import Request, check_n_clusters
from mmc._tissue.domains.result import Domains
from mmc.pp._spatial_pca import fit_spatial_pca

__all__ = ["check_n_clusters", "cluster"]


def cluster(
    adata: _anndata.Container,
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
        Exactly how many domains to find, up to 1,000. None chooses from 2 to 20.
    use_rep
        The `obsm` key of the embedding, which may be a Dask array, or ``"X"``. A missing
        ``"X_spatialpca"`` is computed and stored, with a warning. NaN is an error.
    layer
        The layer with the counts from which ``"X_spatialpca"`` is computed. One that was made
        from anything else is computed again.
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
        Use the positions: clusters with a long shared border merge sooner, and each spot's
        neighbours vote on its label. False uses the embedding alone.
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
    adata = _anndata.table(adata, table_key)
    if not adata.n_obs:
        raise ValueError("There are no spots to cluster. Check how the object was subset.")
    spatial_key, library_key = _anndata.inherit_keys(adata, use_rep, spatial_key, library_key)
    request = Request(n_clusters, method, psi, tau, sigma, seed_of(random_state))
    placement = _anndata.Placement(spatial_key, library_key, smooth)
    check_option("smooth", smooth, (True, False))
    resolve_n_jobs(n_jobs)
    if layer is not None and use_rep != EMBEDDING:
        raise ValueError("Give `layer` (counts) or `use_rep` (an embedding), not both.")
    whole, rows = adata, _anndata.select_rows(adata, mask_obs, 2, use_rep)
    restriction = None
    if restrict_to is not None:
        rows, restriction = _anndata.read_restriction(whole, rows, restrict_to)
    adata = rows.of(whole)
    request.check_size(adata.n_obs)
    key_added = "mmc_R" if restriction and key_added == "mmc" else key_added
    _anndata.check_key_added(whole, key_added, _anndata.is_result_record)
    sections = _anndata.sections_for(adata, placement)
    embedded, is_one_section = None, bool(sections) and library_key is None
    is_stale = layer not in (None, _anndata.made_with(adata, use_rep).get("layer"))
    if use_rep == EMBEDDING and (use_rep not in adata.obsm or is_stale):
        X, embedded = _embed(adata, layer, placement, n_jobs)
    else:
        X = _anndata.embedding(adata, use_rep)
        if smooth and not sections:
            _anndata.warn_if_positions_unused(adata, spatial_key, stacklevel=3)
        if _anndata.warn_if_embedded_apart(adata, use_rep, library_key, sections):
            is_one_section = False
        elif is_one_section:
            is_one_section = not _anndata.warn_if_stacked(adata, sections[0], spatial_key)

    params = _anndata.given(**asdict(request), use_rep=use_rep, **asdict(placement))
    names, colors = None, None
    with single_threaded_blas():
        smoothing = _anndata.smoothing_of(embedded or _anndata.record_of(adata, use_rep, X))
        layout = lay_out(X, sections, smoothing, n_jobs)
        if not layout.scale.has_structure and embedded is None:
            _anndata.warn_of_no_structure(spatial_key, stacklevel=3)
        if restriction is None:
            found, linkage = find_domains(X, layout, request, n_jobs)
        else:
            split = restriction.rows
            request.check_size(len(split))
            part, _ = find_domains(X[split], layout.subset(split), request, n_jobs)
            leaves, domain_of_leaf, names = restriction.combine(part.leaves, part.domain_of_leaf)
            _, mass, sure = measure_afresh(X, layout, domain_of_leaf, leaves, method, n_jobs)
            found = Domains(leaves, domain_of_leaf, mass, sure, part.chosen, part.scores)
            linkage = hierarchy(X, sections, leaves, domain_of_leaf)
            colors = _anndata.colors_by_name(whole, restriction.key)
            categories = np.array(restriction.categories, dtype=object)
            params["restrict_to"] = {"key": restriction.key, "categories": categories}

    if is_one_section and restriction is None:
        _anndata.warn_if_domains_repeat_samples(adata, sections[0], found.labels, stacklevel=3)
    adata = _anndata.copy_of(whole) if copy else whole
    _anndata.store(adata, key_added, rows, found, linkage, params, names, colors)
    if embedded is not None:
        _anndata.store_embedding(adata, EMBEDDING, rows, X, embedded)
    return adata if copy else None


def _embed(
    adata: AnnData, layer: str | None, placement: _anndata.Placement, n_jobs: int | None
) -> tuple[np.ndarray, dict[str, Any]]:
    spatial_key = placement.spatial_key
    if spatial_key not in adata.obsm:
        raise KeyError(
            f"obsm has no {EMBEDDING!r}, nor positions in {spatial_key!r} to compute it from. "
            f"Present: {listing(adata.obsm)}. {_anndata.positions_remedy(adata, spatial_key)} "
            "Or name an embedding with `use_rep`."
        )
    earlier = _anndata.made_with(adata, EMBEDDING) if EMBEDDING in adata.obsm else {}
    warnings.warn(
        f"obsm[{EMBEDDING!r}] was not made from layers[{layer!r}], so it is computed again."
        if EMBEDDING in adata.obsm
        else f"obsm has no {EMBEDDING!r}, so mmc.pp.spatial_pca is run with its defaults. "
        "Call it yourself first to choose them.",
        UserWarning,
        stacklevel=3,
    )
    return fit_spatial_pca(
        adata,
        layer=layer,
        use_rep=_anndata.stand_in_for_genes(adata, layer),
        spatial_key=spatial_key,
        library_key=placement.library_key,
        n_jobs=n_jobs,
        **{name: earlier[name] for name in ("n_comps", "bandwidth", "n_top_genes") if earlier},
    )
