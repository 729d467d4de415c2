"""The settings of the ensemble."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Recipe:
    """One set of values serves all data. The ablation benchmark shows each one's worth."""

    method: str = "mmc"
    psis: tuple[int, ...] = (8, 16, 24)
    sigma: float | None = None
    n_kernels: int = 36
    # Each kernel makes one run for each of these multiples of the number of domains.
    overclustering: tuple[int, ...] = (2, 5)
    radial_power: float = 0.5
    outlying_share: float = 0.5
    whiten: bool = True
    weigh_border: bool = True
    place_borders: bool = True
    vote: bool = True
