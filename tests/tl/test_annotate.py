import anndata
import dask.array
import numpy as np
import pandas as pd
import pytest
from scipy.spatial import KDTree
from sklearn.kernel_ridge import KernelRidge
from sklearn.metrics import roc_auc_score

import mmc
from mmc._tissue.domains.layout import Layout
from mmc._tissue.marks.classify import PENALTY, Classifier, Examples
from mmc._tissue.marks.features import smooth_features
from mmc._tissue.scale import Scale
from mmc._tissue.tiles import Tiles
from mmc.metrics import ari

KEY = "X_spatialpca"


def dab(adata, classes=None, n_dabs=3, size=5):
    """Mark the true class of the spots around a few of each class."""
    truth, xy, rng = adata.obs["ground_truth"], adata.obsm["spatial"], np.random.default_rng(0)
    names = classes or truth.cat.categories
    middles = [rng.choice(np.flatnonzero(truth == name), n_dabs) for name in names]
    near = KDTree(xy).query(xy[np.ravel(middles)], size)[1]
    adata.obs["marks"] = truth.where(np.isin(np.arange(adata.n_obs), near) & truth.isin(names))


def test_the_mass_is_scikit_learns_kernel_ridge(small_cortex):
    tissue = smooth_features(small_cortex.obsm[KEY], Layout(Tiles.cut([], 900, 1), Scale(0)), 0)
    cells = tissue.cells_of(np.arange(900))
    pools, classes = (
        np.arange(0, 900, 10),
        small_cortex.obs["ground_truth"].cat.codes[::10].to_numpy(),
    )
    mass, _ = Classifier.fit(tissue, Examples(pools, classes, np.ones(90)), 7)(tissue)
    kernel, targets = (
        (cells[:, None] == cells[pools]).mean(axis=2),
        np.eye(7)[classes],
    )
    theirs = KernelRidge(PENALTY, kernel="precomputed").fit(
        kernel[pools], targets - targets.mean(0)
    )
    np.testing.assert_allclose(mass, theirs.predict(kernel) + targets.mean(axis=0), atol=1e-3)


@pytest.mark.parametrize(("n_dabs", "size"), [(5, 1), (3, 5), (1, 100)])
def test_single_spots_dabs_and_painted_regions_label_the_rest(small_cortex, n_dabs, size):
    dab(small_cortex, n_dabs=n_dabs, size=size)
    obs = mmc.tl.annotate(small_cortex, "marks", copy=True).obs
    assert ari(obs["ground_truth"], obs["annotation"]) > 0.7
    assert "annotation" not in small_cortex.obs


def test_marks_keep_their_names_order_and_colours_and_everything_takes_the_result(
    small_cortex, tmp_path
):
    dab(small_cortex)
    order = ["WM", "unused", "L6", "L5", "L4", "L3", "L2", "L1"]
    marks = small_cortex.obs["marks"].cat.set_categories(order)
    marks.iloc[0] = "WM"  # against all evidence
    small_cortex.obs["marks"], small_cortex.uns["marks_colors"] = (
        marks,
        [f"#00000{i}" for i in range(8)],
    )
    mmc.tl.annotate(small_cortex, "marks")
    small_cortex.write_h5ad(tmp_path / "a.h5ad")
    adata = anndata.read_h5ad(tmp_path / "a.h5ad")
    assert adata.obs["annotation"][marks.notna()].equals(marks.dropna().rename("annotation"))
    assert list(adata.uns["annotation_colors"]) == list(adata.uns["marks_colors"])
    legend = mmc.pl.domains(adata, "annotation", show=False).get_legend()
    assert [text.get_text() for text in legend.get_texts()] == ["WM", *order[2:]]
    (ring,) = mmc.pl.confidence(adata, "annotation", show=False).lines
    np.testing.assert_array_equal(
        ring.get_xydata()[0], adata.uns["annotation"]["next_mark"]["position"]
    )
    both = adata.obsm["annotation_mass"][:, [2, 3]].sum(axis=1)
    mmc.tl.rename(adata, {"deep": ["L5", "L6"]}, key="annotation")
    np.testing.assert_allclose(adata.obsm["annotation_mass"][:, 2], both)
    assert len(mmc.pl.mass(adata, "annotation", show=False)) == 6
    assert mmc.tl.markers(adata, "annotation")["domain"].nunique() == 6


def test_unmarked_tissue_is_doubted_and_suggested(data_dir):
    adata = anndata.read_h5ad(data_dir / "dlpfc" / "151673.h5ad")
    mmc.pp.spatial_pca(adata)
    dab(adata, ["L1", "L2", "L3", "L4", "L5", "L6"], size=7)
    mmc.tl.annotate(adata, "marks")
    is_white, sure = adata.obs["ground_truth"] == "WM", adata.obs["annotation_confidence"]
    assert roc_auc_score(is_white, -sure) > 0.9
    assert sure[is_white].median() < 0.3 < 0.5 < sure[~is_white].median()
    assert is_white[adata.uns["annotation"]["next_mark"]["name"]]


