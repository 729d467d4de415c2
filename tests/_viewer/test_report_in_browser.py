"""A report, opened from disk with the network off."""

import io
import json

import anndata
import numpy as np
import pytest
from matplotlib.colors import to_rgb
from PIL import Image

import mmc
from mmc.cli import main

ODD = "</script><img src=x onerror=alert(1)>"


@pytest.fixture
def show(page, tmp_path):
    fetched = []
    page.context.set_offline(True)
    page.on("request", lambda request: fetched.append(request.url))

    def show(adata, **options):
        file = mmc.io.write_report(adata, tmp_path / "report.html", overwrite=True, **options)
        page.goto(file.as_uri())
        page.wait_for_selector("[aria-busy=false]")

    yield show
    assert not page.errors
    assert all(url.startswith(("file:", "data:", "blob:")) for url in fetched)


def saved(page, folder):
    with page.expect_download() as download:
        page.get_by_role("button", name="Save").press("Enter")
    download.value.save_as(file := folder / download.value.suggested_filename)
    return file


def type_into(page, label, text):
    page.get_by_label(label, exact=True).fill(text)
    page.keyboard.press("Enter")


def share_of(page, color):
    """The share of the picture that has a colour."""
    page.evaluate("new Promise(requestAnimationFrame)")
    pixels = Image.open(io.BytesIO(page.get_by_role("application").screenshot())).convert("RGB")
    return (abs(np.asarray(pixels) / 255 - to_rgb(color)).max(axis=2) < 0.01).mean()


def middle_of(adata, layer):
    rows = np.flatnonzero(adata.obs["ground_truth"] == layer)
    xy = adata.obsm["spatial"][rows]
    return rows[np.linalg.norm(xy - np.median(xy, axis=0), axis=1).argmin()]


def annotated(adata, file, *options):
    adata.write_h5ad(given := file.with_name("given.h5ad"))
    result = file.with_name("result.h5ad")
    assert not main(["annotate", str(given), "--marks", str(file), "-fo", str(result), *options])
    return anndata.read_h5ad(result)


def test_dabs_that_are_saved_give_the_layers(clustered, page, show, point_at, tmp_path):
    show(clustered)
    page.get_by_label("Keep the domains").uncheck()
    page.get_by_label("Brush size").fill("30")
    for layer in clustered.obs["ground_truth"].cat.categories:
        type_into(page, "New name", layer)
        point_at(clustered.obsm["spatial"], middle_of(clustered, layer))
        page.mouse.down(), page.mouse.up()
    result = annotated(clustered, saved(page, tmp_path))
    obs = result.obs[["ground_truth", "marks", "annotation"]].astype(object)
    assert (obs.dropna()["marks"] == obs.dropna()["ground_truth"]).mean() > 0.9
    assert (obs["annotation"] == obs["ground_truth"]).mean() > 0.8

    show(result, key="annotation")  # the next round starts from these marks
    assert annotated(result, saved(page, tmp_path)).obs[result.obs.columns].equals(result.obs)


def test_names_stay_text_and_marks_correct_the_domains(clustered, page, show, tmp_path):
    study = anndata.concat({ODD: clustered, "b": clustered}, label="section", index_unique="-")
    study = study[np.random.default_rng(0).permutation(1800)].copy()
    study.var_names = [f"{ODD}{name}" for name in study.var_names]
    mmc.pp.spatial_pca(study, library_key="section")
    mmc.tl.cluster(study, 3)
    mmc.tl.rename(study, {"0": ODD})
    show(study, title=ODD)
    assert page.title() == page.locator("[data-domain]").first.text_content() == ODD
    assert not page.locator("img").count()

    type_into(page, "Name of 1", "__proto__")
    assert page.locator("[data-domain]").nth(1).text_content() == "__proto__"
    renamed = annotated(study, saved(page, tmp_path)).obs["annotation"]
    assert list(renamed) == list(study.obs["mmc"].cat.rename_categories({"1": "__proto__"}))

    page.get_by_role("button", name="b", exact=True).press("Enter")
    type_into(page, "New name", "=é")
    page.get_by_role("application").press("Enter")
    obs = annotated(study, saved(page, tmp_path)).obs
    marked = obs["marks"].notna()
    assert set(obs["section"][marked]) == {"b"}
    xy = study.obsm["spatial"]
    np.testing.assert_allclose(xy[marked].mean(axis=0), xy.mean(axis=0), rtol=0.05)
    is_untouched = ~obs["mmc"].isin(obs["mmc"][marked])
    assert list(obs["annotation"][is_untouched]) == list(renamed[is_untouched])
    assert (obs["annotation"] == "=é").sum() > marked.sum()


