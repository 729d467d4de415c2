"""Measure the inputs that a mean would hide. This writes results/hard.csv.

python benchmarks/tissue/hard_cases.py [--only PATTERN] [--jobs N]
"""

from collections.abc import Callable
from functools import partial

import anndata
import numpy as np
import pandas as pd
from runner import Records, main
from scenarios import is_gland, is_islet, joined, tiled, with_shallow_patch
from sections import DATA, PATHS, SEEDS, TRUTH, group_of, read
from sklearn.metrics import normalized_mutual_info_score

import mmc

TUMOURS = [f"her2st_{name}" for name in ("A1", "B1", "C1", "D1", "E1", "F1", "G2", "H1")]
PANCREAS = DATA / "slides" / "xenium_human_pancreas_left.h5ad"
HEARTS = [f"st_embryonic_heart_{number}" for number in (4, 5, 6, 8)]


def runs(adata: anndata.AnnData, n_clusters: int | None, **options: bool | str) -> list[pd.Series]:
    library_key = "section" if "section" in adata.obs else None
    mmc.pp.spatial_pca(adata, library_key=library_key, n_jobs=1, **options)
    found = []
    for seed in SEEDS:
        mmc.tl.cluster(adata, n_clusters, random_state=seed, n_jobs=1)
        found.append(adata.obs["mmc"])
    return found


def scored(adata: anndata.AnnData) -> np.ndarray:
    truth = adata.obs[TRUTH]
    return np.array([mmc.metrics.ari(truth, labels) for labels in runs(adata, truth.nunique())])


def islets(n_clusters: int | None) -> list[float]:
    adata = anndata.read_h5ad(PANCREAS)
    truth = is_islet(adata)
    tables = (pd.crosstab(labels, truth) for labels in runs(adata, n_clusters))
    return [(2 * table[True] / (table.sum(axis=1) + truth.sum())).max() for table in tables]


def glands(bandwidth: str) -> list[float]:
    """Return the F1 of the domains that are mostly gland, taken as one."""
    adata = anndata.read_h5ad(PANCREAS)
    truth = is_gland(adata)
    tables = (pd.crosstab(labels, truth) for labels in runs(adata, 9, bandwidth=bandwidth))
    found = (table[table[True] > table[False]].sum() for table in tables)
    return [2 * counts[True] / (counts.sum() + truth.sum()) for counts in found]


def cohort(names: list[str], **options: bool) -> list[float]:
    adata = joined(*map(read, names))
    truth = adata.obs[TRUTH].dropna()
    found = runs(adata, truth.nunique(), **options)
    return [normalized_mutual_info_score(truth, labels[truth.index]) for labels in found]


def shallow_patch() -> np.ndarray:
    sections = [read(name) for name in PATHS if group_of(name) == "DLPFC, counts"]
    return np.mean([scored(s) - scored(with_shallow_patch(s)) for s in sections], axis=0)


def two_orders() -> list[float]:
    parts = {name: read(name) for name in ("151673", "151674", "151675")}
    studies = (
        anndata.concat(order, label="section", index_unique="-")
        for order in (parts, dict(reversed(parts.items())))
    )
    pairs = zip(*(runs(study, 7) for study in studies), strict=True)
    return [mmc.metrics.ari(one, other[one.index]) for one, other in pairs]


def many_slides() -> np.ndarray:
    return scored(joined(*[tiled(read("merfish_hypothalamus_19"), 4)] * 40))


CASES: dict[str, Callable[[], list[float] | np.ndarray]] = {
    "MERFISH 19 as 40 slides that each tile it 4 x 4, ARI": many_slides,
    "glands among 9 domains, F1": partial(glands, "auto"),
    "the same at the fine scale, F1": partial(glands, "fine"),
    "the same at the coarse scale, F1": partial(glands, "coarse"),
    "islets among 12 domains, best F1": partial(islets, 12),
    "islets at the chosen number, best F1": partial(islets, None),
    "eight breast tumours together, NMI": partial(cohort, TUMOURS),
    "the same with no batch correction, NMI": partial(cohort, TUMOURS, batch_correction=False),
    "four embryonic hearts together, NMI": partial(cohort, HEARTS),
    "loss of ARI from a shallow patch, DLPFC with counts": shallow_patch,
    "ARI between two orders of three DLPFC sections": two_orders,
}


def hard(case: str) -> Records:
    yield from ({"seed": seed, "score": score} for seed, score in enumerate(CASES[case]()))


if __name__ == "__main__":
    main({hard: list(CASES)})
