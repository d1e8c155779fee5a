"""Following one worker through its steps: its limits, its memory, its log and its end."""

import json
import queue
import re
import signal
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import IO, Protocol

import psutil

from sdpgrid.harness.measure import memory
from sdpgrid.harness.measure.memory import MIB
from sdpgrid.harness.measure.output import Output
from sdpgrid.harness.measure.processes import usable_cores
from sdpgrid.harness.task import Record, Task
from sdpgrid.instances.user_models import IMPORT_SECONDS

# Without a limit of its own, a run is still stopped before the machine starts to suffer.
_MACHINE_SHARE = 0.9
_SHORTEST_PAUSE, _LONGEST_PAUSE = 0.002, 0.02
_SOLVER_STEPS = ("warming up", "solving")
_MEMORY = ("baseline_mib", "peak_mib")
_PLACES = {
    "starting": " while importing the solver",
    "warming up": " in the warm-up on a problem of order 2",
    "building": " while building the model",
    "loading": " while reading or generating the problem",
}


class Worker(Protocol):
    """The part of Popen that a forked worker imitates."""

    pid: int
    stdin: IO[bytes] | None
    stdout: IO[bytes] | None
    stderr: IO[bytes] | None

    def poll(self) -> int | None: ...


class Watch:
    """Follows a worker through its steps, measures it, and ends it at a limit."""

    def __init__(self, worker: Worker, task: Task) -> None:
        self._worker, self._task = worker, task
        self._meter = memory.make_meter(worker.pid, task.sample_memory)
        self._machine_limit = int(_MACHINE_SHARE * psutil.virtual_memory().total)
        self._takes_every_core = task.limits.threads >= max(2, usable_cores())
        self._oom_kills = memory.kernel_oom_kills()
        self._step, self._since = "starting", time.monotonic()
        self._in_use = 0
        self._earlier_calls = 0.0
        """The seconds that a solver which is called again has used."""
        self._fields: Record = {}
        self._failure: Record = {}
        self._events: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        self._output = Output()
        self._readers = [
            threading.Thread(target=target, daemon=True)
            for target in (self._read_events, self._read_log)
        ]
        for reader in self._readers:
            reader.start()

    def follow(self, abandoned: Callable[[], bool]) -> None:
        """Return once the worker is done, dead, or over a limit. The caller kills what is left."""
        while self._step != "done" and not self._failure:
            try:
                event = self._events.get(timeout=self._pause())
            except queue.Empty:
                if abandoned():
                    raise SystemExit(1) from None
                self._failure = self._excess() or self._death()
            else:
                self._enter(*json.loads(event))
        if self._step == "solving":
            self._record_call()
        elif self._step == "proving":
            self._fields["proof_seconds"] = round(self._elapsed(), 3)

    def result(self) -> Record:
        """The run's fields. Call it after the last process has gone, when the log is whole."""
        for reader in self._readers:
            reader.join(timeout=2)
        fields, log = self._fields, self._output.log()
        if self._failure and self._step == "verifying":
            fields["reason"] = f"the verifier did not finish: {self._failure['message']}"
        elif self._failure and self._step == "proving":
            fields.update(_unfinished_proof(self._failure))
        elif self._failure:
            message = self._failure["message"] + _PLACES.get(self._step, "")
            fields.update(self._failure, message=message)
        broke = fields.get("status") in ("crashed", "error") and self._task.solver is not None
        if broke and self._ran_out_of_memory(fields["message"], log):
            fields.update(status="memory_limit", message=f"out of memory: {fields['message']}")
        self._disown_answer_over_limit()
        return {**fields, "log": log}

    def _enter(self, step: str, fields: Record) -> None:
        if step == "note":
            self._fields.update(fields)
            return
        if self._step == "solving":
            self._meter.sample()
            self._meter.count_finished_child(fields.pop("child_peak", 0))
            self._record_call()
        if step == "done" and self._step == "verifying" and "status" in fields:
            fields = {"reason": f"the answer cannot be checked: {fields['message']}"}
        if step == "done" and self._step == "proving" and "status" in fields:
            fields = {**_unfinished_proof(fields), "proof_seconds": round(self._elapsed(), 3)}
        if step == "proving" and self._late_answer():
            # It will not count, so the worker is left waiting for its end.
            self._fields.update(fields)
            self._step = "done"
            return
        if step != "done":
            self._in_use = self._meter.reset()
            if step == "solving":
                self._begin_call()
        self._fields.update(fields)
        self._step, self._since = step, time.monotonic()
        assert self._worker.stdin is not None
        with suppress(OSError):
            self._worker.stdin.write(b".")
            self._worker.stdin.flush()

    def _begin_call(self) -> None:
        """An earlier call's claim is dropped, and what it used is kept."""
        self._earlier_calls = self._fields.get("wall_seconds", 0.0)
        self._fields = {name: self._fields[name] for name in _MEMORY if name in self._fields}
        self._fields.setdefault("baseline_mib", round(self._in_use / MIB, 2))

    def _record_call(self) -> None:
        self._fields["wall_seconds"] = round(self._earlier_calls + self._elapsed(), 3)
        peak = max(round(self._meter.peak / MIB, 2), self._fields.get("peak_mib", 0.0))
        added = round(peak - self._fields["baseline_mib"], 2)
        self._fields.update(peak_mib=peak, added_mib=added, memory_method=self._meter.method)

    def _pause(self) -> float:
        """Short steps are watched closely, unless a look would take a core from a timed thread."""
        if self._step == "solving" and self._takes_every_core and not self._meter.can_miss:
            return _LONGEST_PAUSE
        return min(max(_SHORTEST_PAUSE, self._elapsed() / 50), _LONGEST_PAUSE)

    def _elapsed(self) -> float:
        return time.monotonic() - self._since

    def _excess(self) -> Record:
        limits = self._task.limits
        seconds, allowed, status = self._task.patience, self._machine_limit, "error"
        if self._step in _SOLVER_STEPS:
            seconds = limits.kill_after if self._step == "solving" else limits.warm_up_limit
            allowed, status = min(allowed, limits.memory_limit or allowed), "time_limit"
        if self._step == "building":
            seconds = limits.kill_after + IMPORT_SECONDS
            allowed = min(allowed, limits.memory_limit or allowed)
        uncharged = 0
        if self._step == "proving" and (proof := self._task.proof):
            seconds, uncharged = proof.kill_after, self._in_use
            allowed = min(allowed - uncharged, proof.memory_limit)
        if (peak := self._meter.sample() - uncharged) > allowed:
            message = f"killed at {peak / MIB:.0f} MiB, over the limit of {allowed / MIB:.0f} MiB"
            return {"status": "memory_limit", "message": message}
        elapsed = self._elapsed() + (self._earlier_calls if self._step == "solving" else 0.0)
        if elapsed > seconds:
            return {"status": status, "message": f"killed after {elapsed:.1f} s"}
        return {}

    def _death(self) -> Record:
        code = self._worker.poll()
        if code is None:
            return {}
        if code >= 0:
            return {"status": "crashed", "message": f"the process exited with code {code}"}
        name = next((known.name for known in signal.Signals if known == -code), f"signal {-code}")
        return {"status": "crashed", "message": f"the process was ended by {name}"}

    def _ran_out_of_memory(self, message: str, log: str) -> bool:
        if re.search(r"SIGKILL|(signal |code -)9\b", f"{message}\n{log}"):
            return memory.kernel_oom_kills() > self._oom_kills
        return self._output.blames_memory(message)

    def _late_answer(self) -> tuple[str, str] | None:
        """The status of an answer that slipped in between a limit and the kill, and the excess."""
        fields, limits = self._fields, self._task.limits
        if "solve_seconds" not in fields:
            return None
        if fields["wall_seconds"] > limits.time_limit:
            return "time_limit", f"after the limit of {limits.time_limit:g} s"
        if limits.memory_limit and fields["peak_mib"] > limits.memory_limit / MIB:
            return "memory_limit", f"over the limit of {limits.memory_limit / MIB:.0f} MiB"
        return None

    def _disown_answer_over_limit(self) -> None:
        if not (late := self._late_answer()):
            return
        fields, (status, excess) = self._fields, late
        reason = f"the answer came {excess}"
        if fields["status"] == status:
            # It was stopped there, with or without a point: that is no late answer.
            reason = f"the solver was stopped at the {status.replace('_', ' ')}"
        else:
            fields.update(status=status, message=f"answered {fields['status']}, but {excess}")
        fields.update(verified=False, reason=reason, proof_reason=reason)

    def _read_events(self) -> None:
        assert self._worker.stdout is not None
        with self._worker.stdout as events:
            for line in events:
                if line.endswith(b"\n"):
                    self._events.put(line)

    def _read_log(self) -> None:
        assert self._worker.stderr is not None
        with self._worker.stderr as buffered:
            while chunk := buffered.read1(1 << 16):  # type: ignore[attr-defined]
                self._output.add(chunk)


def _unfinished_proof(failure: Record) -> Record:
    """The answer and its verdict stand."""
    return {"proof_reason": f"the proof did not finish: {failure['message']}"}
