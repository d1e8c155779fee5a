"""Each way that a solver can misbehave, in real processes."""

import os
import platform
import sys
import tempfile
import threading
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil
import pytest

from installed import need
from sdpgrid.harness.measure import processes
from sdpgrid.harness.measure.isolation import Isolator
from sdpgrid.harness.task import Limits, Source, Task
from sdpgrid.solvers.registry import get_solver

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(sys.platform != "linux", reason="the faults are Linux's"),
]
MIB = 2**20
SMALL = Source("planted", {"n": 3, "m": 2})


def task(fault, time_limit=30.0, memory_mib=None, fork=True, **options):
    limits = Limits(time_limit, memory_mib and memory_mib * MIB, fork=fork)
    return Task(SMALL, "faulty", "1", {"fault": fault, **options}, limits)


def test_a_spin_in_native_code_is_killed_soon_after_the_limit(isolator):
    row = isolator.run(task("spin", time_limit=0.2))
    assert (row["status"], row["log"]) == ("time_limit", "spinning")
    assert row["wall_seconds"] > 0.2


def test_a_hang_in_the_warm_up_is_a_time_limit_too(isolator):
    row = isolator.run(task("spin", time_limit=0.01, from_n=0))
    assert row["status"] == "time_limit"
    assert "warm-up" in row["message"]


def test_an_answer_between_the_limit_and_the_kill_does_not_count(isolator):
    exact = Source("paper", {"example": 1})
    in_time = replace(task("sleep", amount=0.0, from_n=2), source=exact)
    assert isolator.run(in_time)["verified"]
    row = isolator.run(replace(task("sleep", 0.05, amount=0.06, from_n=2), source=exact))
    assert row["status"] == "time_limit"
    assert not row.get("verified")


def test_a_program_stopped_at_its_limit_gave_no_late_answer(isolator):
    csdp = get_solver("csdp")
    need("csdp")
    # Sparse, so that even a slow machine has written the file long before the run would be killed.
    source = Source("maxcut", {"n": 1600, "graph": "torus"})
    row = isolator.run(Task(source, "csdp", csdp.version(), {}, Limits(0.3)))
    assert (row["status"], row["verified"]) == ("time_limit", False)
    assert row["reason"] == "the solver was stopped at the time limit"


def test_the_peak_is_that_of_the_largest_call(isolator):
    row = isolator.run(replace(task("touch", amount=100, on_call=2), solver="refused"))
    assert (row["status"], row["verified"], row["details"]["calls"]) == ("optimal", False, 7)
    assert row["added_mib"] == pytest.approx(100, abs=10)


def test_a_later_call_is_killed_at_the_limit_of_the_whole_run(isolator):
    # Each call alone is within the limit.
    row = isolator.run(replace(task("sleep", 1.1, amount=1.0, on_call=0), solver="refused"))
    assert row["status"] == "time_limit"
    assert row["message"].startswith("killed after")
    assert row["wall_seconds"] > 1.1
    assert "solve_seconds" not in row


@pytest.mark.parametrize(
    ("fault", "status", "message", "log"),
    [
        ("abort", "crashed", "SIGABRT", "about to abort"),
        ("segfault", "crashed", "SIGSEGV", "in segfault"),
        ("killed", "crashed", "SIGKILL", ""),
        ("leave", "crashed", "code 3", ""),
        ("raise_error", "error", "RuntimeError: cannot read weights.bin", "Traceback"),
        ("allocation_abort", "memory_limit", "out of memory", "16308180000 bytes"),
        ("buried_allocation_abort", "memory_limit", "out of memory", "16308180000 bytes"),
        ("memory_error", "memory_limit", "MemoryError", "Traceback"),
        ("hog", "memory_limit", "over the limit of 300 MiB", ""),
    ],
)
def test_a_fault_is_one_row_with_its_log(isolator, plugin_folder, fault, status, message, log):
    row = isolator.run(task(fault, memory_mib=300))
    assert row["status"] == status
    assert message in row["message"]
    assert log in row["log"]
    for place in (plugin_folder, sys.prefix, Path(__file__).parents[2]):
        assert f"{place}/" not in str(row)
    assert platform.node() not in str(row).split()
    assert isolator.run(task("none"))["status"] == "optimal"


