"""Harder inputs made from labelled sections. Each keeps its true labels."""

from itertools import product

import numpy as np
import pandas as pd
from anndata import AnnData, concat
from scipy import sparse
from scipy.spatial import KDTree

TRUTH = "ground_truth"
EPITHELIUM = ["CAPN8", "EPCAM", "ERBB2", "FOXA1", "GPX2", "KRT7", "KRT8", "TFF2", "TM4SF4"]
STROMA = [
    *("ACTA2", "C7", "FBLN1", "LUM", "PDGFRA", "POSTN", "SFRP2", "SFRP4", "THBS2", "VCAN"),
    *("CD68", "PECAM1", "PTPRC", "TRAC"),
]


def _repeated(adata: AnnData, source: np.ndarray, X: sparse.csr_matrix, xy: np.ndarray) -> AnnData:
    made = AnnData(X, var=adata.var[[]], obsm={"spatial": xy})
    if TRUTH in adata.obs:
        made.obs[TRUTH] = pd.Categorical(adata.obs[TRUTH].to_numpy()[source])
    return made


def in_bins(adata: AnnData, n_bins: int) -> AnnData:
    """Deal each spot's molecules out at random to bins on a sunflower spiral that covers it."""
    counts, xy = sparse.coo_matrix(adata.X), np.asarray(adata.obsm["spatial"], float)
    entry = np.repeat(np.arange(counts.nnz), np.rint(counts.data).astype(int))
    bins = counts.row[entry] * n_bins + np.random.default_rng(0).integers(n_bins, size=len(entry))
    shape = (adata.n_obs * n_bins, adata.n_vars)
    X = sparse.coo_matrix((np.ones(len(entry), np.float32), (bins, counts.col[entry])), shape)
    step = np.arange(n_bins) + 0.5
    spiral = np.sqrt(step / n_bins) * np.exp(1j * np.pi * (3 - 5**0.5) * step)
    spiral *= 0.52 * np.median(KDTree(xy).query(xy, 2)[0][:, 1])
    source = np.repeat(np.arange(adata.n_obs), n_bins)
    offsets = np.tile(np.column_stack([spiral.real, spiral.imag]), (adata.n_obs, 1))
    return _repeated(adata, source, X.tocsr(), xy[source] + offsets)


def tiled(adata: AnnData, n_a_side: int) -> AnnData:
    """Repeat a section on a square grid, with gaps of 5% of its width."""
    xy = np.asarray(adata.obsm["spatial"], float)
    shifts = 1.05 * np.ptp(xy, axis=0) * list(product(range(n_a_side), repeat=2))
    source = np.tile(np.arange(adata.n_obs), len(shifts))
    X = sparse.csr_matrix(adata.X)[source]
    return _repeated(adata, source, X, xy[source] + np.repeat(shifts, adata.n_obs, axis=0))


def with_small_domain(adata: AnnData, share: float, seed: int) -> AnnData:
    """Add a round domain, "small", in which 15 genes gain twice the mean count."""
    rng, xy = np.random.default_rng(seed), adata.obsm["spatial"]
    inside = np.linalg.norm(xy - rng.choice(xy), axis=1).argsort()[: round(share * len(xy))]
    rows, genes = np.meshgrid(inside, rng.choice(adata.n_vars, 15, replace=False))
    extra = rng.poisson(2 * adata.X[:1000].mean(), rows.size).astype(np.float32)
    X = adata.X + sparse.csr_matrix((extra, (rows.ravel(), genes.ravel())), adata.shape)
    made = _repeated(adata, np.arange(len(xy)), X, xy)
    made.obs[TRUTH] = made.obs[TRUTH].cat.add_categories("small")
    made.obs.iloc[inside, 0] = "small"
    return made


def joined(*sections: AnnData) -> AnnData:
    """Concatenate on the shared genes, with the column "section"."""
    return concat(sections, label="section", index_unique="-")


def with_only(adata: AnnData, classes: list[str]) -> AnnData:
    return adata[adata.obs[TRUTH].isin(classes).to_numpy()].copy()


def in_cores(adata: AnnData) -> AnnData:
    """Keep the discs that fill a 4 by 4 grid and have over 30 spots, each as a section."""
    xy = np.asarray(adata.obsm["spatial"], float)
    xy = xy - xy.min(axis=0)
    square, within = np.divmod(xy / (1.001 * xy.max() / 4), 1)
    core = pd.Series(square @ [4, 1]).astype(int)[np.hypot(*(within - 0.5).T) < 0.5]
    core = core[core.map(core.value_counts()) > 30]
    cores = adata[core.index.to_numpy()].copy()
    cores.obs["section"] = pd.Categorical(core.astype(str))
    return cores


def with_shallow_patch(adata: AnnData) -> AnnData:
    """Keep a fifth of the molecules in a disc, as under a bubble."""
    xy, counts = np.asarray(adata.obsm["spatial"], float), sparse.coo_matrix(adata.X)
    is_inside = np.hypot(*((xy - xy.min(axis=0)) / np.ptp(xy, axis=0) - (0.35, 0.5)).T) < 0.2
    chances = np.where(is_inside[counts.row], 0.2, 1)
    counts.data = np.random.default_rng(0).binomial(np.rint(counts.data).astype(int), chances)
    return _repeated(adata, np.arange(adata.n_obs), counts.tocsr().astype(np.float32), xy)


def is_islet(pancreas: AnnData) -> np.ndarray:
    """Mark cells of whose 8 nearest half have a quarter of their counts in hormone genes."""
    hormones = pancreas.var_names.isin(["INS", "GCG", "SST", "PPY", "CHGA"])
    return _is_majority_around(pancreas, pancreas.X @ (hormones - 0.25) > 0)


def is_gland(slide: AnnData) -> np.ndarray:
    """Mark cells of whose 8 nearest half have 3 or more epithelial counts, and fewer stromal."""
    epithelial, stromal = (
        slide.X @ slide.var_names.isin(genes).astype(float) for genes in (EPITHELIUM, STROMA)
    )
    return _is_majority_around(slide, (epithelial >= 3) & (epithelial > stromal))


def _is_majority_around(slide: AnnData, is_marked: np.ndarray) -> np.ndarray:
    xy = slide.obsm["spatial"]
    return is_marked[KDTree(xy).query(xy, 8)[1]].sum(axis=1) >= 4
