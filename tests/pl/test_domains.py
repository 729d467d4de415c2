from itertools import pairwise

import anndata as ad
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_rgba_array

import mmc


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def rendered_at(ax, points):
    """The colours that a reader sees at these data coordinates."""
    ax.figure.canvas.draw()
    pixels = np.asarray(ax.figure.canvas.buffer_rgba())[::-1]
    x, y = ax.transData.transform(points).astype(int).T
    return pixels[y, x] / 255


@pytest.mark.parametrize("n_obs", [400, 60_000])
def test_each_spot_shows_the_colour_in_uns(n_obs):
    adata = mmc.datasets.simulated_cortex(n_obs, 7)
    colors = ["red", "blue", "green", "black", "orange", "cyan", "purple"]
    adata.uns["ground_truth_colors"] = colors
    ax = mmc.pl.domains(adata, "ground_truth", show=False)
    expected = to_rgba_array(colors)[adata.obs["ground_truth"].cat.codes]
    agrees = np.isclose(rendered_at(ax, adata.obsm["spatial"]), expected, atol=0.02).all(axis=1)
    assert agrees.mean() > (0.999 if n_obs == 400 else 0.9)  # a pixel on a border holds both sides
    assert ax.yaxis_inverted()
    assert ax.get_aspect() == 1


def test_truth_is_drawn_in_matching_colours_with_scores(cortex):
    found, truth = mmc.pl.domains(cortex, "found", truth="ground_truth", show=False)
    assert found.get_title() == "found (ARI 1.00, F1 1.00)"
    np.testing.assert_array_equal(*(ax.collections[0].get_facecolor() for ax in [found, truth]))
    assert len(set(cortex.uns["found_colors"])) == 7


def test_unmatched_and_missing_truth_have_colours_of_their_own(cortex):
    cortex.obs["halves"] = cortex.obs["ground_truth"].cat.codes > 2
    cortex.obs.loc[cortex.obs_names[:5], "ground_truth"] = None
    _, truth = mmc.pl.domains(cortex, "halves", truth="ground_truth", show=False)
    assert len(np.unique(truth.collections[0].get_facecolor(), axis=0)) == 8
    assert legend(truth)[-1] == "no label"


@pytest.mark.parametrize(
    ("turn", "order"),
    [([[1, 0], [0, 1]], "3052641"), ([[1, 0], [0, -1]], "1462503"), ([[0, 1], [1, 0]], "3052641")],
)
def test_the_legend_follows_the_layers(cortex, turn, order):
    cortex.obsm["spatial"] = cortex.obsm["spatial"] @ turn
    assert legend(mmc.pl.domains(cortex, "found", show=False)) == list(order)


def test_a_patch_is_listed_beside_its_layer(cortex):
    labels = cortex.obs["ground_truth"].astype(str)
    cortex.obs["found"] = labels.mask((labels == "L3") & (cortex.obsm["spatial"][:, 0] < 400), "x")
    order = legend(mmc.pl.domains(cortex, "found", show=False))
    assert order[:2] + order[4:] == ["L1", "L2", "L4", "L5", "L6", "WM"]


def test_a_separate_piece_leaves_the_layers_in_order(cortex):
    cortex.obsm["spatial"][cortex.obs["found"] == "1", 1] += 2000
    assert "305264" in "".join(legend(mmc.pl.domains(cortex, "found", show=False)))


def test_domains_that_form_no_layers_keep_their_order(cortex):
    cortex.obs["mixed"] = np.random.default_rng(0).integers(6, size=cortex.n_obs)
    assert legend(mmc.pl.domains(cortex, "mixed", show=False)) == list("012345")


def test_a_real_section_lies_on_its_image(data_dir):
    adata = ad.read_h5ad(data_dir / "dlpfc" / "151673.h5ad")
    ax = mmc.pl.domains(adata, "ground_truth", show=False)
    slide = adata.uns["spatial"]["151673"]
    np.testing.assert_array_equal(ax.images[0].get_array(), slide["images"]["lowres"])
    (spots,) = ax.collections
    scale = slide["scalefactors"]["tissue_lowres_scalef"]
    np.testing.assert_allclose(spots.get_offsets(), adata.obsm["spatial"] * scale)
    assert legend(ax) == ["L1", "L2", "L3", "L4", "L5", "L6", "WM", "no label"]
    assert not mmc.pl.domains(adata, "ground_truth", image=False, show=False).images


def test_sections_and_coordinates_are_those_of_the_clustering(cortex):
    cortex.obsm["xy"] = cortex.obsm.pop("spatial")
    cortex.obs["slide"] = np.where(cortex.obsm["xy"][:, 0] < 1000, "left", "right")
    cortex.obsm["rep"] = cortex.obsm["xy"]
    mmc.tl.cluster(cortex, 3, use_rep="rep", spatial_key="xy", library_key="slide")
    axes = mmc.pl.domains(cortex, show=False)
    assert [ax.get_title() for ax in axes] == ["left: mmc", "right: mmc"]
    for ax, name in zip(axes, ["left", "right"], strict=True):
        expected = cortex.obsm["xy"][cortex.obs["slide"] == name]
        np.testing.assert_array_equal(ax.collections[0].get_offsets(), expected)


