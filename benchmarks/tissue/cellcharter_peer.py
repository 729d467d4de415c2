"""Label each section with CellCharter, from PCs.

    python benchmarks/tissue/cellcharter_peer.py [SECTION ...]

It needs cellcharter but not mmc, so it can run in an environment of its own.
"""

import logging
import sys

import anndata
import cellcharter
import numpy as np
import squidpy
from sections import CELLCHARTER_CACHE, PATHS, SEEDS, TRUTH, peer_features, read
from sklearn.decomposition import PCA


def neighbourhoods(features: np.ndarray, xy: np.ndarray) -> anndata.AnnData:
    """Follow its tutorial, with 10 PCs in place of scVI's 10 dimensions, which need training."""
    components = PCA(10, random_state=0).fit_transform(features)
    xy = np.asarray(xy, float)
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
        section = read(name)
        adata = neighbourhoods(peer_features(section), section.obsm["spatial"])
        found = [labels(adata, section.obs[TRUTH].nunique(), seed) for seed in SEEDS]
        np.save(CELLCHARTER_CACHE / f"{name}.npy", found)
