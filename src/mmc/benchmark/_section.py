"""One labelled section, prepared once for every method and seed."""

from time import perf_counter
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from numpy.typing import ArrayLike

from mmc import metrics, pp
from mmc._anndata.columns import column, in_memory
from mmc._anndata.containers import copy_of
from mmc._anndata.matrices import EMBEDDING, stand_in_for_genes
from mmc._anndata.positions import coordinates
from mmc._anndata.rows import select_rows
from mmc._tissue.space import Section
from mmc.benchmark._methods import BUILT_IN, Method

_N_NEIGHBOURS = 6


class LabelledSection:
    """Keeps the truth to itself: methods get a copy of the section without it."""

    def __init__(self, adata: AnnData, truth: str, spatial_key: str) -> None:
        adata = select_rows(adata, "auto").of(adata)
        self._truth = column(adata, truth).remove_unused_categories()
        self._n_clusters = len(self._truth.categories)
        if self._n_clusters < 2:
            raise ValueError(f"obs[{truth!r}] needs two or more true domains to score against.")
        positions = coordinates(adata, spatial_key)
        spots = np.arange(adata.n_obs)
        self._neighbours = Section(spots, positions).nearest(spots, _N_NEIGHBOURS + 1)[:, 1:]
        self.blind = copy_of(adata)
        self.blind.obsm["spatial"] = positions.copy()
        self.blind.obs = in_memory(self.blind.obs).drop(columns=truth)
        self.blind.uns.pop(f"{truth}_colors", None)

    def embed(self, layer: str | None) -> float:
        """Compute the embedding that all methods share, and return the seconds that it took."""
        use_rep = stand_in_for_genes(self.blind, layer)
        start = perf_counter()
        pp.spatial_pca(self.blind, layer=layer, use_rep=use_rep, key_added=EMBEDDING)
        return perf_counter() - start

    def run(self, method: Method, seed: int) -> dict[str, Any]:
        """Time and score a method on a fresh copy, which it is free to change."""
        if method in BUILT_IN.values():
            adata = AnnData(obsm={key: self.blind.obsm[key] for key in [EMBEDDING, "spatial"]})
            adata.uns[EMBEDDING] = self.blind.uns[EMBEDDING]
        else:
            adata = copy_of(self.blind)
        start = perf_counter()
        labels = method(adata, self._n_clusters, seed)
        return {"seconds": perf_counter() - start, **self.score(labels)}

    def score(self, labels: ArrayLike) -> dict[str, Any]:
        """Score labels against the truth and against their neighbours in space."""
        scores = {
            score.__name__: score(self._truth, labels)
            for score in [metrics.ari, metrics.f1, metrics.ami]
        }
        codes, found = pd.factorize(pd.Series(labels))
        coherence = np.mean(codes[self._neighbours] == codes[:, None])
        return {**scores, "coherence": coherence, "n_clusters": len(found)}
