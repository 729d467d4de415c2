"""Density peaks (Rodriguez and Laio 2014) over the paper's grid, with the radius picked by labels.

python benchmarks/arrays/density_peaks.py
"""

from collections.abc import Iterator

import numpy as np
import sets
from sklearn.metrics import pairwise_distances

from mmc.metrics import ami, f1

RADII = np.arange(1, 51) / 100


def runs(X: np.ndarray, k: int) -> Iterator[tuple[float, np.ndarray]]:
    """Yield the labels at each radius, which is a share of the largest distance."""
    distances = pairwise_distances(X).astype(np.float32)
    distances /= distances.max()
    for radius in RADII:
        density = np.count_nonzero(distances < radius, axis=1)
        order = np.argsort(-density, kind="stable")
        parent, gap = np.zeros(len(X), int), np.ones(len(X))
        for rank, row in enumerate(order[1:], start=1):
            parent[row] = order[distances[row].take(order[:rank]).argmin()]
            gap[row] = distances[row, parent[row]]
        labels = np.full(len(X), -1)
        labels[np.argsort(-density * gap, kind="stable")[:k]] = np.arange(k)
        for row in order:
            labels[row] = labels[parent[row]] if labels[row] < 0 else labels[row]
        yield radius, labels


def tune(name: str) -> dict:
    X, y = sets.load(name)
    radius, labels = max(runs(X, y.max() + 1), key=lambda run: f1(y, run[1]))
    return {
        "set": name,
        "method": "DP",
        "width": radius,
        "f1": f1(y, labels),
        "ami": ami(y, labels),
    }


if __name__ == "__main__":
    sets.save("protocol", [tune(name) for name in [*sets.PAPER, *sets.IMITATED]])
