import anndata as ad
import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist
from sklearn.metrics import adjusted_rand_score

import mmc


@pytest.fixture
def cortex():
    return mmc.datasets.simulated_cortex(900, 200)


def test_every_built_in_method_finds_layers(cortex):
    results = mmc.benchmark.run({"cortex": cortex}, seeds=[0])
    assert list(results["method"]) == ["mmc", "dmc", "kmeans", "gmm", "leiden"]
    assert results["error"].isna().all()
    assert (results["n_clusters"] == 7).all()
    assert (results["ari"] > 0.25).all()  # chance is 0; Leiden also cuts across the layers
    assert (results[["seconds", "embedding_seconds"]] > 0).all(axis=None)
    assert list(cortex.obsm) == ["spatial"]

    mmc.pp.spatial_pca(cortex)
    mmc.tl.cluster(cortex, 7)
    assert results["ari"][0] == adjusted_rand_score(cortex.obs["ground_truth"], cortex.obs["mmc"])


def test_seeds_repeat(cortex):
    results = mmc.benchmark.run([cortex], methods=["kmeans", "gmm", "leiden"], seeds=[3, 3])
    assert (results.groupby("method")["ami"].nunique() == 1).all()


def test_a_function_gets_a_fresh_section_without_truth(cortex):
    calls = []

    def vandal(adata, n_clusters, seed):
        calls.append((list(adata.obs), list(adata.uns), adata.X.sum(), n_clusters, seed))
        adata.X.data[:] = 0
        return adata.obsm["X_spatialpca"][:, 0] > 0

    cortex.uns["ground_truth_colors"] = ["red"] * 7
    results = mmc.benchmark.run([cortex], methods=[vandal], seeds=[4, 5])
    assert list(results["method"]) == ["vandal"] * 2
    for (obs, uns, *rest), seed in zip(calls, [4, 5], strict=True):
        assert not any("ground_truth" in key for key in obs + uns)
        assert rest == [cortex.X.sum(), 7, seed]
    assert cortex.X.sum() > 0


def test_a_column_is_scored_once(cortex):
    cortex.obs["theirs"] = labels = np.random.default_rng(0).integers(3, size=900)
    results = mmc.benchmark.run([cortex], methods={"other tool": "theirs"})
    (row,) = results.itertuples()
    nearest = cdist(cortex.obsm["spatial"], cortex.obsm["spatial"]).argsort()[:, 1:7]
    assert row.coherence == pytest.approx(np.mean(labels[nearest] == labels[:, None]))
    assert row.f1 == mmc.metrics.f1(cortex.obs["ground_truth"], labels)
    assert (row.section, row.method, row.n_clusters) == ("0", "other tool", 3)
    assert pd.isna(row.seed)


def test_a_failing_method_spares_the_others(cortex):
    with pytest.warns(UserWarning, match="short failed on 0"):
        results = mmc.benchmark.run(
            [cortex], methods={"short": lambda *_: [0, 1], "kmeans": "kmeans"}, seeds=[0]
        )
    assert list(results["ari"].isna()) == [True, False]
    assert "900 rows" in results["error"][0]


def test_a_real_section_with_no_genes(data_dir):
    path = data_dir / "dlpfc" / "151671.h5ad"
    (row,) = mmc.benchmark.run([path], methods=["kmeans"], seeds=[0]).itertuples()
    assert row.section == "151671"
    assert row.n_clusters == ad.read_h5ad(path).obs["ground_truth"].nunique()
    assert row.ari > 0.2


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"methods": ["kmean"]}, KeyError, "neither a built-in"),
        ({"methods": ["ground_truth"]}, ValueError, "is the truth"),
        ({"methods": [lambda: 0, lambda: 1]}, ValueError, "same name"),
        ({"seeds": 5}, ValueError, "range"),
        ({"truth": "layer"}, KeyError, "in section '0'"),
        ({"sections": ["absent.h5ad"]}, FileNotFoundError, "absent"),
        ({"sections": []}, ValueError, "empty"),
    ],
)
def test_bad_arguments(cortex, options, error, message):
    with pytest.raises(error, match=message):
        mmc.benchmark.run(**{"sections": [cortex]} | options)
