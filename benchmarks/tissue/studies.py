"""Measure several sections together, and transfer. Each study writes results/STUDY.csv.

    python benchmarks/tissue/studies.py [STUDY ...] [--only PATTERN] [--jobs N]

`together` needs harmonypy, which is under the GPL and no dependency of mmc.
"""

import pandas as pd
from anndata import AnnData
from runner import Records, main
from scenarios import in_cores, joined, with_only
from sections import TRUTH, read
from sklearn.metrics import roc_auc_score

import mmc
from mmc._anndata.matrices import EMBEDDING

LAYERS = ["L1", "L2", "L3", "L4", "L5", "L6", "WM"]
STUDIES = {
    "one donor": lambda: joined(*map(read, ["151673", "151674", "151675"])),
    "two donors": lambda: joined(read("151673"), read("151510")),
    "upper and lower layers": lambda: joined(
        with_only(read("151673"), LAYERS[:5]), with_only(read("151674"), LAYERS[2:])
    ),
    "one section lacks four layers": lambda: joined(
        read("151673"), with_only(read("151674"), LAYERS[:3])
    ),
    "strong batch effects": lambda: joined(*(read(f"starmap_mpfc_BZ{n}") for n in (5, 9, 14))),
    "serial sections": lambda: joined(*(read(f"merfish_hypothalamus_{n:02}") for n in (4, 9, 19))),
    "cortex cores": lambda: in_cores(read("151673")),
    "hypothalamus cores": lambda: in_cores(read("merfish_hypothalamus_04")),
}
TRANSFERS = [
    "151673 to 151674",
    "151673 to 151510",
    "merfish_hypothalamus_04 to merfish_hypothalamus_09",
    "starmap_mpfc_BZ5 to starmap_mpfc_BZ9",
    "codex_spleen_balbc1_onehot to codex_spleen_balbc2_onehot",
]


def scored(adata: AnnData, method: str) -> Records:
    for seed in range(5):
        mmc.tl.cluster(adata, adata.obs[TRUTH].nunique(), random_state=seed, n_jobs=1)
        obs = adata.obs
        record = {"method": method, "seed": seed, "ari": mmc.metrics.ari(obs[TRUTH], obs["mmc"])}
        layer_5 = obs[obs[TRUTH] == "L5"]
        if len(layer_5):
            # Of each section's layer 5, the least share that lies in the commonest domain.
            shares = pd.crosstab(layer_5["section"], layer_5["mmc"], normalize="index")
            record["layer_5"] = shares[layer_5["mmc"].mode()[0]].min()
        yield record


def together(case: str) -> Records:
    import harmonypy

    adata = STUDIES[case]()
    mmc.pp.spatial_pca(adata, library_key="section", n_jobs=1)
    yield from scored(adata, "mmc")
    mmc.pp.spatial_pca(adata, library_key="section", batch_correction=False, n_jobs=1)
    yield from scored(adata, "no batch correction")
    points = adata.obsm[EMBEDDING].astype(float)
    moved = harmonypy.run_harmony(points, adata.obs, "section", verbose=False).Z_corr
    adata.obsm[EMBEDDING] = moved if moved.shape == points.shape else moved.T
    yield from scored(adata, "Harmony")


def transferred(reference: AnnData, adata: AnnData) -> pd.DataFrame:
    mmc.tl.transfer(adata, reference, key=TRUTH, key_added="new", n_jobs=1)
    return adata.obs.dropna(subset=TRUTH)


def transfer(case: str) -> Records:
    obs = transferred(*map(read, case.split(" to ")))
    yield {"right": (obs["new"].astype(str) == obs[TRUTH].astype(str)).mean()}


def partial(case: str) -> Records:
    """The new section holds only its first classes, its last ones, or one."""
    reference, whole = map(read, case.split(" to "))
    classes = sorted(whole.obs[TRUTH].dropna().unique())
    half, second = len(classes) // 2, whole.obs[TRUTH].value_counts().index[1]
    for part, kept in {"first": classes[:half], "last": classes[half:], "one": [second]}.items():
        obs = transferred(reference, with_only(whole, kept))
        yield {"part": part, "right": (obs["new"].astype(str) == obs[TRUTH].astype(str)).mean()}


def unseen(case: str) -> Records:
    """How well low confidence finds a class that was cut out of the reference."""
    reference, others = read("151673"), [layer for layer in LAYERS if layer != case]
    obs = transferred(with_only(reference, others), read("151674"))
    yield {"auroc": roc_auc_score(obs[TRUTH] == case, -obs["new_confidence"])}


if __name__ == "__main__":
    parts = [*TRANSFERS[:4], "starmap_mpfc_BZ5 to starmap_mpfc_BZ14"]
    main({transfer: TRANSFERS, partial: parts, unseen: ["WM", "L1", "L5"], together: list(STUDIES)})