@pytest.mark.parametrize(
    "positions", [np.zeros((1, 2)), np.ones((30, 2)), np.repeat(np.eye(3), 10, axis=0)]
)
def test_degenerate_positions_are_still_visible(positions):
    names = [str(i) for i in range(len(positions))]
    adata = ad.AnnData(obs=pd.DataFrame({"label": "a"}, index=names), obsm={"spatial": positions})
    ax = mmc.pl.domains(adata, "label", show=False)
    expected = to_rgba_array(adata.uns["label_colors"] * len(positions))
    np.testing.assert_allclose(rendered_at(ax, positions[:, :2]), expected, atol=0.02)


def test_ax_and_show_follow_scanpy(cortex, monkeypatch):
    shown = []
    monkeypatch.setattr(plt, "show", lambda: shown.append(True))
    _, axes = plt.subplots(1, 2)
    assert mmc.pl.domains(cortex, "found", truth="ground_truth", ax=axes) == list(axes)
    assert not shown
    assert mmc.pl.domains(cortex, "found") is None
    assert shown
    with pytest.raises(ValueError, match="2 panels"):
        mmc.pl.domains(cortex, "found", truth="ground_truth", ax=axes[0])


def test_a_view_stays_a_view(cortex):
    view = cortex[cortex.obs["found"] != "5"]
    assert sorted(legend(mmc.pl.domains(view, "found", show=False))) == list("012346")
    assert view.is_view


def test_a_missing_column_opens_no_figure(cortex):
    with pytest.raises(KeyError, match="'ground_truth', 'found'"):
        mmc.pl.domains(cortex)
    assert not plt.get_fignums()


def test_the_legend_has_no_title_and_follows_a_flip(cortex):
    assert not mmc.pl.domains(cortex, "found", show=False).get_legend().get_title().get_text()
    assert legend(mmc.pl.domains(cortex, "found", flip="y", show=False)) == list("1462503")


def test_a_domain_on_both_sides_is_listed_with_its_larger_piece(data_dir):
    adata = ad.read_h5ad(data_dir / "tissues" / "osmfish_cortex.h5ad")
    truth = adata.obs["ground_truth"].astype(object)
    x, is_deep = adata.obsm["spatial"][:, 0], truth == "Hippocampus"
    is_stray = is_deep & (x < np.quantile(x[is_deep], 0.25))
    adata.obs["found"] = truth.mask(is_stray, "Pia Layer 1")
    order = [name for name in legend(mmc.pl.domains(adata, "found", show=False)) if "Layer" in name]
    assert order[:3] == ["Layer 6", "Layer 5", "Layer 4"]
    assert order[-1] == "Pia Layer 1"


def test_an_order_that_the_user_set_wins(cortex):
    found = cortex.obs["found"]
    for own in (found.cat.reorder_categories(list("6012345")), found.cat.as_ordered()):
        cortex.obs["found"] = own
        assert legend(mmc.pl.domains(cortex, "found", show=False)) == list(own.cat.categories)


def test_names_alone_are_no_order_but_a_later_one_lasts(clustered):
    by_depth = [f"D{name}" for name in legend(mmc.pl.domains(clustered, show=False))]
    mmc.tl.rename(clustered, {name[1]: name for name in by_depth})
    mmc.tl.rename(clustered, {"D0": "Z"})
    by_depth[by_depth.index("D0")] = "Z"
    new = mmc.tl.transfer(clustered, clustered, key_added="new", copy=True)
    assert legend(mmc.pl.domains(clustered, show=False)) == by_depth
    assert legend(mmc.pl.domains(new, "new", show=False)) == by_depth
    clustered.obs["mmc"] = clustered.obs["mmc"].cat.reorder_categories(sorted(by_depth))
    mmc.tl.rename(clustered, {"Z": "A"})
    assert legend(mmc.pl.domains(clustered, show=False)) == ["D1", "D2", "D3", "D4", "A"]


def test_a_reordered_legend_lists_neighbours_in_turn(data_dir):
    adata = mmc.io.read(data_dir / "slides" / "xenium_human_pancreas_left.h5ad")
    mmc.pp.spatial_pca(adata)
    mmc.tl.cluster(adata)
    names = legend(mmc.pl.domains(adata, show=False))
    counts = mmc.tl.contacts(adata).set_index(["domain", "neighbour"])["contacts"]
    in_turn = 2 * counts[list(pairwise(names))].sum() / counts.sum()
    assert (names != list(adata.obs["mmc"].cat.categories)) == (in_turn > 2 / 3)
