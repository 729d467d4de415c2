import anndata
import dask.array
import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score

import mmc
from mmc._tissue.domains.layout import Layout
from mmc._tissue.scale import Scale
from mmc._tissue.space import Section
from mmc._tissue.transfer import label_by_mass


@pytest.fixture
def pair():
    """A reference with `obs["layer"]`, and a new section whose genes are shuffled and thinned."""
    whole = mmc.datasets.simulated_cortex(3000, 150)
    side = whole.obsm["spatial"][:, 0] > np.median(whole.obsm["spatial"][:, 0])
    rng = np.random.default_rng(0)
    reference, new = whole[side].copy(), whole[~side, rng.permutation(150)[:130]].copy()
    new.X = rng.binomial(new.X.toarray().astype(int), rng.uniform(0.4, 1, 130))
    reference.obs["layer"] = reference.obs.pop("ground_truth")
    return new, reference


def test_labels_categories_and_colours_come_from_the_untouched_reference(pair):
    new, reference = pair
    reference.obs["layer"] = reference.obs["layer"].cat.add_categories("unused")
    reference.obs.loc[reference.obs_names[::3], "layer"] = None
    reference.uns["layer_colors"] = [f"#00000{i}" for i in range(8)]
    before = reference.copy()
    assert mmc.tl.transfer(new, reference, key="layer") is None
    assert (new.obs["layer"].astype(str) == new.obs["ground_truth"].astype(str)).mean() > 0.8
    assert new.obs["layer"].dtype == reference.obs["layer"].dtype
    assert new.uns["layer_colors"] == reference.uns["layer_colors"]
    assert new.obs["layer_confidence"].between(0, 1).all()
    assert repr(reference) == repr(before)
    assert (reference.X != before.X).nnz == 0
    pd.testing.assert_frame_equal(reference.obs, before.obs)


def test_tissue_that_the_reference_lacks_gets_low_confidence(pair):
    new, reference = pair
    mmc.tl.transfer(new, reference[reference.obs["layer"] != "WM"], key="layer")
    assert roc_auc_score(new.obs["ground_truth"] == "WM", -new.obs["layer_confidence"]) > 0.9


def test_dask_counts_in_a_layer_give_the_labels_of_memory(pair):
    new, reference = pair
    expected = mmc.tl.transfer(new, reference, key="layer", copy=True, n_jobs=1).obs["layer"]
    assert "layer" not in new.obs
    new.layers["counts"], new.X = dask.array.from_array(new.X, chunks=(400, -1)), None
    mmc.tl.transfer(new, reference, key="layer", key_added="named", layer="counts")
    assert list(new.obs["named"]) == list(expected)


def test_it_replaces_a_clustering_whole_and_tables_follow_its_sections(pair, tmp_path):
    new, reference = pair
    both = anndata.concat({"a": new, "b": new}, label="slide", index_unique="-")
    mmc.pp.spatial_pca(both, library_key="slide")
    mmc.tl.cluster(both, 3)
    del both.uns["X_spatialpca"]
    mmc.tl.transfer(both, reference, key="layer", key_added="mmc", library_key="slide")
    assert set(both.obsm) == {"spatial", "X_spatialpca"}
    both.write_h5ad(tmp_path / "a.h5ad")
    both = anndata.read_h5ad(tmp_path / "a.h5ad")
    mmc.tl.rename(both, {"L2": "L2/3", "L3": "L2/3"})
    assert mmc.tl.composition(both).shape == (2, 6)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (
            lambda new, _: setattr(new, "var_names", [f"ENSG{i}" for i in range(130)]),
            r"share 0 genes.*150, named like 'gene0'.*130, named like 'ENSG0'",
        ),
        (
            lambda new, _: setattr(new, "X", np.log1p(np.sqrt(new.X))),
            "'counts' and the new ones like 'log",
        ),
        (lambda _, reference: reference.obsm.clear(), "not in obsm.*in the reference"),
        (lambda _, reference: reference.obs.pop("layer"), "not in obs.*in the reference"),
    ],
)
def test_bad_input_is_explained_and_changes_nothing(pair, spoil, message):
    spoil(*pair)
    before = repr(pair)
    with pytest.raises((KeyError, ValueError), match=message):
        mmc.tl.transfer(*pair, key="layer")
    assert repr(pair) == before


def test_layers_of_another_donor(data_dir):
    reference, new = (anndata.read_h5ad(data_dir / "dlpfc" / f"{n}.h5ad") for n in (151673, 151510))
    mmc.tl.transfer(new, reference, key="ground_truth", key_added="layer")
    obs = new.obs.dropna(subset="ground_truth")
    assert (obs["layer"].astype(str) == obs["ground_truth"].astype(str)).mean() > 0.78


def test_neighbours_outvote_a_lone_label():
    rng, xy = np.random.default_rng(0), np.indices((20, 20)).reshape(2, -1).T * 1.0
    labels = (xy[:, 0] >= 10).astype(int)
    known = labels[:, None] + rng.normal(0, 0.05, (400, 2))
    new, lone = known.astype(np.float32), 3 * 20 + 10
    new[lone] = 1
    sections = [Section(np.arange(400), xy)]
    for neighbourhood, expected in [(0, 1), (18, 0)]:
        found, _ = label_by_mass(known, labels, new, Layout(sections, Scale(neighbourhood)), 1)
        assert found[lone] == expected
