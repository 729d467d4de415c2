"""What the speed benchmarks share. It imports nothing of mmc, so it serves any release."""

import time
from collections.abc import Callable, Iterable, Iterator

import numpy as np

# work, ours, what it is compared with, the comparison
Rows = Iterator[tuple[str, str, str, str]]


def seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """Return the median time of `work`, which must have been compiled already."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def print_table(benchmarks: Iterable[Rows]) -> None:
    print("| work | mmc | compared with | result |\n|---|---|---|---|")
    for rows in benchmarks:
        for row in rows:
            print("| " + " | ".join(row) + " |", flush=True)
