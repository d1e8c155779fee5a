"""A peer that is a program: write its files, run it, read its answer, and leave nothing behind."""

import math
import re
import sys
from abc import abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter
from typing import Any, NamedTuple

from sdpgrid.exceptions import InputError
from sdpgrid.model.problem import Problem
from sdpgrid.model.settings import Settings
from sdpgrid.model.solution import Solution, Status
from sdpgrid.solvers.peers.base import Peer
from sdpgrid.solvers.peers.options import typed
from sdpgrid.solvers.peers.programs.blas import blas_details
from sdpgrid.solvers.peers.programs.form import Form
from sdpgrid.solvers.peers.programs.lookup import locate
from sdpgrid.solvers.peers.programs.process import Outcome

_FAILURES = (Status.CRASHED, Status.ERROR, Status.MEMORY_LIMIT, Status.TIME_LIMIT)
_OUT_OF_MEMORY = re.compile(
    "allocation (still )?failed|cannot allocate|insufficient memory|out of memory", re.IGNORECASE
)
# The programs count in 32 bits, where a larger limit would wrap round to a small one.
_LARGEST_COUNT = 10**9


class Job(NamedTuple):
    """The folder that holds a program's files, the problem, and the native options."""

    folder: TemporaryDirectory[str]
    form: Form
    options: Mapping[str, Any]

    @property
    def path(self) -> Path:
        return Path(self.folder.name)


class Finished(NamedTuple):
    job: Job
    outcome: Outcome
    seconds: float
    """All of `solve`, of which the program's own solve is a part."""


class Program(Peer):
    """Only the program's own solve is solve time. Its start and its files are build time."""

    dualises = True
    executable: str
    option_kinds: Mapping[str, type]
    tolerance_options: tuple[str, ...]
    """The options that are set to `tol`."""
    iteration_option: str
    """The option that is set to `max_iterations`."""

    @abstractmethod
    def write(self, job: Job) -> None:
        """Put the problem in the folder."""

    @abstractmethod
    def run(self, job: Job, settings: Settings) -> Outcome:
        """Run the program within the limits of `settings`."""

    @abstractmethod
    def read(self, job: Job, outcome: Outcome) -> Solution | None:
        """The answer of a program that ended in time; None if it failed."""

    @abstractmethod
    def iterations(self, output: str) -> int | None:
        """How far the program got, by what it printed."""

    def path(self) -> str:
        return locate(self.executable) or self.executable

    def option_names(self) -> Collection[str]:
        return [*self.option_kinds, *self.defaults]

    def check_options(self, options: Mapping[str, Any]) -> None:
        for key, value in typed(self.name, options, self.option_kinds).items():
            if isinstance(value, float) and math.isinf(value):
                raise InputError(f"{self.name}'s option {key} must be finite")
            if key in self.stopping_options and value <= 0:
                raise InputError(f"{self.name}'s option {key} must be positive, not {value!r}")

    def preload(self) -> None:
        blas_details(self.path())

    def convert(self, problem: Problem, settings: Settings) -> Job:
        form, options = Form.of(problem), self._options(settings)
        job = Job(TemporaryDirectory(prefix=f"sdpgrid-{self.name}-"), form, options)
        try:
            self.write(job)
        except BaseException:
            job.folder.cleanup()
            raise
        return job

    def solve(self, model: Job, settings: Settings) -> Finished:
        start = perf_counter()
        try:
            outcome = self.run(model, settings)
        except BaseException:
            model.folder.cleanup()
            raise
        return Finished(model, outcome, perf_counter() - start)

    def restore(self, problem: Problem, result: Finished) -> Solution:
        job, outcome, seconds = result
        with job.folder:
            solution = None if outcome.code is None else self.read(job, outcome)
        solution = solution or self._failure(outcome)
        if solution.status in _FAILURES:
            # A suite keeps this as the row's log.
            print(outcome.output, end="", file=sys.stderr)
        return replace(
            solution,
            iterations=solution.iterations or self.iterations(outcome.output),
            newton_order=len(job.form.used),
            build_seconds=max(0.0, seconds - outcome.own_seconds),
            details={
                "native_status": outcome.code,
                "program_seconds": outcome.seconds,
                **outcome.details,
                **solution.details,
                **blas_details(self.path()),
            },
        )

    def _options(self, settings: Settings) -> dict[str, Any]:
        options: dict[str, Any] = dict.fromkeys(self.tolerance_options, settings.tol)
        if settings.max_iterations is not None:
            options[self.iteration_option] = settings.max_iterations
        options = typed(self.name, options | self.native_options(settings), self.option_kinds)
        if self.iteration_option in options:
            options[self.iteration_option] = min(options[self.iteration_option], _LARGEST_COUNT)
        return options

    def _failure(self, outcome: Outcome) -> Solution:
        title, code, output = self.name.upper(), outcome.code, outcome.output
        if code is None:
            return Solution(Status.TIME_LIMIT, message=f"{title} was stopped at the time limit")
        status = Status.CRASHED if code < 0 else Status.ERROR
        if _OUT_OF_MEMORY.search(output):
            status = Status.MEMORY_LIMIT
        elif "too large" in output:
            status = Status.TOO_LARGE
        last_words = output.strip().rpartition("\n")[2]
        return Solution(status, message=f"{title} ended with code {code}. {last_words}".strip())
