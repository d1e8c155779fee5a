import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

from sdpgrid.harness import executors
from sdpgrid.harness.measure.isolation import Isolator
from sdpgrid.solvers import registry

ENTRY_POINTS = """[sdpgrid.solvers]
faulty = faulty_solver:Faulty
refused = faulty_solver:Refused
absent = faulty_solver:Absent
bad_import = faulty_solver:BadImport
hung_import = faulty_solver:HungImport
oom_killed = faulty_solver:OomKilled
"""


@pytest.fixture(scope="session")
def plugin_folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plugin")
    shutil.copy(Path(__file__).with_name("faulty_solver.py"), folder)
    (folder / "faulty-1.dist-info").mkdir()
    (folder / "faulty-1.dist-info/METADATA").write_text("Name: faulty\nVersion: 1\n")
    (folder / "faulty-1.dist-info/entry_points.txt").write_text(ENTRY_POINTS)
    return folder


@pytest.fixture(autouse=True)
def _plugin(plugin_folder, monkeypatch):
    (plugin_folder / "version").write_text("1")
    monkeypatch.syspath_prepend(plugin_folder)
    monkeypatch.setenv("PYTHONPATH", str(plugin_folder), prepend=os.pathsep)
    registry._plugins.cache_clear()
    yield
    registry._plugins.cache_clear()


@pytest.fixture(scope="session")
def isolator():
    isolator = Isolator()
    yield isolator
    isolator.close()


@pytest.fixture
def tasks(isolator, monkeypatch):
    """Lists every task that `run` carries out, and keeps the supervisors from test to test."""
    seen = []

    class Shared:
        def run(self, task, abandoned):
            seen.append(task)
            return isolator.run(task, abandoned)

        def close(self):
            pass

    monkeypatch.setattr(executors, "Isolator", Shared)
    return seen


@pytest.fixture
def write_suite(tmp_path):
    """Writes suite.toml from top-level keys and tables, by default one solver on one instance,
    and without proofs."""

    def lines(table):
        # With "=" between key and value, JSON's values are TOML's.
        return [f"{key} = {json.dumps(table[key], separators=(',', '='))}" for key in table]

    def write(instances=None, solvers=None, **keys):
        text = lines({"prove": False, **keys})
        for table in instances or [{"family": "planted", "n": 3, "m": 2}]:
            text += ["[[instances]]", *lines(table)]
        for table in solvers or [{"name": "faulty"}]:
            text += ["[[solvers]]", *lines(table)]
        (tmp_path / "suite.toml").write_text("\n".join(text))
        return tmp_path / "suite.toml"

    return write


@pytest.fixture
def stored(tmp_path):
    """Reads the whole lines of the record that `write_suite`'s suite leaves under tmp_path."""

    def read():
        path = tmp_path / "results/suite/runs.jsonl"
        lines = path.read_text().split("\n")[:-1] if path.exists() else []
        return [json.loads(line) for line in lines]

    return read


@pytest.fixture
def wait_until():
    def wait(condition, seconds=180):
        deadline = time.monotonic() + seconds
        while not condition():
            assert time.monotonic() < deadline, "waited in vain"
            time.sleep(0.02)

    return wait


@pytest.fixture
def alive():
    def living(pids):
        found = []
        for pid in pids:
            try:
                found += [pid] * (psutil.Process(int(pid)).status() != psutil.STATUS_ZOMBIE)
            except psutil.NoSuchProcess:
                continue
        return found

    return living


@pytest.fixture
def start_python(tmp_path):
    """Starts Python in tmp_path, and kills it after the test if it still runs."""
    started = []

    def start(*arguments, **options):
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, **options}
        command = [sys.executable, *map(str, arguments)]
        started.append(subprocess.Popen(command, cwd=tmp_path, text=True, **options))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.communicate()