def test_the_chosen_reach_is_saved_and_comes_back(clustered, page, show, tmp_path):
    show(clustered)
    page.get_by_label("Reach").select_option(label="painted spots only")
    type_into(page, "New name", "fold")
    page.get_by_role("application").press("Enter")
    result = annotated(clustered, saved(page, tmp_path))
    assert (result.obs["annotation"] == "fold").equals(result.obs["marks"].notna())
    show(result, key="annotation")
    assert page.get_by_label("Reach").input_value() == "painted"
    page.get_by_label("Keep the domains").uncheck()
    assert page.get_by_label("Reach").is_disabled()


def test_the_eraser_undo_and_the_question_on_leaving(clustered, page, show, point_at, tmp_path):
    def stroke(tool, first, last):
        page.get_by_role("button", name=tool, exact=True).click()
        point_at(clustered.obsm["spatial"], first), page.mouse.down()
        point_at(clustered.obsm["spatial"], last, scrolls=False), page.mouse.up()

    def marked():
        return {
            r for own in json.loads(saved(page, tmp_path).read_text())["marks"] for r in own["rows"]
        }

    show(clustered)
    xy, middle = clustered.obsm["spatial"], middle_of(clustered, "L3")
    row = np.flatnonzero((abs(xy - xy[middle]) < [520, 30]).all(axis=1))
    stroke("Brush", row[0], row[-1])
    assert (line := marked()) >= set(row)
    stroke("Eraser", middle, middle)
    assert line - {middle} >= marked() >= {row[0], row[-1]}
    page.get_by_role("button", name="Undo").click()
    assert marked() == line
    page.get_by_role("application").press("Control+z")
    with page.expect_event("dialog") as asked:
        page.close(run_before_unload=True)
    assert asked.value.type == "beforeunload"
    asked.value.dismiss()
    assert not marked()


def test_what_is_drawn_follows_the_controls(clustered, page, show, point_at):
    xy, labels, colors = (
        clustered.obsm["spatial"],
        clustered.obs["mmc"],
        clustered.uns["mmc_colors"],
    )
    image = np.full((200, 200, 3), 255, np.uint8)
    image[:, : int(xy[:, 0].mean() * 0.05)] = 0
    factors = {"tissue_hires_scalef": 0.05, "microns_per_pixel": 2}
    clustered.uns["spatial"] = {"a": {"images": {"hires": image}, "scalefactors": factors}}
    show(clustered)
    shares = np.array([share_of(page, color) for color in colors])
    np.testing.assert_allclose(shares / shares.sum(), labels.value_counts(True, False), atol=0.02)
    point_at(xy, spot := middle_of(clustered, "WM"))
    assert page.locator(".mmc-tip").text_content() == labels.iloc[spot]
    bar, box = page.locator(".mmc-bar"), page.get_by_role("application").bounding_box()
    microns = float(bar.text_content().removesuffix(" µm").replace(" mm", "e3"))
    across = 2 * max(np.ptp(xy, axis=0) / [box["width"], box["height"]])
    assert microns / bar.bounding_box()["width"] == pytest.approx(1.13 * across, rel=0.05)

    page.get_by_label("Only 1").press("Enter")
    assert [share_of(page, color) > 0 for color in colors] == [False, True, False]
    page.get_by_label("Show 2").press("Space")
    assert [share_of(page, color) > 0 for color in colors] == [False, True, True]
    page.get_by_label("Colour by").select_option("marker gene")
    gene = mmc.tl.markers(clustered)["gene"][0]
    assert page.get_by_label("Gene", exact=True).input_value() == f"{gene} (0)"
    page.locator(".mmc-ramp").wait_for()
    point_at(xy, spot := np.flatnonzero(labels == "1")[100])
    value = float(page.locator(".mmc-tip").text_content().split()[-1])
    assert value == pytest.approx(clustered[spot, gene].X.sum(), abs=0.6)
    dark = share_of(page, "black")
    page.get_by_label("Opacity").fill("0")
    assert share_of(page, "black") > dark > 0
    assert share_of(page, colors[1]) == 0


def test_many_spots_are_drawn_as_few_are(page, show):
    adata = mmc.datasets.simulated_cortex(20_000, 20)
    mmc.pl.domains(adata, "ground_truth", show=False)
    show(adata, key="ground_truth")
    shares = np.array([share_of(page, color) for color in adata.uns["ground_truth_colors"]])
    expected = adata.obs["ground_truth"].value_counts(True, False)
    np.testing.assert_allclose(shares / shares.sum(), expected, atol=0.01)
