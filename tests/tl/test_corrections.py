"""`annotate` on tissue whose right answer is built in: corrections, reach and thin structures."""

import warnings

import anndata
import dask.array
import numpy as np
import pandas as pd
import pytest
from scipy import ndimage, sparse

import mmc
from mmc._tissue.embedding import embed
from mmc._tissue.marks import features

SIDE = 48
XY = np.mgrid[:SIDE, :SIDE].reshape(2, -1).T.astype(float)
FIRST_ISLAND, SECOND_ISLAND, RIGHT_ISLAND, DUCT = (9, 9), (11, 37), (37, 24), (8, 23)


def within(radius, middle):
    return np.hypot(*(XY - middle).T) <= radius


def tissue_of(truth, **options):
    """Give each class its own mean of every gene, and embed."""
    rng, truth = np.random.default_rng(0), pd.Categorical(truth)
    means = rng.gamma(2, 1, (len(truth.categories), 80))
    X = sparse.csr_matrix(rng.poisson(means[truth.codes]).astype("f4"))
    adata = anndata.AnnData(X, obsm={"spatial": XY.copy()})
    adata.obs["truth"] = truth
    adata.obs["halves"] = pd.Categorical(np.where(XY[:, 0] < SIDE / 2, "left", "right"))
    mmc.pp.spatial_pca(adata, **options)
    return adata


@pytest.fixture(scope="module")
def _islands():
    truth = np.where(XY[:, 0] < SIDE / 2, "left", "right").astype(object)
    for middle in (FIRST_ISLAND, SECOND_ISLAND, RIGHT_ISLAND):
        truth[within(4, middle)] = "island"
    truth[within(4, DUCT)] = "duct"
    return tissue_of(truth)


@pytest.fixture
def islands(_islands):
    """Two halves with three islands of one tissue in them, and one of another."""
    return _islands.copy()


def corrected(adata, dabs, correct="halves", **options):
    marks = np.full(adata.n_obs, None)
    for middle, name in dabs.items():
        marks[within(1.5, middle)] = name
    adata.obs["marks"] = pd.Categorical(marks)
    mmc.tl.annotate(adata, "marks", correct=correct, **options)
    return adata.obs["annotation"].to_numpy(str)


def overlap(first, second):
    return (first & second).sum() / (first | second).sum()


def test_a_mark_takes_like_tissue_from_its_own_domain_and_nothing_else(islands):
    labels = corrected(islands, {FIRST_ISLAND: "island"})
    is_changed = labels != islands.obs["halves"].to_numpy(str)
    assert set(labels[is_changed]) == {"island"}
    assert (islands.obs["truth"][is_changed] == "island").mean() > 0.95
    for middle in (FIRST_ISLAND, SECOND_ISLAND):  # a dab in the middle says little about the rim
        assert is_changed[within(2.5, middle)].mean() > 0.9
    assert not is_changed[XY[:, 0] >= SIDE / 2].any()


@pytest.mark.parametrize(
    "second", [{DUCT: "duct"}, {RIGHT_ISLAND: "island"}, {SECOND_ISLAND: "island"}]
)
def test_a_second_mark_adds_to_the_first(islands, second):
    before = corrected(islands, {FIRST_ISLAND: "island"})
    after = corrected(islands, {FIRST_ISLAND: "island"} | second)
    truth = islands.obs["truth"].to_numpy(str)
    assert (after == truth)[before == truth].mean() > 0.99
    assert (after == "island")[(before == "island") & (truth == "island")].all()
    ((middle, name),) = second.items()
    assert (after[within(3, middle)] == name).mean() > 0.9


def test_a_mark_with_the_domains_own_name_protects_its_tissue(islands):
    labels = corrected(islands, {FIRST_ISLAND: "island", SECOND_ISLAND: "left"})
    assert (labels[within(4, SECOND_ISLAND)] == "left").mean() > 0.8
    assert (labels == "island").sum() > within(1.5, FIRST_ISLAND).sum()


