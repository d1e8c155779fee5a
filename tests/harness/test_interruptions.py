"""The harness itself is stopped, in a process of its own."""

import signal
import sys

import psutil
import pytest

from sdpgrid import SdpgridError, harness

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(sys.platform != "linux", reason="the faults are Linux's"),
]
PLANTED = {"family": "planted", "n": 3, "m": 2}


@pytest.mark.parametrize("signal_name", ["SIGINT", "SIGKILL"])
def test_a_stopped_harness_leaves_no_process_and_loses_no_run(
    write_suite, start_python, wait_until, alive, stored, tasks, tmp_path, signal_name
):
    pids = tmp_path / "pids"
    hang = {"name": "faulty", "fault": "children", "amount": 60, "from_n": 4, "pids": str(pids)}
    suite = write_suite([{**PLANTED, "seed": [0, 1]}, {**PLANTED, "n": 4}], [hang])
    process = start_python(
        *("-m", "sdpgrid", "run", suite),
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    wait_until(lambda: pids.exists() and len(pids.read_text().split()) == 3)
    family = [child.pid for child in psutil.Process(process.pid).children(recursive=True)]
    assert set(map(int, pids.read_text().split())) < set(family)
    with pytest.raises(SdpgridError, match="another sdpgrid run is writing"):
        harness.run(suite, tmp_path)

    process.send_signal(getattr(signal, signal_name))
    output = process.communicate(timeout=30)[0]
    wait_until(lambda: not alive(family), 10)
    assert "Traceback" not in output
    if signal_name == "SIGINT":
        assert process.returncode == 130
        assert "the same command resumes" in output

    before = stored()
    table = harness.run(write_suite([{**PLANTED, "seed": [0, 1, 2]}], [hang]), tmp_path)
    assert len(before) == 2
    assert stored()[:2] == before
    assert [task.source.parameters["seed"] for task in tasks if task.solver] == [2]
    assert len(table) == 3


@pytest.mark.parametrize("fork", [True, False])
def test_a_solvers_program_ends_when_harness_and_supervisor_are_killed_together(
    write_suite, start_python, wait_until, alive, tmp_path, fork
):
    pids = tmp_path / "pids"
    hang = {"name": "faulty", "fault": "wait_for_program", "pids": str(pids)}
    process = start_python("-m", "sdpgrid", "run", write_suite(None, [hang], fork=fork))
    wait_until(lambda: pids.exists() and len(pids.read_text().split()) == 2)
    worker, program = map(int, pids.read_text().split())
    supervisor = psutil.Process(worker).parent()
    assert supervisor.ppid() == process.pid
    process.send_signal(signal.SIGSTOP)  # So that neither can tidy up after the other.
    supervisor.kill()
    process.kill()
    wait_until(lambda: not alive([worker, program]), 20)


def test_an_import_that_spins_ends_with_a_killed_harness(
    write_suite, start_python, wait_until, alive, monkeypatch, tmp_path
):
    pids = tmp_path / "pids"
    monkeypatch.setenv("FAULTY_PIDS", str(pids))
    process = start_python("-m", "sdpgrid", "run", write_suite(None, [{"name": "hung_import"}]))
    wait_until(lambda: pids.exists() and len(pids.read_text().split()) == 2)
    process.kill()
    wait_until(lambda: not alive(pids.read_text().split()), 20)


def test_a_full_disk_stops_a_script_that_has_no_main_guard_and_loses_no_run(
    write_suite, start_python, stored, tasks, tmp_path
):
    suite = write_suite(repeats=8)
    (tmp_path / "script.py").write_text(
        "import resource, sdpgrid\n"
        "print('script started')\n"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (6000, 6000))\n"
        "sdpgrid.run('suite.toml')\n"
    )
    output = start_python("-B", "script.py").communicate(timeout=180)[0]
    assert output.count("script started") == 1
    assert "the same command will resume" in output
    before = stored()
    assert 0 < len(before) < 8
    assert list(harness.run(suite, tmp_path)["repeat"]) == list(range(8))
    assert len(tasks) == 8 - len(before)
