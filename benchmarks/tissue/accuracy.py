"""Measure accuracy on the labelled sections. Each study writes results/STUDY.csv.

    python benchmarks/tissue/accuracy.py [STUDY ...]

`banksy` reads what banksy_peer.py has cached. tables.py turns the results into tables.
"""

import sys
from collections.abc import Iterator
from functools import cache, partial
from itertools import combinations, product
from typing import Any

import anndata
import numpy as np
import pandas as pd
from sections import BANKSY_CACHE, BANKSY_LAMBDAS, PATHS, RESULTS, TRUTH, read

import mmc
from mmc._anndata import EMBEDDING, read_sections
from mmc._runtime.parallel import single_threaded_blas
from mmc._tissue.domains.find import by_consensus
from mmc._tissue.domains.recipe import Recipe
from mmc._tissue.domains.vote import find_voters, vote
from mmc.benchmark._methods import BUILT_IN
from mmc.core._steps import TooFewComponentsError
from mmc.metrics import ari, f1
from mmc.metrics._scores import match_by_f1

SEEDS = range(5)
ABLATION_SEEDS = range(3)
ABLATIONS = {
    "the default": Recipe(),
    "one kernel in place of 36": Recipe(n_kernels=1, psis=(16,)),
    "no over-clustering or merging": Recipe(overclustering=(1,)),
    "merging without whitening": Recipe(whiten=False),
    "merging without borders": Recipe(weigh_border=False),
    "no square root of the radius": Recipe(radial_power=1),
    "all spots drawn equally often": Recipe(outlying_share=0),
    "no vote of neighbours": Recipe(vote=False),
}
Records = Iterator[dict[str, Any]]


@cache
def embedded(name: str) -> anndata.AnnData:
    adata = read(name)
    mmc.pp.spatial_pca(adata, use_rep=None if adata.n_vars else "X_pca")
    return adata


def voted(adata: anndata.AnnData, labels: Any) -> np.ndarray:
    """Give another method's labels the vote of neighbours that ours get."""
    voters = find_voters(read_sections(adata, "spatial", None), adata.n_obs, None)
    return vote(np.asarray(labels, np.int32), voters, np.zeros(max(labels) + 1, np.int32))


def methods() -> Records:
    yield from mmc.benchmark.run(PATHS, seeds=SEEDS).to_dict("records")


def voted_baselines() -> Records:
    for name, method, seed in product(PATHS, ("kmeans", "gmm", "leiden"), SEEDS):
        adata = embedded(name)
        labels = voted(adata, BUILT_IN[method](adata, adata.obs[TRUTH].nunique(), seed))
        score = ari(adata.obs[TRUTH], labels)
        yield {"section": name, "method": f"{method} + vote", "seed": seed, "ari": score}


def banksy() -> Records:
    for name, weight in product(PATHS, BANKSY_LAMBDAS):
        adata = read(name)
        adata.obsm[EMBEDDING] = np.load(BANKSY_CACHE / f"{name}-{weight}.npy")
        for seed in SEEDS:
            labels = voted(adata, BUILT_IN["gmm"](adata, adata.obs[TRUTH].nunique(), seed))
            score = ari(adata.obs[TRUTH], labels)
            yield {"section": name, "method": f"BANKSY {weight}", "seed": seed, "ari": score}


def reliability() -> Records:
    """Agreement between seeds, and how often spots are wrong in each quarter of confidence."""
    for name in PATHS:
        adata = embedded(name)
        known = adata.obs[TRUTH].notna().to_numpy()
        runs, errors = [], []
        for seed in SEEDS:
            mmc.tl.cluster(adata, adata.obs[TRUTH].nunique(), random_state=seed)
            runs.append(adata.obs["mmc"].to_numpy())
            obs = adata.obs[known]
            table = pd.crosstab(obs[TRUTH], obs["mmc"])
            classes, domains, _ = match_by_f1(table.to_numpy())
            meaning = dict(zip(table.columns[domains], table.index[classes], strict=True))
            wrong = obs["mmc"].astype(str).map(meaning) != obs[TRUTH].astype(str)
            quarter = pd.qcut(obs["mmc_confidence"].rank(method="first"), 4, labels=False)
            errors.append(wrong.groupby(quarter).mean())
        agreement = np.mean([ari(*pair) for pair in combinations(runs, 2)])
        quarters = {f"wrong_{i + 1}": share for i, share in enumerate(np.mean(errors, axis=0))}
        yield {"section": name, "agreement": agreement, **quarters}


def number() -> Records:
    for name, seed in product(PATHS, SEEDS):
        adata = embedded(name)
        mmc.tl.cluster(adata, random_state=seed)
        obs = adata.obs
        counts = {"true": obs[TRUTH].nunique(), "chosen": obs["mmc"].nunique()}
        yield {"section": name, "seed": seed, **counts, "ari": ari(obs[TRUTH], obs["mmc"])}


def ablation() -> Records:
    for name, (change, recipe), seed in product(PATHS, ABLATIONS.items(), ABLATION_SEEDS):
        adata = embedded(name)
        truth, sections = adata.obs[TRUTH], read_sections(adata, "spatial", None)
        rng = np.random.default_rng(seed)
        with single_threaded_blas():
            found = by_consensus(
                adata.obsm[EMBEDDING], sections, truth.nunique(), recipe, rng, None
            )
        yield {"section": name, "method": change, "seed": seed, "ari": ari(truth, found.labels)}


def combined() -> Records:
    """Three sections at once, and one section tiled 4 by 4 with gaps of 5% of its width."""
    join = partial(anndata.concat, index_unique="-")
    joint = join([read(name) for name in ("151673", "151674", "151675")], label="section")
    mmc.pp.spatial_pca(joint, library_key="section")
    tiled = join([read("151673")] * 16)
    positions = read("151673").obsm["spatial"]
    shifts = 1.05 * np.ptp(positions, axis=0) * np.array(list(product(range(4), repeat=2)))
    tiled.obsm["spatial"] = np.vstack([positions + shift for shift in shifts])
    mmc.pp.spatial_pca(tiled)
    for (name, adata), seed in product({"joint": joint, "tiled": tiled}.items(), SEEDS):
        mmc.tl.cluster(adata, 7, random_state=seed)
        yield {"section": name, "seed": seed, "ari": ari(adata.obs[TRUTH], adata.obs["mmc"])}


def protocol() -> Records:
    """The paper's grid on 151507: plain Algorithm 1 on the min-max scaled embedding."""
    adata = embedded("151507")
    psis, taus = (2, 4, 6, 8, 16, 24, 32, 64, 128, 256), np.arange(1, 20) / 20
    for psi, tau, seed in product(psis, taus, SEEDS):
        model = mmc.core.MMC(7, psi=psi, tau=tau, random_state=seed)
        try:
            score = f1(adata.obs[TRUTH], model.fit_predict(adata.obsm[EMBEDDING]))
        except TooFewComponentsError:
            continue
        yield {"psi": psi, "tau": tau, "seed": seed, "f1": score}


STUDIES = [methods, voted_baselines, banksy, reliability, number, ablation, combined, protocol]

if __name__ == "__main__":
    mmc.settings.progress = False
    by_name = {study.__name__: study for study in STUDIES}
    for chosen in sys.argv[1:] or by_name:
        pd.DataFrame(by_name[chosen]()).round(4).to_csv(RESULTS / f"{chosen}.csv", index=False)
