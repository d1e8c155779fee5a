"""A real scheduler and its workers. Every address is given, so Dask stays on loopback."""

import json
import pickle
import shutil
import signal
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import psutil
import pytest

from sdpgrid import SdpgridWarning, harness
from sdpgrid.harness.measure.judging_code import judging_hashes
from sdpgrid.harness.task import Source, Task

pytest.importorskip("distributed")
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(sys.platform != "linux", reason="the faults are Linux's"),
]
LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
QUIET = {"stdout": subprocess.DEVNULL}


@pytest.fixture
def cluster(start_python, wait_until, tmp_path):
    contact = tmp_path / "scheduler.json"
    scheduler = ("-m", "distributed.cli.dask_scheduler", "--port", 0, "--scheduler-file", contact)
    process = start_python(*scheduler, *LOOPBACK, **QUIET)
    wait_until(lambda: contact.exists() and contact.read_text().rstrip().endswith("}"))
    address = json.loads(contact.read_text())["address"]
    assert address.startswith("tcp://127.0.0.1:")
    worker = ("-m", "distributed.cli.dask_worker", address, "--nthreads", 1, "--no-nanny")
    worker += ("--local-directory", tmp_path / "dask")
    return address, process, lambda: start_python(*worker, *LOOPBACK, **QUIET)


@pytest.mark.filterwarnings("ignore:the cluster has no workers")
def test_a_lost_worker_costs_only_its_run_and_a_lost_harness_leaves_none(
    cluster, write_suite, start_python, wait_until, alive, stored, cases_dir, tmp_path
):
    address, _, start_worker = cluster
    workers = [start_worker(), start_worker()]
    pids, file = tmp_path / "pids", tmp_path / "own.dat-s"
    shutil.copy(cases_dir / "clean.dat-s", file)

    def started():
        return [int(pid) for pid in pids.read_text().split()] if pids.exists() else []

    # A run announces itself in its warm-up, and waits there until three have started.
    meet = {"name": "faulty", "fault": "meet", "amount": 3, "from_n": 0, "pids": str(pids)}
    suite = write_suite([{"files": "own.dat-s"}], [meet], repeats=2)
    with warnings.catch_warnings(record=True) as caught, ThreadPoolExecutor(1) as thread:
        warnings.simplefilter("always", SdpgridWarning)
        sweep = thread.submit(harness.run, suite, tmp_path, scheduler=address)
        wait_until(lambda: len(started()) == 2 or sweep.done())
        content = file.read_bytes()
        file.unlink()  # The workers must not need the harness's files.
        doomed = [child.pid for child in psutil.Process(workers[0].pid).children(recursive=True)]
        assert len(set(doomed) & set(started())) == 1
        workers[0].kill()
        wait_until(lambda: not alive(doomed), 10)
        with pids.open("a") as gate:
            print(doomed[0], file=gate)
        table = sweep.result(timeout=180)
    assert list(table["status"]) == ["optimal"] * 2
    assert table["cluster"].all()
    assert sum("lost 1 worker" in str(warning.message) for warning in caught) == 1
    assert len(set(started()) - set(doomed)) == 2
    assert "127.0.0.1" not in json.dumps(stored())

    file.write_bytes(content)
    assert len(harness.run(suite, tmp_path, scheduler=address)) == len(stored()) == 2

    pids.unlink()
    suite = write_suite(None, [{**meet, "amount": 99}])
    process = start_python("-m", "sdpgrid", "run", suite, "--scheduler", address)
    wait_until(started)
    process.kill()
    wait_until(lambda: not alive(started()), 20)


@pytest.mark.parametrize("end", [signal.SIGKILL, signal.SIGINT], ids=["killed", "shut down"])
def test_a_lost_scheduler_gets_one_line_and_costs_no_stored_row(
    cluster, write_suite, start_python, wait_until, stored, tmp_path, end
):
    address, scheduler, start_worker = cluster
    start_worker()
    pids = tmp_path / "pids"
    stuck = {"name": "faulty", "fault": "meet", "amount": 99, "pids": str(pids)}
    suite = write_suite(None, [{"name": "faulty"}, stuck])
    process = start_python("-m", "sdpgrid", "run", suite, "--scheduler", address)
    wait_until(pids.exists)
    scheduler.send_signal(end)
    lines = process.communicate(timeout=180)[0].splitlines()
    (line,) = (line for line in lines if not line.startswith(("reading", "suite", "warning:")))
    assert line.startswith(f"error: lost the connection to the Dask scheduler at {address};")
    assert process.returncode == 2
    assert [row["status"] for row in stored()] == ["optimal"]


def test_a_worker_with_another_verifier_judges_nothing(monkeypatch):
    from sdpgrid.harness import cluster

    worker = SimpleNamespace(address="tcp://127.0.0.1:1", get_current_task=str)
    monkeypatch.setattr("distributed.get_worker", lambda: worker)
    task = pickle.dumps(Task(Source("planted", {"n": 3, "m": 2}), "grid"))
    _, fields = cluster._run_on_worker(task, judging_hashes() | {"verifier": "another"})
    assert fields["status"] == "skipped"
    assert "another sdpgrid" in fields["message"]


@pytest.mark.filterwarnings("ignore:the cluster has no workers")
def test_a_model_reaches_a_worker_without_its_file(cluster, write_suite, tmp_path):
    (tmp_path / "disc.py").write_text(
        "import os, cvxpy as cp\n"
        "def build():\n"
        "    os.remove(__file__)\n"
        "    x = cp.Variable(2)\n"
        "    objective = cp.Maximize(5 - cp.sum_squares(x - 2))\n"
        "    return cp.Problem(objective, [cp.norm(x) <= 2**0.5, cp.exp(x[0]) <= 9])\n"
    )
    address, _, start_worker = cluster
    start_worker()
    suite = write_suite([{"model": "disc.py:build"}], [{"name": "clarabel"}])
    (row,) = harness.run(suite, tmp_path, scheduler=address).itertuples()
    assert (row.cluster, row.verified) == (True, True)
    assert row.own_objective == pytest.approx(3, abs=1e-5)
