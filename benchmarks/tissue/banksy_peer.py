"""Compute BANKSY's 20 PCs for each section, and print the seconds from counts to labels.

    python benchmarks/tissue/banksy_peer.py [SECTION ...]

It needs pybanksy but not mmc, so it can run in an environment of its own.
"""

import contextlib
import io
import sys
import time

import anndata
import numpy as np
from banksy.embed_banksy import generate_banksy_matrix
from banksy.initialize_banksy import initialize_banksy
from scipy import sparse
from sections import BANKSY_CACHE, BANKSY_LAMBDAS, PATHS, TRUTH, read
from sklearn.decomposition import PCA
from sklearn.mixture import GaussianMixture

MOST_GENES = 5000


def features(section: anndata.AnnData) -> np.ndarray:
    """Counts over depth, as BANKSY takes them, or the PCs of a section without genes."""
    if not section.n_vars:
        return np.asarray(section.obsm["X_pca"])
    counts = sparse.csr_array(section.X).toarray()
    depths = np.maximum(counts.sum(axis=1, keepdims=True), 1)
    values = counts / depths * np.median(depths)
    values = values[:, values.std(axis=0) > 0]
    return values[:, np.argsort(-values.var(axis=0))[:MOST_GENES]].astype(np.float32)


def embed(section: anndata.AnnData, weight: float) -> np.ndarray:
    adata = anndata.AnnData(features(section), obsm={"xy": section.obsm["spatial"].astype(float)})
    with contextlib.redirect_stdout(io.StringIO()):
        graphs = initialize_banksy(
            adata,
            ("x", "y", "xy"),
            num_neighbours=18,
            plt_edge_hist=False,
            plt_nbr_weights=False,
            plt_theta=False,
        )
        matrix = generate_banksy_matrix(adata, graphs, [weight], max_m=1, verbose=False)[1]
    return PCA(20, random_state=0).fit_transform(np.nan_to_num(matrix.X))


if __name__ == "__main__":
    BANKSY_CACHE.mkdir(parents=True, exist_ok=True)
    for name in sys.argv[1:] or PATHS:
        section = read(name)
        for weight in BANKSY_LAMBDAS:
            start = time.perf_counter()
            components = embed(section, weight)
            mixture = GaussianMixture(section.obs[TRUTH].nunique(), covariance_type="tied")
            mixture.set_params(random_state=0).fit_predict(components.astype(float))
            print(name, weight, f"{time.perf_counter() - start:.2f}", flush=True)
            np.save(BANKSY_CACHE / f"{name}-{weight}.npy", components)
