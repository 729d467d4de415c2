"""The built-in methods. All of them cluster the same embedding."""

import random
from collections.abc import Callable
from functools import partial
from typing import Literal

import igraph
import numpy as np
from anndata import AnnData
from numpy.typing import ArrayLike
from sklearn.cluster import KMeans
from sklearn.mixture import GaussianMixture
from sklearn.neighbors import kneighbors_graph

from mmc import tl
from mmc._anndata.matrices import EMBEDDING

# Takes a section without its truth, the number of domains and a seed; returns the labels.
Method = Callable[[AnnData, int, int], ArrayLike]

_N_NEIGHBOURS = 15
_RESOLUTIONS = (1e-3, 10.0)
_MAX_BISECTIONS = 12


def _mmc_cluster(
    adata: AnnData, n_clusters: int, seed: int, method: Literal["mmc", "dmc"]
) -> ArrayLike:
    tl.cluster(adata, n_clusters, use_rep=EMBEDDING, method=method, random_state=seed)
    return adata.obs["mmc"]


def _kmeans(adata: AnnData, n_clusters: int, seed: int) -> ArrayLike:
    return KMeans(n_clusters, n_init=10, random_state=seed).fit_predict(adata.obsm[EMBEDDING])


def _gmm(adata: AnnData, n_clusters: int, seed: int) -> ArrayLike:
    # One covariance for all components is mclust's EEE, the model that this field uses.
    model = GaussianMixture(n_clusters, covariance_type="tied", n_init=3, random_state=seed)
    return model.fit_predict(adata.obsm[EMBEDDING].astype(np.float64))


def _leiden(adata: AnnData, n_clusters: int, seed: int) -> ArrayLike:
    """Bisect the resolution for `n_clusters`, and settle for the nearest number found."""
    links = kneighbors_graph(adata.obsm[EMBEDDING], min(_N_NEIGHBOURS, adata.n_obs - 1))
    graph = igraph.Graph(adata.n_obs, np.transpose(links.nonzero()).tolist()).simplify()
    low, high = _RESOLUTIONS
    tried = []
    igraph.set_random_number_generator(random.Random(seed))
    try:
        for _ in range(_MAX_BISECTIONS):
            resolution = np.sqrt(low * high)
            tried.append(graph.community_leiden("modularity", resolution=resolution))
            if len(tried[-1]) == n_clusters:
                break
            low, high = (resolution, high) if len(tried[-1]) < n_clusters else (low, resolution)
    finally:
        igraph.set_random_number_generator(random)
    return min(tried, key=lambda found: abs(len(found) - n_clusters)).membership


BUILT_IN: dict[str, Method] = {
    "mmc": partial(_mmc_cluster, method="mmc"),
    "dmc": partial(_mmc_cluster, method="dmc"),
    "kmeans": _kmeans,
    "gmm": _gmm,
    "leiden": _leiden,
}
