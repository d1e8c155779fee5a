"""Inside a run's own process: warm up, load, solve, verify, prove, and announce each step."""

import errno
import faulthandler
import json
import os
import pickle
import sys
import tempfile
import traceback
import warnings
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO, NoReturn

import numpy as np

from sdpgrid import formats
from sdpgrid.certify.verifier import verify
from sdpgrid.exceptions import SdpgridError, SdpgridWarning
from sdpgrid.harness.measure import answers, memory, pickled, processes
from sdpgrid.harness.record.rows import plain
from sdpgrid.harness.task import Record, Source, Task, file_hash
from sdpgrid.instances import families, user_models
from sdpgrid.model.problem import Problem
from sdpgrid.model.settings import Settings
from sdpgrid.model.solution import Solution, Status
from sdpgrid.solvers.base import Solver
from sdpgrid.solvers.methods import Method, load_kernels_for
from sdpgrid.solvers.registry import get_solver, make_settings
from sdpgrid.solvers.running import run_timed, with_objectives


class _NotRun(SdpgridError):
    """The run says nothing about the solver, and is to be tried again next time."""


class _Channel:
    """The worker's end of the pipes to its supervisor."""

    def __init__(self, replies: BinaryIO, events: BinaryIO) -> None:
        self._replies, self._events = replies, events

    def send(self, step: str, fields: Record) -> None:
        self._events.write(json.dumps([step, plain(fields)]).encode() + b"\n")
        self._events.flush()

    def enter(self, step: str, fields: Record | None = None) -> None:
        """Wait for the supervisor to take its readings, so that none falls in the wrong step."""
        self.send(step, fields or {})
        if not self._replies.read(1):
            os._exit(1)


def main() -> None:
    """The entry of a freshly started worker."""
    replies, events = processes.take_standard_streams()
    task, scratch = pickle.load(replies)
    work(task, scratch, replies, events)


def work(task: Task, scratch: str, replies: BinaryIO, events: BinaryIO) -> NoReturn:
    channel = _Channel(replies, events)
    try:
        processes.become_expendable()
        faulthandler.enable()
        # The supervisor removes this folder, which a killed solver could not do.
        tempfile.tempdir = os.environ["TMPDIR"] = scratch
        fields = _inspect(task, channel) if task.solver is None else _run(task, channel)
    except BaseException as error:
        fields = _failure(error)
    with suppress(OSError, ValueError):
        sys.stdout.flush()
        sys.stderr.flush()
    try:
        channel.enter("done", fields)
    finally:
        os._exit(0)


def _failure(error: BaseException) -> Record:
    if isinstance(error, _NotRun | families.ImpossibleInstance):
        return {"status": "skipped", "message": str(error)}
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
        return {"status": "skipped", "message": "the disk is full: make room and run again"}
    if isinstance(error, SdpgridError):
        return {"status": "error", "message": str(error)}
    with suppress(OSError, ValueError):
        traceback.print_exception(error)
    status = "memory_limit" if isinstance(error, MemoryError) else "error"
    return {"status": status, "message": f"{type(error).__name__}: {error}".removesuffix(": ")}


def _inspect(task: Task, channel: _Channel) -> Record:
    source = task.source
    channel.enter("building" if source.function else "loading")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SdpgridWarning)
        instance = _build(task) if source.function else _load(source)
    if task.target is not None:
        channel.enter("loading")
        source = pickled.write(instance.problem, Path(task.target))
    return {
        "sha256": source.sha256,
        **answers.facts(instance.problem),
        "reference": instance.reference,
        "warnings": [str(item.message) for item in caught if item.category is SdpgridWarning],
    }


