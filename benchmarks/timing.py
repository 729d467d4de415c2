"""What the speed benchmarks share. It imports nothing of mmc, so it serves any release."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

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


def printed_by(code: str, source: str | None = None) -> np.ndarray:
    """Return the numbers that `code` prints, with mmc taken from the folder `source` if given."""
    path = os.pathsep.join(filter(None, [source, str(Path(__file__).parent)]))
    printed = subprocess.check_output(
        [sys.executable, "-c", code], env=os.environ | {"PYTHONPATH": path}, text=True
    )
    return np.array(printed.split(), float)


def print_table(benchmarks: Iterable[Rows]) -> None:
    print("| work | mmc | compared with | result |\n|---|---|---|---|")
    for rows in benchmarks:
        for row in rows:
            print("| " + " | ".join(row) + " |", flush=True)
