"""`mmc.tl.cut`: another level of a stored hierarchy."""

from copy import deepcopy

import numpy as np

from mmc import _fields
from mmc._space import sections_for
from mmc.core._hierarchy import cut_linkage
from mmc.core._input import check_integer
from mmc.core._parallel import single_threaded_blas
from mmc.tl._domains import Domains
from mmc.tl._levels import mass_and_confidence
from mmc.tl._store import largest_first, store


def cut(
    adata: _fields.Container,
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
    adata = _fields.table(adata, table_key)
    stored = deepcopy(_fields.result(adata, key))
    key_added = key if key_added is None else key_added
    _fields.check_key_added(adata, key_added, _fields.is_result)
    check_integer("n_clusters", n_clusters, 1)
    params = stored["params"]
    linkage = np.reshape(stored["hierarchy"]["linkage"], (-1, 4))
    if n_clusters > len(linkage) + 1:
        raise ValueError(
            f"The hierarchy in uns[{key!r}] has at most {len(linkage) + 1} domains. "
            f"For {n_clusters}, run mmc.tl.cluster with n_clusters={n_clusters}."
        )
    leaves = np.asarray(stored["hierarchy"]["leaves"], dtype=np.intp)
    if _fields.codes_of_leaves(adata, key) is None:
        raise ValueError(
            f"The rows or obs[{key!r}] have changed since mmc.tl.cluster ran, so its hierarchy no "
            "longer fits them. Cut before you subset, sort or edit, or run mmc.tl.cluster again."
        )
    X = _fields.embedding(adata, params["use_rep"])
    sections = sections_for(adata, params)

    domain_of_leaf = cut_linkage(linkage, n_clusters)
    with single_threaded_blas():
        mass, sure = mass_and_confidence(
            X, sections, domain_of_leaf[leaves], params["method"], None
        )
    found = Domains(leaves, domain_of_leaf, mass, sure, stored["chosen"], stored.get("scores"))
    store(adata, key_added, largest_first(found), linkage, params)