def _run(task: Task, channel: _Channel) -> Record:
    solver, settings = _prepare(task)
    channel.enter("warming up")
    _warm_up(solver, settings)
    solver.prepare_process()  # A short time limit may have ended a program in the warm-up.
    channel.enter("loading")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SdpgridWarning)  # The inspection has reported them.
        instance = _load(task.source)
    if solver.origin == "sdpgrid":
        load_kernels_for(solver.name, instance.problem.n)
    solution = _solve(solver, instance.problem, settings, channel)
    if solution.status == Status.SKIPPED:
        return {"status": "skipped", "message": solution.message, "method": solution.method}
    errors = verify(instance.problem, solution)
    verdict = answers.verdict(instance, solution, errors)
    if task.proof is None:
        return {**verdict, "proof_reason": "the suite has prove = false"}
    memory.release_free_memory()
    channel.enter("proving", verdict)
    return answers.proof(instance.problem, solution, errors, task.proof)


def _solve(solver: Solver, problem: Problem, settings: Settings, channel: _Channel) -> Solution:
    """Each call is a step of its own, so that the verifier's time and memory fall between them."""
    earlier_children = 0

    def before_call() -> None:
        nonlocal earlier_children
        memory.release_free_memory()
        earlier_children = memory.finished_children_peak()
        channel.enter("solving")

    def after_call(solution: Solution) -> None:
        children = memory.finished_children_peak()
        child_peak = children if children > earlier_children else 0
        channel.enter("verifying", {**answers.claim(solution), "child_peak": child_peak})

    def on_bridge(name: str) -> None:
        channel.send("note", {"bridge": name})

    solution = run_timed(
        solver,
        problem,
        settings,
        before_call=before_call,
        after_call=after_call,
        on_bridge=on_bridge,
    )
    if solution.status != Status.SKIPPED:
        # The claim that stands may not be that of the last call.
        channel.enter("verifying", answers.claim(solution))
    return with_objectives(problem, solution)


def _prepare(task: Task) -> tuple[Solver, Settings]:
    assert task.solver is not None
    solver, limits = get_solver(task.solver), task.limits
    if advice := solver.missing():
        raise _NotRun(f"{solver.name} is not installed where the run was sent: {advice}")
    if (version := solver.version()) != task.solver_version:
        raise _NotRun(
            f"{solver.name} has version {version} where the run was sent, "
            f"but had {task.solver_version} when the suite started"
        )
    solver.preload()
    solver.prepare_process()
    common = {name: getattr(limits, name) for name in ("time_limit", "memory_limit", "threads")}
    return solver, make_settings(solver, {**task.values, **common})


def _warm_up(solver: Solver, settings: Settings) -> None:
    """Pay for lazy imports and first calls. A solver that fails here still gets its real try."""
    constant = np.array([[1.0, 0.5], [0.5, 2.0]])
    problem = Problem([1.0, 0.25], [constant, np.eye(2), np.diag([1.0, -1.0])])
    with suppress(Exception), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        run_timed(solver, problem, settings)
        if isinstance(solver, Method):
            limits = {"time_limit": settings.time_limit, "threads": settings.threads}
            for route in map(get_solver, solver.cold_routes(settings)):
                run_timed(route, problem, make_settings(route, limits))


def _build(task: Task) -> families.Instance:
    source = task.source
    assert source.path is not None
    assert source.function is not None
    path, time_limit = Path(source.path), task.limits.time_limit
    problem = user_models.build(path, source.function, source.parameters, time_limit)
    return families.Instance(path.name, "", problem, {})


def _load(source: Source) -> families.Instance:
    if source.family is not None:
        return families.generate(source.family, **source.parameters)
    assert source.path is not None
    path = Path(source.path)
    if source.content is not None:
        path = Path(tempfile.mkdtemp(), path.name)
        path.write_bytes(source.content)
    if not path.is_file():
        raise _NotRun(f"{path.name} has gone since the suite started")
    if file_hash(path) != source.sha256:
        raise _NotRun(f"{path.name} has changed since the suite started")
    problem = pickled.read(path) if source.is_pickle else formats.read(path, relax=source.relax)
    return families.Instance(path.name, "", problem, {})
