"""Print the seconds that BANKSY or CellCharter takes from counts to seven domains.

    python benchmarks/tissue/time_peers.py banksy|cellcharter FILE

Both start from 2,000 variable genes, as their tutorials do. A small first run, which is not timed,
loads and compiles what they need. It needs the peers but not mmc.
"""

import logging
import sys
import time

import anndata
import numpy as np
import scanpy

N_GENES, N_DOMAINS = 2000, 7


def variable_genes(section: anndata.AnnData) -> np.ndarray:
    adata = anndata.AnnData(section.X.astype(np.float32))
    scanpy.pp.normalize_total(adata)
    scanpy.pp.log1p(adata)
    if adata.n_vars <= N_GENES:
        return adata.X.toarray()
    scanpy.pp.highly_variable_genes(adata, n_top_genes=N_GENES)
    return adata.X[:, adata.var["highly_variable"].to_numpy()].toarray()


def banksy(section: anndata.AnnData) -> None:
    from banksy_peer import embed
    from sklearn.mixture import GaussianMixture

    (components,) = embed(variable_genes(section), section.obsm["spatial"], [0.8])
    mixture = GaussianMixture(N_DOMAINS, covariance_type="tied", random_state=0)
    mixture.fit_predict(components.astype(float))


def cellcharter(section: anndata.AnnData) -> None:
    from cellcharter_peer import labels, neighbourhoods

    labels(neighbourhoods(variable_genes(section), section.obsm["spatial"]), N_DOMAINS, 0)


if __name__ == "__main__":
    logging.disable(logging.INFO)
    work = {"banksy": banksy, "cellcharter": cellcharter}[sys.argv[1]]
    section, times = anndata.read_h5ad(sys.argv[2]), []
    work(section[:1000].copy())
    while len(times) < 3 and sum(times) < 15:
        start = time.perf_counter()
        work(section)
        times.append(time.perf_counter() - start)
    print(np.median(times))
