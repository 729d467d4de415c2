"""Refuse work that cannot fit in memory before any of it is done."""

import os
from contextlib import suppress
from functools import cache
from pathlib import Path

from mmc.core._blocks import BLOCK_ROWS
from mmc.core._cells import MAX_CELLS

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


@cache
def memory_limit() -> float:
    """Return the bytes of this machine or container, or infinity if the system does not say."""
    limits = [float("inf")]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for path in _CONTAINER_LIMITS:
        with suppress(ValueError, OSError):
            limits.append(int(Path(path).read_text()))
    return min(limits)


def check_memory(n_bytes: float, cause: str, remedy: str) -> None:
    """Raise a ValueError that names the limit if `cause` needs more than there is."""
    if n_bytes > memory_limit():
        raise ValueError(
            f"{cause} would need about {n_bytes / 1e9:,.1f} GB of memory, and this machine's "
            f"limit is {memory_limit() / 1e9:,.1f} GB. {remedy}"
        )


def check_partitionings_fit(
    psi: int, n_partitionings: int, n_rows: int, values_per_row: int, n_clusters: int = 1
) -> None:
    """Check the room for an Isolation Kernel: centres, radii, and tables of cell frequencies."""
    n_cells = int(psi) * int(n_partitionings)
    centres = 24 * min(n_cells, n_rows) * values_per_row
    tables = n_cells * (64 + 48 * int(n_clusters)) + 4 * BLOCK_ROWS * int(n_partitionings)
    check_memory(
        centres + tables + 20 * int(psi) ** 2,
        f"psi={psi} with n_partitionings={n_partitionings}",
        "Use smaller values; psi=256 and n_partitionings=200 are ample for most data.",
    )
    for name, value in (("psi", psi), ("n_partitionings", n_partitionings)):
        if value > MAX_CELLS:
            raise ValueError(f"{name}={value} is above the limit of {MAX_CELLS}. Use far fewer.")
