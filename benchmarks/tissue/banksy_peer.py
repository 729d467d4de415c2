"""Compute BANKSY's 20 PCs for each section, and print the seconds from counts to labels.

    python benchmarks/tissue/banksy_peer.py [SECTION ...]

It needs pybanksy but not mmc, so it can run in an environment of its own.
"""

import contextlib
import io
import sys
import time
from collections.abc import Iterator

import anndata
import numpy as np
from banksy.embed_banksy import generate_banksy_matrix
from banksy.initialize_banksy import initialize_banksy
from sections import BANKSY_CACHE, BANKSY_LAMBDAS, PATHS, TRUTH, peer_features, read
from sklearn.decomposition import PCA
from sklearn.mixture import GaussianMixture


def embed(section: anndata.AnnData) -> Iterator[tuple[float, np.ndarray, float]]:
    """Yield each lambda, its PCs, and the seconds that they take from the counts."""
    start = time.perf_counter()
    xy = np.asarray(section.obsm["spatial"], float)
    adata = anndata.AnnData(peer_features(section), obsm={"xy": xy})
    quiet = {"plt_edge_hist": False, "plt_nbr_weights": False, "plt_theta": False}
    with contextlib.redirect_stdout(io.StringIO()):
        graphs = initialize_banksy(adata, ("x", "y", "xy"), num_neighbours=18, **quiet)
    shared = time.perf_counter() - start
    for weight in BANKSY_LAMBDAS:
        start = time.perf_counter()
        with contextlib.redirect_stdout(io.StringIO()):
            matrix = generate_banksy_matrix(adata, graphs, [weight], max_m=1, verbose=False)[1]
        components = PCA(20, random_state=0).fit_transform(np.nan_to_num(matrix.X))
        mixture = GaussianMixture(section.obs[TRUTH].nunique(), covariance_type="tied")
        mixture.set_params(random_state=0).fit_predict(components.astype(float))
        yield weight, components, shared + time.perf_counter() - start


if __name__ == "__main__":
    BANKSY_CACHE.mkdir(parents=True, exist_ok=True)
    for name in sys.argv[1:] or PATHS:
        for weight, components, seconds in embed(read(name)):
            print(name, weight, f"{seconds:.2f}", flush=True)
            np.save(BANKSY_CACHE / f"{name}-{weight}.npy", components)
