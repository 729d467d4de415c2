"""What makes a figure fit for a paper."""

from itertools import permutations

import anndata as ad
import matplotlib.pyplot as plt
import numpy as np
import pytest
import scanpy as sc
from matplotlib.colors import to_hex, to_rgba_array
from matplotlib.legend import Legend
from matplotlib.patches import Rectangle
from matplotlib.text import Text
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist, squareform
from skimage.color import rgb2lab

import mmc

TISSUE_PLOTS = [mmc.pl.domains, mmc.pl.mass, mmc.pl.confidence]
# Viénot, Brettel and Mollon 1999: another model than the one that the palette was made with.
DEUTERANOPIA = [[0.29275, 0.70725, 0], [0.29275, 0.70725, 0], [-0.02234, 0.02234, 1]]
PROTANOPIA = [[0.11238, 0.88762, 0], [0.11238, 0.88762, 0], [0.00401, -0.00401, 1]]


def draw(adata, key="found", **options):
    return mmc.pl.domains(adata, key, show=False, **options)


def colors_of(ax):
    return np.array([to_hex(color) for color in ax.collections[0].get_facecolor()])


def differences(colors):
    linear = to_rgba_array(colors)[:, :3] ** 2.2
    seen = [(linear @ np.transpose(v)).clip(0, 1) ** (1 / 2.2) for v in (DEUTERANOPIA, PROTANOPIA)]
    return np.min([squareform(pdist(rgb2lab(rgb))) for rgb in seen], axis=0)


