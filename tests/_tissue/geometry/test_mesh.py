import numpy as np
import pytest
from scipy.spatial import Delaunay, KDTree

from mmc._tissue.geometry.mesh import make_mesh, touching_pairs
from mmc._tissue.space import Section


def section(xy):
    return Section(np.arange(len(xy)), np.asarray(xy, float), centre=False)


def pairs(first, second):
    return set(map(frozenset, zip(first.tolist(), second.tolist(), strict=True)))


@pytest.mark.parametrize("seed", range(4))
def test_the_triangles_are_scipys(seed):
    rng = np.random.default_rng(seed)
    xy = rng.normal(size=(1500, 2)) * [1, 5**seed] + 1e4
    mesh = make_mesh(section(xy))
    ours, theirs = mesh.starts.reshape(-1, 3), Delaunay(mesh.points[3:] - 1e4).simplices + 3
    ours, theirs = (
        {frozenset(t) for t in some.tolist() if (mesh.spot_of[t] >= 0).all()}
        for some in (ours, theirs)
    )
    assert ours == theirs
    assert len(ours) > 1000


@pytest.mark.parametrize("is_hexagonal", [False, True])
@pytest.mark.parametrize("share", [1, 0.9, 0.7])
def test_on_a_lattice_with_holes_only_adjacent_spots_touch(is_hexagonal, share):
    row, column = np.indices((30, 30)).reshape(2, -1)
    xy = np.c_[column + row % 2 / 2, row * 0.75**0.5] if is_hexagonal else np.c_[column, row]
    xy = xy[np.random.default_rng(0).random(900) < share]
    adjacent, ours = (
        set(map(frozenset, KDTree(xy).query_pairs(1.01))),
        pairs(*touching_pairs(section(xy))),
    )
    assert adjacent <= ours
    assert len(ours - adjacent) <= (
        0 if share == 1 or (is_hexagonal and share > 0.8) else 0.5 * len(ours)
    )


@pytest.mark.parametrize(
    "xy", [[[0, 0]], [[0, 0], [1, 0]], np.c_[:50, :50], np.repeat(np.c_[:9] // [3, 1] % 3, 6, 0)]
)
def test_points_that_are_few_in_line_or_repeated(xy):
    assert len(touching_pairs(section(xy))[0]) >= len(xy) - 1
