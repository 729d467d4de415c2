import os
import signal
import subprocess
import sys

import numpy as np
import pytest

from mmc._runtime import memory
from mmc._runtime.blocks import map_rows
from mmc._runtime.jit import _uninterrupted, jit
from mmc._runtime.memory import cgroup_limits, memory_limit


@pytest.mark.parametrize(
    ("line", "root", "name"),
    [("0::", "", "memory.max"), ("7:memory:", "memory", "memory.limit_in_bytes")],
)
def test_the_limit_of_a_job_is_seen_from_its_step(tmp_path, line, root, name):
    step = tmp_path / root / "slurm" / "job_1" / "step_0"
    step.mkdir(parents=True)
    (step / name).write_text("max\n")
    (step.parent / name).write_text("4000\n")
    (tmp_path / "cgroup").write_text(f"3:cpu:/other\n{line}/slurm/job_1/step_0\n")
    assert list(cgroup_limits(tmp_path / "cgroup", tmp_path)) == [4000]


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces ulimit -v")
def test_ulimit_counts_less_what_is_in_use():
    import resource

    import psutil

    before = resource.getrlimit(resource.RLIMIT_AS)
    resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 10**9, before[1]))
    try:
        assert memory_limit() == pytest.approx(1e9, rel=0.2)
    finally:
        resource.setrlimit(resource.RLIMIT_AS, before)


def test_ctrl_c_waits_for_the_compiler_and_is_not_lost(request):
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job has none
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    steps = []
    with pytest.raises(KeyboardInterrupt):
        _uninterrupted(lambda: (signal.raise_signal(signal.SIGINT), steps.append("compiled")))
    assert steps == ["compiled"]
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs interval timers")
def test_an_interrupt_inside_a_compiled_loop_stays_one():
    from mmc.core._tree import SpanningTree

    similarity = np.random.default_rng(0).random((1500, 1500), np.float32)
    SpanningTree(similarity)
    before = signal.signal(signal.SIGALRM, signal.default_int_handler)
    try:
        for delay in np.linspace(1e-3, 1e-2, 20):
            with pytest.raises(KeyboardInterrupt):
                signal.setitimer(signal.ITIMER_REAL, delay)
                while True:
                    SpanningTree(similarity)
    finally:
        signal.signal(signal.SIGALRM, before)


def test_a_disabled_compiler_is_named():
    code = "import mmc.core, numpy; mmc.core.MMC(2).fit(numpy.eye(9))"
    env = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run([sys.executable, "-c", code], env=env, capture_output=True, text=True)
    assert "NUMBA_DISABLE_JIT is set" in done.stderr.splitlines()[-1]


def test_a_cgroup_limits_the_memory(monkeypatch, request):
    monkeypatch.setattr(memory, "cgroup_limits", lambda *_: iter([7000, 5000]))
    memory._machine_limit.cache_clear()
    request.addfinalizer(memory._machine_limit.cache_clear)
    assert memory_limit() == 5000


def test_a_full_disk_under_the_cache_costs_only_time(monkeypatch):
    def fail(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("numba.core.caching.IndexDataCacheFile.save", fail)
    assert jit(lambda value: value + 1)(1) == 2


def test_a_chosen_scheduler_outranks_an_open_client(client):
    import dask.array

    def process_ids(block):
        return np.full(len(block), os.getpid())

    rows = dask.array.zeros((4, 1), chunks=2)
    assert os.getpid() not in map_rows(process_ids, rows)
    with dask.config.set(scheduler="synchronous"):
        assert set(map_rows(process_ids, rows)) == {os.getpid()}
