"""How often the supervisor looks at a run."""

import subprocess
import sys
from contextlib import contextmanager

import pytest

from sdpgrid.harness.measure import watch
from sdpgrid.harness.task import Limits, Source, Task

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="it needs the high-water mark")


@contextmanager
def idle_process():
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(["cat"], **pipes) as process:
        yield process


@pytest.mark.parametrize(
    ("threads", "sampled", "has_program", "pause"),
    [
        (2, False, False, 0.02),
        (1, False, False, 0.002),
        (2, True, False, 0.002),
        (2, False, True, 0.002),
    ],
)
def test_a_run_on_every_core_is_left_alone_unless_its_peak_could_be_missed(
    monkeypatch, threads, sampled, has_program, pause
):
    monkeypatch.setattr(watch, "usable_cores", lambda: 2)
    monkeypatch.setattr(watch.Watch, "_elapsed", lambda _: 0.0)
    task = Task(
        Source("planted", {}), "moving", "1", {}, Limits(1.0, None, threads), sample_memory=sampled
    )
    with idle_process() as worker, idle_process() as program:
        processes = [worker.pid, program.pid] if has_program else [worker.pid]
        monkeypatch.setattr(watch.memory, "descendants", lambda _: processes)
        watcher = watch.Watch(worker, task)
        watcher._enter("solving", {})
        assert watcher._pause() == pause
        worker.stdin.close()
        watcher.result()
