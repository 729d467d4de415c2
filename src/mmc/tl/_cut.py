"""`mmc.tl.cut`: another level of a stored hierarchy."""

from mmc._anndata.containers import Container, table_of
from mmc._anndata.embeddings import stored_representation
from mmc._anndata.hierarchy import has_user_chosen_order, read_hierarchy, store_level
from mmc._anndata.stored import check_key_added, is_result_record
from mmc._runtime.checks import check_integer
from mmc._tissue.domains.layout import make_layout
from mmc._tissue.domains.levels import cut_level, measure_merged_domains, measure_with_new_kernel


def cut(
    adata: Container,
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
        An AnnData or SpatialData that :func:`cluster` ran on. It may since have been subset or
        sorted; `n_clusters` then still counts the domains of the whole.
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
    `None`. The same fields are written as by :func:`cluster`. A domain that stays whole keeps its
    colour. Once any has a name of yours it keeps that too, and new ones are called like ``"A+B"``
    and ``"A,0"``; until then all are numbered by size. Cutting back restores the earlier result.
    Where a first domain is split, mass and confidence come from one kernel on the embedding, so
    they are lower than those that :func:`cluster` gave.

    Examples
    --------
    >>> adata = mmc.datasets.simulated_cortex()
    >>> mmc.pp.spatial_pca(adata)
    >>> mmc.tl.cluster(adata, 4)
    >>> mmc.tl.cut(adata, 2, key_added="coarse")
    >>> adata.obs["coarse"].nunique()
    2
    """
    adata = table_of(adata, table_key, key_added)
    tree = read_hierarchy(adata, key)
    key_added = key if key_added is None else key_added
    check_key_added(adata, key_added, is_result_record)
    check_integer("n_clusters", n_clusters, 1)
    if n_clusters > len(tree.linkage) + 1:
        raise ValueError(
            f"The hierarchy in uns[{key!r}] has at most {len(tree.linkage) + 1} domains. "
            f"For {n_clusters}, run mmc.tl.cluster with n_clusters={n_clusters}."
        )
    params = tree.record["params"]
    tissue, tiles = tree.tissue_and_tiles(adata, needs_positions=True)

    level = cut_level(tree.linkage, n_clusters, tree.levels, tree.all_leaves)
    domain_of_leaf, leaves = level.domain_of_leaf, tree.leaves
    measured = measure_merged_domains(tree.first, domain_of_leaf, leaves, tiles)
    if measured is None:
        embedding = stored_representation(tissue.spots, params["use_rep"])
        X, method = embedding.values, params["method"]
        layout = make_layout(X, tiles, embedding.smoothing)
        measured = measure_with_new_kernel(X, layout, domain_of_leaf, leaves, method)
    # New domains are numbered by size, whatever order the old numbers were put in.
    is_ordered = has_user_chosen_order(adata, key) and not level.is_numbered(tree.all_leaves)
    store_level(adata, key_added, tree, level, measured, tree.linkage, is_ordered)
