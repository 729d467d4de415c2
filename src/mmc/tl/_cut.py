"""`mmc.tl.cut`: another level of a stored hierarchy."""

from copy import deepcopy

import numpy as np

from mmc import _anndata
from mmc._runtime.checks import check_integer
from mmc._tissue.domains.layout import lay_out
from mmc._tissue.domains.levels import cut_domains


def cut(
    adata: _anndata.Container,
    n_clusters: int,
    *,
    key: str = "mmc",
    key_added: str | None = None,
    table_key: str | None = None,
) -> None:
    """Merge or split the stored domains into `n_clusters`, without clustering again.

    Levels are nested: fewer domains are unions of the present ones, and more are parts of them.
    :func:`cluster` with that number may give other domains, since it is not bound in this way.

    Parameters
    ----------
    adata
        An AnnData or SpatialData that :func:`cluster` ran on, with its rows as they were then.
    n_clusters
        The number of domains, from 1 to about twice the number that was first found.
    key
        The `key_added` of that run.
    key_added
        Where to write. By default `key` is replaced; its hierarchy stays, so you can cut back.
    table_key
        The table to use, if `adata` is a SpatialData with several.

    Returns
    -------
    `None`. The same fields are written as by :func:`cluster`. Mass and confidence come from one
    kernel on the embedding, so they are lower than those of the consensus.
    """
    adata = _anndata.table(adata, table_key)
    stored = deepcopy(_anndata.result(adata, key))
    key_added = key if key_added is None else key_added
    _anndata.check_key_added(adata, key_added, _anndata.is_result)
    check_integer("n_clusters", n_clusters, 1)
    params = stored["params"]
    linkage = np.reshape(stored["hierarchy"]["linkage"], (-1, 4))
    if n_clusters > len(linkage) + 1:
        raise ValueError(
            f"The hierarchy in uns[{key!r}] has at most {len(linkage) + 1} domains. "
            f"For {n_clusters}, run mmc.tl.cluster with n_clusters={n_clusters}."
        )
    leaves = np.asarray(stored["hierarchy"]["leaves"], dtype=np.intp)
    if _anndata.codes_of_leaves(adata, key) is None:
        raise ValueError(
            f"The rows or obs[{key!r}] have changed since mmc.tl.cluster ran, so its hierarchy no "
            "longer fits them. Cut before you subset, sort or edit, or run mmc.tl.cluster again."
        )
    X = _anndata.embedding(adata, params["use_rep"])
    sections = _anndata.sections_for(adata, _anndata.placement_of(params))

    layout = lay_out(
        X, sections, _anndata.smoothing_of(_anndata.record_of(adata, params["use_rep"], X)), None
    )
    earlier = stored["chosen"], stored.get("scores")
    found = cut_domains(X, layout, leaves, linkage, n_clusters, params["method"], *earlier)
    _anndata.store(adata, key_added, found, linkage, params)
