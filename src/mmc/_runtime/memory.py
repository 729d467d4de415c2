"""Refuse work that cannot fit in memory before any of it is done."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath

import psutil


def memory_limit() -> float:
    """Return the bytes that the machine, the job or container, and `ulimit` all allow."""
    return min([_machine_limit(), *_room_under_ulimit()])


def check_memory(n_bytes: float, cause: str, remedy: str) -> None:
    """Raise a ValueError that names the limit if `cause` needs more than there is."""
    if n_bytes > (limit := memory_limit()):
        raise ValueError(
            f"{cause} would need about {n_bytes / 1e9:,.1f} GB of memory, and this process's "
            f"limit is {limit / 1e9:,.1f} GB. {remedy}"
        )


def cgroup_limits(membership: Path, mount: Path) -> Iterator[int]:
    """Yield the limits of our cgroup and all above it: SLURM sets one on the job, not its step."""
    lines = ["0::/", "1:memory:/"]
    with suppress(OSError):
        lines += membership.read_text().splitlines()
    for line in lines:
        _, controllers, own = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        name = "memory.limit_in_bytes" if controllers else "memory.max"
        group = PurePosixPath(own.lstrip("/"))
        for folder in (group, *group.parents):
            with suppress(OSError, ValueError):  # no limit is written as "max"
                yield int(mount.joinpath(controllers, folder, name).read_text())


@cache
def _machine_limit() -> int:
    limits = cgroup_limits(Path("/proc/self/cgroup"), Path("/sys/fs/cgroup"))
    return min([psutil.virtual_memory().total, *limits])


def _room_under_ulimit() -> Iterator[int]:
    # These count address space, of which libraries and threads already hold gigabytes.
    if psutil.LINUX:
        process = psutil.Process()
        for resource, used in ((psutil.RLIMIT_AS, "vms"), (psutil.RLIMIT_DATA, "data")):
            if (limit := process.rlimit(resource)[0]) != psutil.RLIM_INFINITY:
                yield max(limit - getattr(process.memory_info(), used), 0)