def test_marks_on_one_section_label_another_and_a_large_slide_is_pooled():
    whole = mmc.datasets.simulated_cortex(30_000, 60)
    dab(whole, n_dabs=6, size=30)
    whole.obs["slide"] = np.where(whole.obsm["spatial"][:, 0] < 11_000, "marked", "other")
    whole.obs["marks"] = whole.obs["marks"].where(whole.obs["slide"] == "marked")
    mmc.pp.spatial_pca(whole, library_key="slide", bandwidth=1500)
    mmc.tl.annotate(whole, "marks")
    other = whole.obs[whole.obs["slide"] == "other"]
    assert ari(other["ground_truth"], other["annotation"]) > 0.75
    assert other["annotation_confidence"].nunique() < len(other) / 3


def test_a_correction_leaves_unmarked_domains_alone(small_cortex):
    mmc.pp.spatial_pca(small_cortex, bandwidth=280)  # the default blurs layers this thin
    obs = small_cortex.obs
    merged = {"L1": "top", "L2": "top", "L3": "middle", "L4": "middle", "L5": "L5", "L6": "deep"}
    obs["first"] = pd.Categorical(obs["ground_truth"].astype(str).map(merged | {"WM": "deep"}))
    dab(small_cortex, ["L1", "L2", "WM"], n_dabs=5)
    mmc.tl.annotate(small_cortex, "marks", correct="first")
    is_unmarked = obs["first"].isin(["middle", "L5"])
    assert list(obs["annotation"][is_unmarked]) == list(obs["first"][is_unmarked])
    expected = obs["ground_truth"].astype(str).replace({k: merged[k] for k in ("L3", "L4", "L6")})
    is_changed = obs["annotation"].astype(str) != obs["first"].astype(str)
    assert (obs["annotation"].astype(str) == expected)[is_changed].mean() > 0.85
    assert (obs["annotation"] == "WM").sum() > (obs["marks"] == "WM").sum()
    assert "top" not in set(obs["annotation"])  # its two new names share it out


def test_a_repeated_call_notices_a_changed_embedding(small_cortex):
    dab(small_cortex)
    first = mmc.tl.annotate(small_cortex, "marks", copy=True, n_jobs=1).obs["annotation"]
    lazy = small_cortex.copy()
    lazy.obsm[KEY] = dask.array.from_array(lazy.obsm[KEY], (200, -1))
    assert mmc.tl.annotate(lazy, "marks", copy=True).obs["annotation"].equals(first)
    assert mmc.tl.annotate(small_cortex, "marks", copy=True).obs["annotation"].equals(first)
    small_cortex.obsm[KEY][450:] *= -1
    assert not mmc.tl.annotate(small_cortex, "marks", copy=True).obs["annotation"].equals(first)


def test_a_repeated_call_notices_changed_positions(small_cortex):
    dab(small_cortex)
    before = mmc.tl.annotate(small_cortex, "marks", copy=True).obsm["annotation_mass"]
    small_cortex.obsm["spatial"][:, 0] *= 3
    after = mmc.tl.annotate(small_cortex, "marks", copy=True).obsm["annotation_mass"]
    mmc.tl.annotate(small_cortex, "marks", random_state=1, copy=True)  # which is remembered instead
    mmc.tl.annotate(small_cortex, "marks")
    np.testing.assert_array_equal(after, small_cortex.obsm["annotation_mass"])
    assert not np.allclose(before, after)


def test_another_number_of_threads_needs_no_new_features(small_cortex, monkeypatch):
    dab(small_cortex)
    first = mmc.tl.annotate(small_cortex, "marks", n_jobs=2, copy=True).obs["annotation"]
    monkeypatch.delattr("mmc.tl._annotate.features_at_all_scales")
    mmc.tl.annotate(small_cortex, "marks", n_jobs=1)
    assert small_cortex.obs["annotation"].equals(first)


@pytest.mark.parametrize(
    ("marked", "options", "message"),
    [
        ({}, {}, "marks no spot"),
        ({0: "", 50: "A", 60: "A"}, {}, "marks only 'A'.*two classes"),
        ({0: "A", 50: "B"}, {"mask_obs": np.arange(900) > 9}, r"1 of 900 rows.*left out.*only 'B'"),
        ({0: "A", 50: "B"}, {"key_added": "marks"}, "would replace"),
    ],
)
def test_marks_that_cannot_serve_are_explained(small_cortex, marked, options, message):
    small_cortex.obs["marks"] = [marked.get(row) for row in range(900)]
    before = repr(small_cortex)
    with pytest.raises(ValueError, match=message):
        mmc.tl.annotate(small_cortex, "marks", **options)
    assert repr(small_cortex) == before


def test_a_mark_on_a_row_that_was_left_out_is_not_used(small_cortex):
    small_cortex.obs["marks"] = [{0: "A", 50: "B", 800: "C"}.get(row) for row in range(900)]
    with pytest.warns(UserWarning, match="spot0.*left out"):
        mmc.tl.annotate(small_cortex, "marks", mask_obs=np.arange(900) > 9)
    assert set(small_cortex.obs["annotation"].dropna()) == {"B", "C"}


@pytest.mark.parametrize("spelt", [float, "Domain {}".format])
def test_a_domains_number_is_known_however_it_is_spelt(small_cortex, spelt):
    mmc.tl.cluster(small_cortex, 3)
    names = small_cortex.obs["mmc"].astype(int).map(spelt)
    small_cortex.obs["marks"] = names.where(np.arange(900) % 50 == 0)
    mmc.tl.annotate(small_cortex, "marks", correct="mmc")
    assert list(small_cortex.obs["annotation"]) == list(small_cortex.obs["mmc"])