def test_one_mark_parts_two_distinct_tissues_but_spares_the_larger():
    is_top = XY[:, 1] < SIDE / 3
    adata = tissue_of(np.where(is_top, "top", "rest"))
    adata.obs["one"] = "all"
    assert overlap(corrected(adata, {(24, 6): "top"}, "one") == "top", is_top) > 0.9
    assert (corrected(adata, {(24, 36): "fold"}, "one") == "fold").mean() < 0.1


def test_connected_keeps_the_piece_at_the_mark_and_painted_the_mark(islands):
    dabs, is_marked = {FIRST_ISLAND: "island"}, within(1.5, FIRST_ISLAND)
    similar, connected, painted = (
        corrected(islands, dabs, reach=reach) for reach in ("similar", "connected", "painted")
    )
    pieces, n_pieces = ndimage.label((similar == "island").reshape(SIDE, SIDE))
    halves = islands.obs["halves"].to_numpy(str)
    assert n_pieces > 1
    assert list(connected) == list(
        np.where(pieces.ravel() == pieces[FIRST_ISLAND], "island", halves)
    )
    assert list(painted) == list(np.where(is_marked, "island", halves))
    assert islands.uns["annotation"]["params"]["reach"] == "painted"


def test_connected_does_not_cross_to_a_section_in_the_same_place(islands):
    study = anndata.concat([islands, islands], label="section", index_unique="-")
    mmc.pp.spatial_pca(study, library_key="section")
    is_second = (study.obs["section"] == "1").to_numpy()
    study.obs["marks"] = np.where(np.tile(within(1.5, FIRST_ISLAND), 2) & ~is_second, "a", None)
    for reach, reaches_second in {"similar": True, "connected": False}.items():
        mmc.tl.annotate(study, "marks", correct="halves", reach=reach)
        assert (study.obs["annotation"][is_second] == "a").any() == reaches_second


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"reach": "near"}, ValueError, "reach.*'connected'"),
        ({"reach": "painted", "correct": None}, ValueError, "with `correct`"),
        ({"reach": "connected"}, KeyError, "spatial"),
    ],
)
def test_a_reach_that_cannot_be_had_is_explained(islands, options, error, message):
    del islands.obsm["spatial"]
    with pytest.raises(error, match=message):
        corrected(islands, {FIRST_ISLAND: "island", DUCT: "duct"}, **options)
    assert "annotation" not in islands.obs


@pytest.mark.parametrize("dabs", [{FIRST_ISLAND: "island", RIGHT_ISLAND: "left"}, {DUCT: "left"}])
def test_the_moves_are_stored_and_saved(islands, dabs, tmp_path):
    pairs = pd.DataFrame(
        {"from": islands.obs["halves"].astype(str), "to": corrected(islands, dabs)}
    )
    expected = pairs[pairs["from"] != pairs["to"]].value_counts()
    islands.write_h5ad(tmp_path / "a.h5ad")
    for file in (tmp_path / "a.h5ad", mmc.io.write_zarr(islands, tmp_path / "a.zarr")):
        moved = mmc.io.read(file).uns["annotation"]["moved"]
        assert list(moved.set_index(["from", "to"])["n_spots"].items()) == list(expected.items())


def test_a_repeated_call_stores_the_same_warnings(islands):
    islands.obsm["noise"] = np.random.default_rng(0).normal(size=(len(XY), 10))
    for _ in range(2):
        with pytest.warns(UserWarning, match="no spatial structure") as given:
            corrected(islands, {DUCT: "duct"}, use_rep="noise")
        assert list(islands.uns["annotation"]["warnings"]) == [str(given[0].message)]


