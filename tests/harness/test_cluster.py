"""A real scheduler and two workers. Every address is given, so Dask stays on loopback."""

import json
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from sdpgrid import harness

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
    start_python(*scheduler, *LOOPBACK, **QUIET)
    wait_until(lambda: contact.exists() and contact.read_text().rstrip().endswith("}"))
    address = json.loads(contact.read_text())["address"]
    assert address.startswith("tcp://127.0.0.1:")
    worker = ("-m", "distributed.cli.dask_worker", address, "--nthreads", 1, "--no-nanny")
    worker += ("--local-directory", tmp_path / "dask")
    return address, [start_python(*worker, *LOOPBACK, **QUIET) for _ in range(2)]


@pytest.mark.filterwarnings("ignore:the cluster has no workers")
def test_a_lost_worker_costs_only_its_run_and_a_lost_harness_leaves_none(
    cluster, write_suite, start_python, wait_until, alive, stored, cases_dir, tmp_path
):
    address, workers = cluster
    pids, file = tmp_path / "pids", tmp_path / "own.dat-s"
    shutil.copy(cases_dir / "clean.dat-s", file)

    def started():
        return [int(pid) for pid in pids.read_text().split()] if pids.exists() else []

    # A run announces itself in its warm-up, and waits there until three have started.
    meet = {"name": "faulty", "fault": "meet", "amount": 3, "from_n": 0, "pids": str(pids)}
    suite = write_suite([{"files": "own.dat-s"}], [meet], repeats=2)
    with ThreadPoolExecutor(1) as thread:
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
