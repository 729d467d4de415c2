"""Give unlike colours to domains that touch, for readers with red-green colour blindness too."""

import numpy as np
from numpy.typing import NDArray

from mmc._runtime.blocks import sample_indices
from mmc._runtime.groups import count_pairs
from mmc._tissue.space import N_SAMPLED_SPOTS, Section, evenly_spaced

# Normal vision, deuteranopia and protanopia, on linear RGB (Machado et al. 2009).
_VISIONS = np.array(
    [
        np.eye(3),
        [[0.367, 0.861, -0.228], [0.280, 0.673, 0.047], [-0.012, 0.043, 0.969]],
        [[0.152, 1.053, -0.205], [0.115, 0.786, 0.099], [-0.004, -0.048, 1.052]],
    ]
)
# The two steps from linear RGB to Oklab, in which distance is perceived difference.
_CONES = np.array([[0.412, 0.536, 0.051], [0.212, 0.681, 0.107], [0.088, 0.282, 0.630]])
_OKLAB = np.array([[0.210, 0.794, -0.004], [1.978, -2.429, 0.451], [0.026, 0.783, -0.809]])
_MOST_ARRANGED, _MOST_SECTIONS = 64, 16


def arrange_colors(colors: list[str], labels: NDArray, sections: list[Section]) -> list[str]:
    """Swap hex colours for as long as that makes those that are seen side by side less alike."""
    if not sections or not 1 < len(colors) <= _MOST_ARRANGED:
        return colors
    borders = np.zeros((len(colors), len(colors)))
    for section in (sections[i] for i in evenly_spaced(len(sections), _MOST_SECTIONS)):
        some = section.part(sample_indices(len(section), N_SAMPLED_SPOTS, np.random.default_rng(0)))
        near = labels[some.rows[some.nearest(np.arange(len(some)), 7)]]
        borders += count_pairs(near[:, :1], near, (len(colors), len(colors)))
    borders += borders.T
    likeness = 1 / (_differences(colors) + 0.02) ** 4
    weights = np.sqrt(borders * (1 - np.eye(len(colors))))  # a short border must show too
    order, lowest = np.arange(len(colors)), np.inf
    while (cost := (weights * likeness[np.ix_(order, order)]).sum()) < lowest:
        lowest = cost
        for pair in np.transpose(np.triu_indices(len(colors), 1)):
            swapped = order.copy()
            swapped[pair] = order[pair[::-1]]
            if (new := (weights * likeness[np.ix_(swapped, swapped)]).sum()) < cost:
                order, cost = swapped, new
    return [colors[number] for number in order]


def _differences(colors: list[str]) -> NDArray:
    """Return the difference of each pair, to whoever sees the least."""
    linear = (np.array([list(bytes.fromhex(color[1:7])) for color in colors]) / 255) ** 2.2
    seen = np.cbrt((linear @ _VISIONS.transpose(0, 2, 1)).clip(0, 1) @ _CONES.T) @ _OKLAB.T
    return np.linalg.norm(seen[:, :, None] - seen[:, None], axis=-1).min(axis=0)
