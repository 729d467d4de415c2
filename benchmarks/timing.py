"""What the speed benchmarks share. It imports nothing of mmc, so it serves any release."""

import ctypes
import os
import re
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


def gigabytes(field: str) -> float:
    """Return this process's "VmRSS", or its peak "VmHWM", as Linux reports them."""
    return int(re.findall(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[0]) * 1024e-9


def reset_peak() -> float:
    """Forget the peak so far, and return the gigabytes in use."""
    ctypes.CDLL("libc.so.6").malloc_trim(0)  # or freed memory would be reused unseen
    Path("/proc/self/clear_refs").write_text("5")
    return gigabytes("VmRSS")


def print_table(
    benchmarks: Iterable[Rows], headings: Iterable[str] = ("work", "mmc", "compared with", "result")
) -> None:
    print("| " + " | ".join(headings) + " |\n|---|---|---|---|")
    for rows in benchmarks:
        for row in rows:
            print("| " + " | ".join(row) + " |", flush=True)
