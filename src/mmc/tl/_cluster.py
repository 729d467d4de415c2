"""`mmc.tl.cluster`: read the AnnData, find domains, and write the result."""

import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any, Literal

import numpy as np
from anndata import AnnData

from mmc import _fields
from mmc._fields import EMBEDDING
from mmc._space import Section, sections_for, subset_sections, warn_if_stacked
from mmc.core import DMC, MMC, _input
from mmc.core._blocks import Rows
from mmc.core._parallel import resolve_n_jobs, single_threaded_blas
from mmc.pp._spatial_pca import fit_spatial_pca
from mmc.tl._domains import Domains, by_consensus, by_one_run
from mmc.tl._levels import hierarchy, mass_and_confidence
from mmc.tl._recipe import Recipe
from mmc.tl._restrict import read_restriction
from mmc.tl._store import largest_first, store


def cluster(
    adata: _fields.Container,
    n_clusters: int | None = None,
    *,
    use_rep: str = EMBEDDING,
    method: Literal["mmc", "dmc"] = "mmc",
    psi: int | Literal["auto"] = "auto",
    tau: float | Literal["auto"] = "auto",
    sigma: float | Literal["auto"] = "auto",
    smooth: bool = True,
    spatial_key: str = "spatial",
    library_key: str | None = None,
    restrict_to: tuple[str, Sequence[str]] | None = None,
    key_added: str = "mmc",
    random_state: int | None = 0,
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
        Exactly how many domains to find. None chooses from 2 to 20.
    use_rep
        The `obsm` key of the embedding, which may be a Dask array, or ``"X"``. A missing
        ``"X_spatialpca"`` is computed and stored, with a warning. NaN is an error.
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
        Use the positions: clusters with a long shared border merge sooner, and each spot's 18
        neighbours vote on its label. False uses the embedding alone.
    spatial_key
        The `obsm` key of the positions. If there is no ``"spatial"``, the embedding's is used.
    library_key
        The `obs` column that names each spot's section; by default the one that the embedding
        was made with. All sections share one set of domains, and no neighbour crosses a section.
    restrict_to
        ``(obs_key, categories)``: split only these spots, into `n_clusters` domains named like
        ``"2,0"``. The rest keep their label. As in scanpy, a missing one becomes ``"nan"``, and
        the default `key_added` becomes ``"mmc_R"``.
    key_added
        The name under which the fields below are stored.
    random_state
        The same integer gives the same labels, whatever `n_jobs` is.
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
    ``uns["mmc"]``
        ``params``, ``n_clusters``, the ``chosen`` values, the ``hierarchy``, ``format_version``
        and, if the number was chosen, the ``scores`` of all numbers.
    """
    adata = _fields.table(adata, table_key)
    if not adata.n_obs:
        raise ValueError("There are no spots to cluster. Check how the object was subset.")
    spatial_key, library_key = _inherit_keys(adata, use_rep, spatial_key, library_key)
    params = _fields.given(
        n_clusters=n_clusters,
        use_rep=use_rep,
        method=method,
        psi=psi,
        tau=tau,
        sigma=sigma,
        smooth=smooth,
        spatial_key=spatial_key,
        library_key=library_key,
        random_state=random_state,
    )
    _check_settings(params, n_jobs)
    restriction = None if restrict_to is None else read_restriction(adata, restrict_to)
    key_added = "mmc_R" if restriction and key_added == "mmc" else key_added
    _fields.check_key_added(adata, key_added, _fields.is_result)
    sections = sections_for(adata, params)
    embedded = None
    if use_rep == EMBEDDING and use_rep not in adata.obsm:
        X, embedded = _embed(adata, spatial_key, library_key, n_jobs)
    else:
        X = _fields.embedding(adata, use_rep)
        if sections and "library_key" not in params:
            warn_if_stacked(adata, sections[0])

    names = None
    with single_threaded_blas():
        if restriction is None:
            found = _find(X, sections, params, n_jobs)
        else:
            rows = restriction.rows
            part = _find(X[rows], subset_sections(sections, rows), params, n_jobs)
            leaves, domain_of_leaf, names = restriction.combine(part.leaves, part.domain_of_leaf)
            mass, sure = mass_and_confidence(X, sections, domain_of_leaf[leaves], method, n_jobs)
            found = Domains(leaves, domain_of_leaf, mass, sure, part.chosen, part.scores)
            categories = np.array(restriction.categories, dtype=object)
            params["restrict_to"] = {"key": restriction.key, "categories": categories}
        linkage = hierarchy(X, sections, found.leaves, found.domain_of_leaf)

    adata = _fields.copy_of(adata) if copy else adata
    store(adata, key_added, found, linkage, params, names)
    if embedded is not None:
        adata.obsm[EMBEDDING], adata.uns[EMBEDDING] = X, embedded
    return adata if copy else None


def _inherit_keys(
    adata: AnnData, use_rep: str, spatial_key: str, library_key: str | None
) -> tuple[str, str | None]:
    """Fill in keys from the call that made the embedding, and warn where the two disagree."""
    warn = partial(warnings.warn, category=UserWarning, stacklevel=3)
    made_with = _fields.made_with(adata, use_rep)
    lacks_default = spatial_key == "spatial" and spatial_key not in adata.obsm
    if lacks_default and made_with.get("spatial_key", "spatial") in adata.obsm:
        spatial_key = made_with["spatial_key"]
    if library_key is None and (recorded := made_with.get("library_key")):
        if recorded in adata.obs.columns:
            return spatial_key, recorded
        warn(
            f"obsm[{use_rep!r}] was made with library_key={recorded!r}, which is no longer in obs, "
            "so all spots count as one section. Pass the column's new name as `library_key`."
        )
    is_of_unknown_origin = use_rep == EMBEDDING and use_rep in adata.obsm and not made_with
    if is_of_unknown_origin and len(_fields.sections(adata, library_key).categories) > 1:
        warn(
            f"Nothing shows that obsm[{use_rep!r}] was computed for these sections together, and "
            "separate embeddings do not share axes. If they were joined afterwards, run "
            f"mmc.pp.spatial_pca(adata, library_key={library_key!r}) first."
        )
    return spatial_key, library_key


def _check_settings(params: dict[str, Any], n_jobs: int | None) -> None:
    _input.check_integer("n_clusters", params.get("n_clusters"), 1, None)
    _input.check_option("method", params.get("method"), ("mmc", "dmc"))
    _input.check_integer("psi", params.get("psi"), 2, "auto")
    _input.check_share("tau", params.get("tau"), "auto")
    _input.check_positive("sigma", params.get("sigma"), "auto")
    _input.check_option("smooth", params.get("smooth"), (True, False))
    _input.check_integer("random_state", params.get("random_state"), 0, None)
    resolve_n_jobs(n_jobs)
    used, unused = ("psi", "sigma") if params["method"] == "mmc" else ("sigma", "psi")
    if params[unused] != "auto":
        raise ValueError(f"method={params['method']!r} has no `{unused}`. Its width is `{used}`.")


def _embed(
    adata: AnnData, spatial_key: str, library_key: str | None, n_jobs: int | None
) -> tuple[np.ndarray, dict[str, Any]]:
    if spatial_key not in adata.obsm:
        raise KeyError(
            f"obsm has no {EMBEDDING!r}, nor positions in {spatial_key!r} to compute it from. "
            f"Present: {_fields.listing(adata.obsm)}. Name an embedding with `use_rep`."
        )
    warnings.warn(
        f"obsm has no {EMBEDDING!r}, so mmc.pp.spatial_pca is run with its defaults. "
        "Call it yourself first to choose them.",
        UserWarning,
        stacklevel=3,
    )
    use_rep = _fields.stand_in_for_genes(adata, None)
    return fit_spatial_pca(
        adata, use_rep=use_rep, spatial_key=spatial_key, library_key=library_key, n_jobs=n_jobs
    )


def _find(X: Rows, sections: list[Section], params: dict[str, Any], n_jobs: int | None) -> Domains:
    """Use the consensus, or one run if tau is given or there are very few distinct rows."""
    n_clusters, seed = params.get("n_clusters"), params.get("random_state")
    psi, sigma, tau = params["psi"], params["sigma"], params["tau"]
    found = None
    if tau == "auto":
        recipe = Recipe(
            method=params["method"],
            psis=Recipe.psis if psi == "auto" else (psi,),
            sigma=None if sigma == "auto" else sigma,
        )
        if psi != "auto":
            _input.check_psi_fits(psi, X.shape[0])
        found = by_consensus(X, sections, n_clusters, recipe, np.random.default_rng(seed), n_jobs)
    if found is None:
        model = partial(MMC, psi=psi) if params["method"] == "mmc" else partial(DMC, sigma=sigma)
        estimator = model(n_clusters, tau=tau, scale=None, random_state=seed, n_jobs=n_jobs)
        found = by_one_run(X, sections, estimator)
    return largest_first(found)
