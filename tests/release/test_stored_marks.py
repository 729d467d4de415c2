"""A marks file and a result of `annotate` from release 5fe8dbc. Neither is ever written again.

A simulated cortex was clustered into three domains. In its report, domain 0 was named "grey matter"
and two marks were painted. `mmc annotate` then made `annotated.h5ad` from the saved file.
"""

import json
from pathlib import Path

import anndata
import numpy as np
import pytest

import mmc
from mmc.cli import main

MARKS = Path(__file__).parent / "5fe8dbc" / "report_marks.json"


@pytest.fixture
def annotated():
    return anndata.read_h5ad(MARKS.with_name("annotated.h5ad"))


def test_the_result_can_be_drawn_renamed_and_reported(annotated, tmp_path):
    for plot in (mmc.pl.domains, mmc.pl.mass):
        assert all(ax.has_data() for ax in np.ravel(plot(annotated, "annotation", show=False)))
    (ring,) = mmc.pl.confidence(annotated, "annotation", show=False).lines
    np.testing.assert_array_equal(ring.get_xydata()[0], annotated["spot150"].obsm["spatial"][0])
    assert mmc.io.write_report(annotated, tmp_path / "report.html", key="annotation").exists()

    mass_of_both = annotated.obsm["annotation_mass"][:, 3:].sum(axis=1)
    mmc.tl.rename(annotated, {"marked": ["L1", "L5"]}, key="annotation")
    assert (annotated.obs["annotation"] == "marked").sum() == 191 + 37
    np.testing.assert_allclose(annotated.obsm["annotation_mass"][:, 3], mass_of_both)


@pytest.mark.filterwarnings("ignore:.*counts")
@pytest.mark.parametrize("has_counts", [True, False])
def test_the_result_takes_another_mark(annotated, has_counts):
    adata = annotated if has_counts else annotated[:, []].copy()
    is_white = (adata.obs["ground_truth"] == "WM").to_numpy()
    marks = adata.obs["marks"].cat.add_categories("WM")
    marks.iloc[np.flatnonzero(is_white)[-7:]] = "WM"
    adata.obs["marks"] = marks
    mmc.tl.annotate(adata, "marks", correct="mmc")
    is_found = adata.obs["annotation"] == "WM"
    assert is_found.sum() > 7
    assert is_white[is_found].mean() > 3 * is_white.mean()


def test_the_marks_file_gives_its_marks_names_and_colours(annotated, tmp_path):
    clustered = annotated.copy()
    del clustered.obs["marks"], clustered.obs["annotation"], clustered.uns["annotation"]
    mmc.tl.rename(clustered, {"grey matter": "0"})
    clustered.write_h5ad(given := tmp_path / "given.h5ad")
    result = tmp_path / "result.h5ad"
    assert not main(["annotate", str(given), "--marks", str(MARKS), "-o", str(result)])

    adata = anndata.read_h5ad(result)
    assert list(adata.obs["mmc"]) == list(annotated.obs["mmc"])
    colors = dict(zip(adata.obs["marks"].cat.categories, adata.uns["marks_colors"], strict=True))
    for mark in json.loads(MARKS.read_text())["marks"]:
        assert np.flatnonzero(adata.obs["marks"] == mark["name"]).tolist() == mark["rows"]
        assert set(adata.obs["annotation"].iloc[mark["rows"]]) == {mark["name"]}
        assert colors[mark["name"]] == mark["color"]