def test_a_crash_while_importing_is_a_row(isolator):
    row = isolator.run(Task(SMALL, "bad_import", "1"))
    assert (row["status"], row["log"]) == ("crashed", "libbad: cannot start")


def test_a_hang_while_importing_is_a_row(isolator, alive, wait_until, monkeypatch, tmp_path):
    monkeypatch.setenv("FAULTY_PIDS", str(tmp_path / "pids"))
    row = isolator.run(Task(SMALL, "hung_import", "1", patience=2.0))
    assert row["status"] == "crashed"
    assert "in preload" in row["log"]
    wait_until(lambda: not alive((tmp_path / "pids").read_text().split()), 20)


def test_a_kill_by_the_kernel_for_memory_is_a_memory_limit(isolator):
    assert isolator.run(replace(task("killed"), solver="oom_killed"))["status"] == "memory_limit"


def test_an_answer_of_the_wrong_shape_keeps_its_claim_and_is_unverified(isolator):
    row = isolator.run(task("misshapen"))
    assert row["status"] == "optimal"
    assert "cannot be checked" in row["reason"]
    assert not row.get("verified")


@pytest.mark.parametrize(
    ("amount", "limit", "status"), [(50, 30, "optimal"), (0, 0.1, "time_limit")]
)
def test_a_flood_of_output_blocks_nothing_and_is_cut_short(isolator, amount, limit, status):
    row = isolator.run(task("flood", limit, amount=amount))
    assert row["status"] == status
    assert row["log"].startswith("first line")
    assert "bytes left out" in row["log"]
    assert len(row["log"]) < 5000


@pytest.mark.parametrize(("seconds", "limit"), [(0, 30), (60, 1.0)])
def test_children_and_daemons_end_with_the_run(isolator, alive, tmp_path, seconds, limit):
    isolator.run(task("children", limit, amount=seconds, pids=str(tmp_path / "pids")))
    pids = (tmp_path / "pids").read_text().split()
    assert len(pids) == 3
    assert not alive(pids)


def test_a_killed_supervisor_costs_one_row(isolator, alive, wait_until, tmp_path):
    pids = tmp_path / "pids"

    def kill_supervisor():
        wait_until(lambda: pids.exists() and pids.read_text())
        supervisor = psutil.Process(int(pids.read_text())).parent()
        assert supervisor.ppid() == os.getpid()
        supervisor.kill()

    threading.Thread(target=kill_supervisor).start()
    assert isolator.run(task("sleep", amount=60, pids=str(pids)))["status"] == "crashed"
    wait_until(lambda: not alive(pids.read_text().split()), 5)
    assert isolator.run(task("none"))["status"] == "optimal"


def test_a_run_keeps_its_state_and_its_files_to_itself(isolator):
    first, second = (isolator.run(task("none", 7.0, 900))["details"] for _ in range(2))
    assert first["calls"] == second["calls"] == 2  # The warm-up and the solve.
    assert (first["time_limit"], first["memory_limit"]) == (7.0, 900 * MIB)
    assert first["scratch"].startswith("sdpgrid-")
    assert not Path(tempfile.gettempdir(), first["scratch"]).exists()


