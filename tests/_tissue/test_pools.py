import numpy as np
import pytest
from scipy.spatial.distance import cdist

from mmc._tissue.pools import Pooling, split_by_halving
from mmc._tissue.space import Section, split_sections
from mmc._tissue.tiles import Tiles


def plain_halves(xy, spots, depth):
    if not depth:
        return [set(spots)]
    spots = spots[xy[spots, np.ptp(xy[spots], axis=0).argmax()].argsort()]
    return [part for half in np.split(spots, 2) for part in plain_halves(xy, half, depth - 1)]


@pytest.mark.parametrize("n_axes", [2, 3])
def test_halving_is_splitting_at_the_median_of_the_longest_side(n_axes):
    section = Section(np.arange(512), np.random.default_rng(n_axes).normal(size=(512, n_axes)))
    expected = plain_halves(section.jittered_positions(), section.rows, 6)
    assert [set(part) for part in split_by_halving(section, 6)] == expected


def test_pools_are_even_keep_to_their_section_and_sit_at_their_mean():
    rng = np.random.default_rng(0)
    xy, section_of = rng.random((9000, 2)), rng.integers(2, size=9000)
    sections = split_sections(xy, section_of)
    pooling = Pooling.of(Tiles.cut(sections, 9000, 1), [1200, 120])
    (first, second), sizes = pooling.coarse.rows, np.bincount(pooling.pool_of)
    np.testing.assert_array_equal(np.isin(pooling.pool_of, second), section_of)
    assert set(sizes[first]) == {8, 9}
    assert set(sizes[second]) == {1}
    middle = sections[0].positions[pooling.pool_of[sections[0].rows] == 7].mean(axis=0)
    np.testing.assert_allclose(pooling.coarse.places.gather()[0].positions[7], middle)
    np.testing.assert_allclose(pooling.means(xy)[7], xy[pooling.pool_of == 7].mean(axis=0))


def test_the_bounded_search_finds_the_nearest_of_lonely_spots_too():
    xy = np.random.default_rng(0).standard_t(2, size=(2500, 2))
    section = Section(np.arange(2500), xy)
    expected = cdist(section.jittered_positions(), section.jittered_positions()).argsort(axis=1)[
        :, :7
    ]
    np.testing.assert_array_equal(section.nearest(section.rows, 7), expected)
