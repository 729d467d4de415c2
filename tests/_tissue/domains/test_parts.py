"""The parts of the ensemble against plain versions."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from anndata import AnnData
from scipy.cluster.hierarchy import linkage
from scipy.spatial.distance import cdist

from mmc._anndata.positions import read_sections
from mmc._tissue.domains.layout import Layout
from mmc._tissue.domains.merge import Merger, _cost, merge_all
from mmc._tissue.domains.sample import draw_sample
from mmc._tissue.domains.vote import Neighbours, with_neighbours
from mmc._tissue.scale import Scale
from mmc._tissue.space import Section
from mmc._tissue.tiles import Tiles


def two_overlaid_sections(n_rows=200):
    rng = np.random.default_rng(0)
    obs = pd.DataFrame({"section": rng.choice(["a", "b"], n_rows)}, index=map(str, range(n_rows)))
    adata = AnnData(obs=obs, obsm={"spatial": rng.random((n_rows, 2))})
    sections = read_sections(adata, "spatial", pd.Categorical(obs["section"]))
    return adata, Tiles.cut(sections, n_rows, 1)


def neighbours_of(place, neighbourhood=50):
    return Neighbours.find(place, 200, neighbourhood, 1)


def test_the_first_merge_of_single_spots_is_wards():
    rng = np.random.default_rng(0)
    sample = draw_sample(rng.normal(size=(40, 3)), None, 1.0, rng)
    first = Merger(sample.points, whiten=False).linkage(np.arange(40))[0]
    np.testing.assert_array_equal(first[:2], linkage(sample.points, "ward")[0, :2])


def test_merges_follow_the_formula():
    rng = np.random.default_rng(1)
    _, tiles = two_overlaid_sections()
    sample = draw_sample(rng.normal(size=(200, 3)) * [1, 5, 0.2], tiles, 0.5, rng)
    points, groups = sample.points.astype(float), rng.integers(0, 6, 200)
    means = np.array([points[groups == group].mean(axis=0) for group in range(6)])
    precision = np.linalg.inv(np.cov((points - means[groups]).T, bias=True))

    def cost(a, b):
        a, b = groups == a, groups == b
        gap = points[a].mean(axis=0) - points[b].mean(axis=0)
        size = a.sum() * b.sum() / (a.sum() + b.sum()) / 200
        return size**0.5 * (gap @ precision @ gap)

    highest = 0
    for step, merge in enumerate(Merger(sample.points).linkage(groups)):
        left = np.unique(groups)
        least, a, b = min((cost(a, b), a, b) for a in left for b in left if a < b)
        highest = max(highest, least)
        np.testing.assert_allclose(merge[:3], [a, b, highest], rtol=1e-3)
        groups = np.where((groups == a) | (groups == b), 6 + step, groups)


def test_voters_are_the_nearest_spots_of_the_same_section():
    adata, tiles = two_overlaid_sections()
    names = adata.obs["section"].to_numpy()
    distances = cdist(adata.obsm["spatial"], adata.obsm["spatial"])
    distances[names[:, None] != names] = np.inf
    expected = distances.argsort(axis=1)[:, :19]
    layout = Layout(tiles, Scale(50))
    found = with_neighbours(layout, lambda near, rows: (rows[near.rows],), np.arange(200))
    np.testing.assert_array_equal(np.sort(tiles.join(found.element(0))), np.sort(expected))


def test_vote_and_confidence():
    rng = np.random.default_rng(0)
    place = Section.at(rng.random((200, 2)))
    neighbours = neighbours_of(place)
    voters = neighbours.rows
    labels = rng.integers(0, 2, 200, dtype=np.int32)
    majority = labels[voters].mean(axis=1) > 0.5
    np.testing.assert_array_equal(neighbours.vote(labels), majority)
    nearest_seven = labels[voters[:, :7]].mean(axis=1) > 0.5
    np.testing.assert_array_equal(neighbours_of(place, 6).vote(labels), nearest_seven)
    np.testing.assert_array_equal(neighbours_of(place, 5).vote(labels), labels)
    np.testing.assert_array_equal(neighbours.vote(labels, np.arange(2)), labels)
    mass = rng.random((200, 2), np.float32)
    votes = np.eye(2)[labels[voters]].sum(axis=1)
    np.testing.assert_array_equal(neighbours.vote(labels, support=mass), (votes * mass).argmax(1))
    shares = (mass / mass.sum(axis=1, keepdims=True))[voters].mean(axis=1)
    expected = shares[np.arange(200), labels]
    np.testing.assert_allclose(neighbours.confidence(mass, labels), expected, rtol=1e-5)


@pytest.mark.parametrize("seed", range(5))
def test_remembering_partners_gives_the_merges_of_a_full_search(seed):
    rng = np.random.default_rng(seed)
    sums, sizes = rng.integers(3, size=(30, 2)).astype(float), rng.integers(1, 3, 30).astype(float)
    families = rng.integers(3, size=30)
    linkage = merge_all(sums @ sums.T, sizes.copy(), families)
    nodes, n_spots = list(range(30)), sizes.sum()
    for step, merged in enumerate(linkage[:, :2].tolist()):
        _, _, a, b = min(
            (families[i] != families[j], _cost(sums @ sums.T, sizes, n_spots, i, j), i, j)
            for i, j in combinations(np.flatnonzero(sizes), 2)
        )
        assert merged == sorted([nodes[a], nodes[b]])
        for table in (sums, sizes):
            table[a] += table[b]
        sizes[b], nodes[a] = 0, 30 + step