@pytest.mark.skipif(len(os.sched_getaffinity(0)) < 2, reason="BLAS takes no more than the cores")
def test_the_suite_and_not_the_environment_sets_the_threads(isolator, monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")
    row = isolator.run(replace(task("none"), limits=Limits(threads=2)))
    assert row["details"]["blas_threads"] == 2
    assert isolator.run(task("none"))["details"]["blas_threads"] == 1


def test_the_allocator_setting_of_a_dask_worker_does_not_reach_the_run(monkeypatch):
    monkeypatch.setenv("MALLOC_TRIM_THRESHOLD_", "65536")
    with closing(Isolator()) as isolator:
        assert isolator.run(task("none"))["details"]["trim_threshold"] is None


def test_generating_is_outside_the_limits_but_cannot_hang(isolator):
    large = Task(Source("eigenvalue", {"n": 1000, "m": 10}), limits=Limits(0.001, 60 * MIB))
    assert isolator.run(large)["n"] == 1000
    row = isolator.run(replace(large, patience=0.05))
    assert (row["status"], row["message"][:12]) == ("error", "killed after")


@pytest.mark.parametrize("fault", ["touch", "touch_in_program", "touch_in_fork"])
@pytest.mark.parametrize("from_n", [3, 0], ids=["in the solve", "in the warm-up too"])
def test_300_mib_are_reported_within_a_tenth(isolator, fault, from_n):
    amount = 301 if fault == "touch_in_fork" else 300
    row = isolator.run(task(fault, amount=amount, from_n=from_n))
    assert row["memory_method"] == "VmHWM"
    assert row["peak_mib"] - row["baseline_mib"] == pytest.approx(300, rel=0.1)


def test_a_large_parent_does_not_show_in_a_fresh_process(isolator):
    ballast = np.ones(800 * MIB // 8)
    row = isolator.run(task("touch", amount=300, fork=False))
    assert row["baseline_mib"] < ballast.nbytes / MIB / 4
    assert row["added_mib"] == pytest.approx(300, rel=0.1)


@pytest.mark.parametrize("fault", ["touch", "touch_in_program"])
def test_sampling_stands_in_for_linux_and_says_so(isolator, fault):
    row = isolator.run(replace(task(fault, amount=301, fork=False), sample_memory=True))
    assert row["memory_method"] == "sampled"
    assert row["added_mib"] == pytest.approx(300, rel=0.1)


def test_memory_that_reading_freed_neither_counts_nor_hides_the_solvers(isolator):
    source = Source("maxcut", {"n": 700})
    idle, busy = (
        isolator.run(replace(task("touch_in_pieces", amount=amount), source=source))
        for amount in (0, 20)
    )
    assert idle["added_mib"] < 5
    assert busy["added_mib"] == pytest.approx(20, abs=3)


def test_address_space_that_is_never_touched_is_no_excess(isolator):
    assert isolator.run(task("reserve", memory_mib=300, amount=2000))["status"] == "optimal"


def test_a_program_counts_towards_the_limit(isolator):
    row = isolator.run(task("touch_in_program", memory_mib=200, amount=300))
    assert row["status"] == "memory_limit"


def test_clarabel_running_out_of_memory_is_a_memory_limit(isolator):
    source, version = Source("eigenvalue", {"n": 150, "m": 3}), get_solver("clarabel").version()
    row = isolator.run(Task(source, "clarabel", version, limits=Limits(60.0, 300 * MIB)))
    assert row["status"] == "memory_limit"


def test_clarabels_own_abort_on_a_refused_allocation_is_a_memory_limit(monkeypatch):
    """At n = 300 it asks for 16 GB at once. The cap makes every machine refuse that."""
    import resource

    source, version = Source("eigenvalue", {"n": 300, "m": 3}), get_solver("clarabel").version()
    start_python = processes.start_python

    def start_capped(*arguments, **options):
        process = start_python(*arguments, **options)
        resource.prlimit(process.pid, resource.RLIMIT_AS, (4096 * MIB, 4096 * MIB))
        return process

    monkeypatch.setattr(processes, "start_python", start_capped)
    with closing(Isolator()) as isolator:
        row = isolator.run(Task(source, "clarabel", version, limits=Limits(60.0, 1000 * MIB)))
    assert row["status"] == "memory_limit"
    assert "SIGABRT" in row["message"]
    assert "memory allocation of" in row["log"]


def test_another_version_than_the_planned_one_is_not_run(isolator):
    row = isolator.run(replace(task("none"), solver_version="0"))
    assert row["status"] == "skipped"
    assert "version 1" in row["message"]