@pytest.fixture
def study(clustered):
    clustered.obs["slide"] = np.array(["a", "b", "c"])[np.arange(900) // 300]
    clustered.uns["mmc"]["params"]["library_key"] = "slide"
    return clustered


def test_default_colours_suit_colour_blindness_and_neighbours_differ_most(cortex):
    draw(cortex, "ground_truth")
    apart = differences(cortex.uns["ground_truth_colors"])
    assert apart[np.triu_indices(7, 1)].min() > 15
    # Of all 5,040 ways to give these colours to the seven layers, few part neighbours better.
    orders = np.array(list(permutations(range(7))))
    weakest = apart[orders[:, :-1], orders[:, 1:]].min(axis=1)
    assert weakest[0] > np.quantile(weakest, 0.75)
    assert differences(sc.pl.palettes.default_20[:7])[np.triu_indices(7, 1)].min() < 15


def test_groups_and_alpha(cortex):
    ax = draw(cortex, groups=["5", "0"], alpha=0.5)
    assert np.array_equal(colors_of(ax) != "#d9d9d9", cortex.obs["found"].isin(["0", "5"]))
    assert set(ax.collections[0].get_facecolor()[:, 3]) == {0.5}
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["5", "0"]


@pytest.mark.parametrize(
    ("palette", "second"),
    [
        (["red", "blue"], "#0000ff"),
        ({"1": "blue"}, "#0000ff"),
        ("Set1", "#377eb8"),
        (plt.cycler(color="rb"), "#0000ff"),
    ],
)
def test_a_palette_is_used_and_stored(cortex, palette, second):
    ax = draw(cortex, palette=palette)
    assert set(colors_of(ax)[cortex.obs["found"] == "1"]) == {second}
    assert cortex.uns["found_colors"][1] == second


def test_names_on_the_data_lie_inside_curved_domains(cortex):
    xy = cortex.obsm["spatial"]
    cortex.obs["ring"] = (np.linalg.norm(xy - xy.mean(axis=0), axis=1) // 500).astype(int)
    ax = draw(cortex, "ring", legend_loc="on data")
    assert ax.get_legend() is None
    assert len(ax.texts) == cortex.obs["ring"].nunique()
    for text in ax.texts:
        assert (
            str(cortex.obs["ring"].iloc[KDTree(xy).query(text.get_position())[1]])
            == text.get_text()
        )


def test_long_names_on_the_data_keep_clear_of_each_other(cortex):
    strips = (cortex.obsm["spatial"][:, 0] // 1100).astype(int)
    cortex.obs["found"] = [f"a rather long name {strip}" for strip in strips]
    ax = draw(cortex, legend_loc="on data")
    ax.figure.canvas.draw()
    boxes = [text.get_window_extent() for text in ax.texts]
    assert [box.count_overlaps(boxes) for box in boxes] == [1, 1, 1, 1]


def test_an_outline_encloses_its_domain_and_hides_no_image(data_dir):
    adata = ad.read_h5ad(data_dir / "dlpfc" / "151673.h5ad")
    ax = draw(adata, "ground_truth", groups="WM", outline=True)
    (outline,) = ax.collections
    scale = adata.uns["spatial"]["151673"]["scalefactors"]["tissue_lowres_scalef"]
    inside = outline.get_paths()[0].contains_points(adata.obsm["spatial"] * scale)
    assert np.mean(inside == (adata.obs["ground_truth"] == "WM")) > 0.99
    assert ax.images
    assert ax.get_title() == "ground_truth"


def test_sections_share_one_legend(study):
    axes = draw(study, "mmc", ncols=2, library_id=["c", "a", "b"], title="x")
    assert [ax.get_title() for ax in axes] == ["c: x", "a: x", "b: x"]
    assert axes[0].get_subplotspec().get_geometry()[:2] == (2, 2)
    (legend,) = axes[0].figure.findobj(Legend)
    assert sorted(text.get_text() for text in legend.get_texts()) == list("01234")


@pytest.mark.parametrize("plot", TISSUE_PLOTS)
def test_every_tissue_plot_takes_the_options(study, plot, tmp_path):
    options = {"groups": "0", "palette": "Set2", "alpha": 0.8, "legend_loc": "on data", "ncols": 1}
    frame = {"crop": (500, 1500, 0, 2000), "flip": "x", "outline": True, "title": ["mine"]}
    ax = plot(study, library_id="b", save=tmp_path / "a.pdf", show=False, **options, **frame)
    assert (ax.get_xlim(), ax.get_ylim(), ax.get_title()) == ((1500, 500), (2000, 0), "mine")
    assert (tmp_path / "a.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"groups": ["9"]}, "Choose from '0'"),
        ({"library_id": "d"}, "Choose from 'a'"),
        ({"palette": ["rde"]}, "'rde', which is no colour"),
        ({"alpha": 2}, "alpha must be"),
        ({"legend_loc": "margin"}, "'on data'"),
        ({"ncols": 0}, "ncols must be"),
        ({"title": ["a"]}, "3 panels"),
        ({"crop": (0, 1, 2)}, "x_min, x_max"),
        ({"crop": (9e4, 1e5, 0, 1)}, "holds no spot of a"),
        ({"flip": True}, "flip must be"),
        ({"scale_bar": True}, "microns_per_unit"),
        ({"scale_bar": 100, "microns_per_unit": {"a": 1}}, "not recorded for b, c"),
        ({"scale_bar": 9000, "microns_per_unit": 1}, "longer than"),
        ({"save": "a.doc"}, "'.pdf'"),
    ],
)
def test_a_bad_option_is_explained_and_opens_no_figure(study, options, message):
    with pytest.raises(ValueError, match=message):
        draw(study, "mmc", **options)
    assert not plt.get_fignums()


def bar_of(ax):
    (bar,) = ax.artists
    return bar.findobj(Text)[0].get_text(), bar.size_bar.findobj(Rectangle)[0].get_width()


def test_scale_bars(cortex, data_dir):
    assert not draw(cortex).artists
    assert bar_of(draw(cortex, microns_per_unit=0.5, scale_bar=200)) == ("200 µm", 400)
    xenium = mmc.datasets.read(data_dir / "vendor" / "xenium_mouse_brain")
    xenium.obs["found"] = "a"
    assert bar_of(draw(xenium)) == ("1 mm", 1000)
    visium = ad.read_h5ad(data_dir / "dlpfc" / "151673.h5ad")
    ax = draw(visium, "ground_truth")
    # A row of the array has a spot every 100 µm, which is two of its columns.
    pixels_a_column = np.polyfit(visium.obs["array_col"], ax.collections[0].get_offsets()[:, 0], 1)
    assert bar_of(ax) == ("1 mm", pytest.approx(20 * pixels_a_column[0], rel=0.02))


def test_a_large_slide_is_painted_at_the_resolution_of_its_file(tmp_path):
    xy = np.indices((1500, 60)).reshape(2, -1).T * 1.0
    adata = ad.AnnData(np.empty((len(xy), 0)), obsm={"spatial": xy})
    adata.obs["found"] = xy[:, 0] % 2 == 0  # stripes one bin wide
    options = {"palette": ["black", "red"], "legend_loc": None, "title": ""}
    draw(adata, save=tmp_path / "a.png", dpi=900, **options)
    image = plt.imread(tmp_path / "a.png")
    is_red = image[len(image) // 2, :, 0] - image[len(image) // 2, :, 1] > 0.5
    assert np.count_nonzero(np.diff(is_red)) == 1500
    ax = draw(adata, save=tmp_path / "a.pdf", dpi=500, **options)
    assert ax.images[0].get_array().shape[1] == pytest.approx(5 * ax.bbox.width, rel=0.05)
    assert (tmp_path / "a.pdf").stat().st_size < 100_000


def test_save_follows_scanpy_for_an_ending(cortex, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    draw(cortex, save="_a.png")
    mmc.pl.layers(cortex, "found", save=True, show=False)
    assert sorted(path.name for path in (tmp_path / "figures").iterdir()) == [
        "domains_a.png",
        "layers.pdf",
    ]