@pytest.fixture
def vessels():
    """Two lines, one spot wide, of which a stretch of one is marked. The smoothing is far wider."""
    is_vessel = np.isin(XY[:, 1], [12, 35])
    adata = tissue_of(np.where(is_vessel, "vessel", "rest"), bandwidth=4)
    is_marked = (abs(XY[:, 0] - 20) < 8) & np.isin(XY[:, 1], [9, 11, 12, 13, 24])
    adata.obs["marks"] = adata.obs["truth"].where(is_marked)
    return adata, is_vessel


def test_marks_on_a_thin_structure_give_a_thin_one(vessels):
    adata, is_vessel = vessels
    mmc.tl.annotate(adata, "marks")
    is_found = (adata.obs["annotation"] == "vessel").to_numpy()
    assert is_vessel[is_found].mean() > 0.95
    assert is_found[is_vessel].mean() > 2 / 3  # so also some of the line that has no mark


def test_a_correction_on_a_thin_structure_spares_the_tissue_beside_it(vessels):
    adata, is_vessel = vessels
    adata.obs["marks"], adata.obs["one"] = adata.obs["marks"].where(is_vessel), "all"
    mmc.tl.annotate(adata, "marks", correct="one")
    is_taken = (adata.obs["annotation"] == "vessel").to_numpy()
    assert is_taken.sum() > 1.5 * adata.obs["marks"].count()
    assert is_vessel[is_taken].mean() > 2 / 3  # one more row on each side would leave a third


@pytest.mark.parametrize("loss", ["no genes", "no X", "other names", "zeros"])
def test_without_the_counts_a_warning_says_what_is_lost(vessels, loss):
    adata = vessels[0]
    if loss != "zeros":
        mmc.tl.annotate(adata, "marks")  # what this remembers must not hide the loss
    match loss:
        case "no genes":
            adata = adata[:, []].copy()
        case "no X":
            adata.X = None
        case "other names":
            adata.var_names = "other " + adata.var_names
        case "zeros":
            adata.X = 0 * adata.X
    with pytest.warns(UserWarning, match="no longer in the object.*thin structures"):
        mmc.tl.annotate(adata, "marks", random_state=int(loss == "zeros"))
    assert set(adata.obs["annotation"]) == {"vessel", "rest"}


@pytest.mark.parametrize("form", ["counts", "logged", "reordered", "on Dask", "components"])
def test_the_fine_views_are_the_components_before_smoothing(islands, form, monkeypatch):
    def noting(module, name, pick):
        original = getattr(module, name)

        def call(*arguments):
            seen.append(pick(arguments, result := original(*arguments)))
            return result

        monkeypatch.setattr(module, name, call)

    seen, study = [], anndata.concat([islands, islands[:1500]], label="slide", index_unique="-")
    study.X = sparse.csr_matrix(
        study.X.multiply(1 + np.outer(study.obs["slide"] == "1", range(80)) % 2)
    )
    study.obsm["pcs"] = np.log1p(study.X[:, :30].toarray()) * np.arange(1, 31)
    noting(embed, "smooth", lambda arguments, _: arguments[1].coarse.join(arguments[0]))
    noting(features, "unsmoothed_components", lambda _, result: result)
    mmc.pp.spatial_pca(study, library_key="slide", use_rep="pcs" if form == "components" else None)
    match form:
        case "logged":
            study.X = study.X.astype(float).log1p()
        case "reordered":
            study = study[:, ::-1].copy()
        case "on Dask":
            study.X = dask.array.from_array(study.X.toarray(), (1000, -1))
    study.obs["marks"] = study.obs["truth"].where(np.arange(len(study)) % 40 == 0)
    with warnings.catch_warnings(action="error"):
        mmc.tl.annotate(study, "marks", random_state=None)
    for is_in_slide in (study.obs["slide"] == name for name in "01"):
        before, recomputed = (values[is_in_slide] for values in seen[-2:])
        mean = study.obsm["X_spatialpca"][is_in_slide].mean(axis=0)
        expected = before - before.mean(axis=0) + mean
        np.testing.assert_allclose(recomputed, expected, atol=0.02 * before.std())
