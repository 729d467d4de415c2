"""Label each section with CellCharter, from PCs, and print the seconds that one seed takes.

    python benchmarks/tissue/cellcharter_peer.py [SECTION ...]

It needs cellcharter but not mmc, so it can run in an environment of its own.
"""

import logging
import sys
import time

import anndata
import cellcharter
import numpy as np
import squidpy
from sections import CELLCHARTER_CACHE, PATHS, SEEDS, TRUTH, peer_features, read
from sklearn.decomposition import PCA


def neighbourhoods(section: anndata.AnnData) -> anndata.AnnData:
    """Follow its tutorial, with 10 PCs in place of scVI's 10 dimensions, which need training."""
    components = PCA(10, random_state=0).fit_transform(peer_features(section))
    xy = np.asarray(section.obsm["spatial"], float)
    adata = anndata.AnnData(obsm={"spatial": xy, "X_pca": components.astype(np.float32)})
    squidpy.gr.spatial_neighbors(adata, coord_type="generic", delaunay=True)
    cellcharter.gr.remove_long_links(adata)
    cellcharter.gr.aggregate_neighbors(adata, n_layers=3, use_rep="X_pca")
    return adata


def labels(adata: anndata.AnnData, n_clusters: int, seed: int) -> np.ndarray:
    quiet = {"accelerator": "cpu", "enable_progress_bar": False}
    model = cellcharter.tl.Cluster(n_clusters, random_state=seed, trainer_params=quiet)
    model.fit(adata, use_rep="X_cellcharter")
    return np.asarray(model.predict(adata, use_rep="X_cellcharter"), dtype=int)


if __name__ == "__main__":
    logging.disable(logging.INFO)
    CELLCHARTER_CACHE.mkdir(parents=True, exist_ok=True)
    for name in sys.argv[1:] or PATHS:
        section, start = read(name), time.perf_counter()
        adata, middle = neighbourhoods(section), time.perf_counter()
        found = [labels(adata, section.obs[TRUTH].nunique(), seed) for seed in SEEDS]
        seconds = middle - start + (time.perf_counter() - middle) / len(SEEDS)
        print(name, f"{seconds:.2f}", flush=True)
        np.save(CELLCHARTER_CACHE / f"{name}.npy", found)
