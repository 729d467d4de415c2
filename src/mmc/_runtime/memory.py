"""Refuse work that cannot fit in memory before any of it is done."""

import os
from contextlib import suppress
from functools import cache
from pathlib import Path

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
