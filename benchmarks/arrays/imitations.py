"""Seeded imitations of the paper's artificial sets that are not public.

They follow the paper's descriptions and sizes. They are not its data, so scores on them are
not comparable with its tables.
"""

import numpy as np

Labelled = tuple[np.ndarray, np.ndarray]


def _stack(*clusters: np.ndarray) -> Labelled:
    sizes = [len(cluster) for cluster in clusters]
    return np.concatenate(clusters), np.repeat(np.arange(len(clusters)), sizes)


def _arc(rng: np.random.Generator, n: int, radius: float, width: float, turns: float) -> np.ndarray:
    angles = rng.uniform(0, 2 * np.pi * turns, n)
    return rng.normal(radius, width, (n, 1)) * np.column_stack([np.cos(angles), np.sin(angles)])


def ring_g(seed: int = 0) -> Labelled:
    """Two Gaussians inside a dense ring inside a sparse ring."""
    rng = np.random.default_rng(seed)
    return _stack(
        rng.normal((-1, 0), 0.15, (256, 2)),
        rng.normal((0.8, 0), 0.3, (256, 2)),
        _arc(rng, 600, 3, 0.1, 1),
        _arc(rng, 424, 5, 0.2, 1),
    )


def two_gaussians(seed: int = 0) -> Labelled:
    """A dense Gaussian on the edge of a sparse one."""
    rng = np.random.default_rng(seed)
    return _stack(rng.normal(0, 1, (500, 2)), rng.normal((2.6, 0), 0.2, (500, 2)))


def subspace_gaussians(width: int, seed: int = 0) -> Labelled:
    """Two Gaussians with one centre, each in its own `width` of the ``2 * width`` columns."""
    rng = np.random.default_rng(seed)
    first, second = rng.normal(size=(2, 1000, width))
    return _stack(np.pad(first, ((0, 0), (0, width))), np.pad(second, ((0, 0), (width, 0))))


def scale_up(n: int, seed: int = 0) -> Labelled:
    """Two Gaussians under an arc."""
    rng = np.random.default_rng(seed)
    third = n // 3
    return _stack(
        rng.normal((-1.5, 0.5), 0.25, (third, 2)),
        rng.normal((1.2, 0.5), 0.5, (third, 2)),
        _arc(rng, n - 2 * third, 5, 0.25, 0.5),
    )


def blobs(sizes: list[int], n_columns: int = 2, seed: int = 0) -> Labelled:
    """Unit Gaussians whose centres are at least 10 apart. Not from the paper."""
    rng = np.random.default_rng(seed)
    side = 20 * len(sizes) ** (1 / n_columns)
    centres = [rng.uniform(0, side, n_columns)]
    while len(centres) < len(sizes):
        centre = rng.uniform(0, side, n_columns)
        if np.linalg.norm(centres - centre, axis=1).min() >= 10:
            centres.append(centre)
    return _stack(*(rng.normal(c, 1, (n, n_columns)) for c, n in zip(centres, sizes, strict=True)))


def spirals(seed: int = 0, n: int = 130) -> Labelled:
    """Three arms, from radius 0.15 to 1 over 1.2 turns. Not from the paper, nor are those below."""
    rng, along = np.random.default_rng(seed), np.linspace(0, 1, n)
    angles = 2 * np.pi * (1.2 * along + np.arange(3)[:, None] / 3)
    arms = (0.15 + 0.85 * along)[:, None] * np.stack([np.cos(angles), np.sin(angles)], axis=-1)
    return _stack(*rng.normal(arms, 0.008))


def bridged(seed: int = 0) -> Labelled:
    """Two blobs that a line of points joins; each owns its half of it."""
    rng = np.random.default_rng(seed)
    half = np.column_stack([np.linspace(0.03, 1.8, 30), np.zeros(30)])
    sides = (np.vstack([rng.normal((3, 0), 0.8, (300, 2)), rng.normal(half, 0.05)]) for _ in "ab")
    return _stack(next(sides), -next(sides))


def nested(seed: int = 0) -> Labelled:
    """A dense Gaussian inside a sparse one."""
    rng = np.random.default_rng(seed)
    return _stack(rng.normal(0, 0.1, (300, 2)), rng.normal(0, 1.5, (300, 2)))
