"""Repeats folded into cells, and cells kept apart by suite and machine."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from statistics import median
from typing import Any, NamedTuple

from sdpgrid.harness.suite.paths import natural_order
from sdpgrid.report import words
from sdpgrid.report.doubts import mark_contradicted
from sdpgrid.report.runs import BY_PEER, DAGGER, Outcome, Run, grouped

PRESUMED = "not run after a limit"

# Where there is no room for the words. Any other failure is F.
CODES = {
    "time limit": "T",
    "memory limit": "M",
    "too large": "L",
    "iteration limit": "I",
    "grid too coarse": "C",
    PRESUMED: "N",
}


class Spread(NamedTuple):
    """A measurement over repeats."""

    median: float
    low: float
    high: float
    repeats: int


class Cell:
    """The repeats of one solver, with one set of options, on one instance."""

    def __init__(self, runs: list[Run]) -> None:
        self.repeats = runs
        self.runs = [run for run in runs if run["outcome"] != Outcome.SKIPPED] or runs
        # One bad repeat spoils the cell: a solver that may fail has not solved the instance.
        self.worst = max(self.runs, key=lambda run: run["outcome"])
        self.outcome: Outcome = self.worst["outcome"]
        self.verdict: str = self.worst["verdict"]
        # Not run because a smaller size hit a limit: leaving it out would flatter the solver.
        self.presumed = self.outcome == Outcome.SKIPPED and bool(self.worst["skipped_after"])
        if self.presumed:
            self.outcome, self.verdict = Outcome.LIMIT, PRESUMED
        self.instance: str = self.worst["instance"]
        self.solver: str = self.worst["solver"]
        self.label: str = self.worst["label"]
        self.h: float | None = self.worst["h"]
        self.tol: float | None = self.worst["tol"]
        self.name = self.label if self.h is None else f"{self.label}, h = {self.h:g}"
        self.kind: str = self.worst["solver_kind"]
        self.ours: bool = self.worst["solver_origin"] == "sdpgrid"
        self.plug_in: bool = self.worst["solver_origin"] == "plug-in"
        self.program = any(run["program"] for run in self.runs)
        self.fixed_grid: bool = self.kind == "fixed grid"
        # A plug-in's grid gives bounds too, but the paper's claims and rates are not about it.
        self.paper_grid = self.fixed_grid and self.ours
        self.literal = self.paper_grid and self.worst["options"].get("evaluation") == "literal"
        self.solved = self.outcome == Outcome.SOLVED
        self.answered = self.outcome in (Outcome.SOLVED, Outcome.BOUND)
        self.proved = self.answered and all(run["proved"] for run in self.runs)
        self.proof_was_tried = any(x["proved"] or x["proof_seconds"] is not None for x in self.runs)
        self.contradicted = any(run["contradicted"] for run in self.runs)
        # Only such an answer can win.
        self.accepted = self.solved and not self.contradicted
        self.earlier_verdict = any(run["earlier_verdict"] for run in self.runs)
        self.by_peer = any(run["by_peer"] for run in self.runs)
        self.interior_point = not self.by_peer and any(run["interior_point"] for run in self.runs)
        # With a mark, the run is no credit to discretization.
        self.mark = BY_PEER if self.by_peer else DAGGER * self.interior_point
        self.credit = self.name + self.mark
        # Only a solver that was asked, and does not take the problem's cones, names a method.
        self.declined = self.outcome == Outcome.SKIPPED and bool(self.worst["method"])
        self.unread = bool(self.worst["key"]) and not self.worst["fingerprint"]

    def __getitem__(self, column: str) -> Any:
        """A column that describes the run, and so is the same in each repeat that has it."""
        for run in (self.worst, *self.runs):
            if run[column] not in (None, ""):
                return run[column]
        return self.worst[column]

    def spread(self, column: str) -> Spread | None:
        values = [run[column] for run in self.runs if run[column] is not None]
        return Spread(median(values), min(values), max(values), len(values)) if values else None

    def median(self, column: str) -> float | None:
        spread = self.spread(column)
        return spread.median if spread else None

    @cached_property
    def seconds(self) -> Spread | None:
        """The one time that solvers are compared by. A run that was killed has none."""
        return self.spread("solve_seconds")

    @cached_property
    def memory(self) -> Spread | None:
        return self.spread("added_mib")


@dataclass(frozen=True)
class Study:
    """One suite on one machine, with one number of threads."""

    title: str
    key: str
    """The start of the names of its sections, figures and tables."""
    cells: list[Cell]

    @cached_property
    def ran(self) -> list[Cell]:
        return [cell for cell in self.cells if cell.outcome != Outcome.SKIPPED]

    @cached_property
    def contests(self) -> list[list[Cell]]:
        """The cells that ran, by instance and tolerance."""
        return list(grouped(self.ran, lambda cell: (cell.instance, cell.tol)).values())

    @cached_property
    def tolerances(self) -> list[float | None]:
        """The usual one first."""
        counts = Counter(contest[0].tol for contest in self.contests)
        return sorted(counts, key=lambda tol: (-counts[tol], -(tol or math.inf)))

    @cached_property
    def has_earlier_verdict(self) -> bool:
        return any(cell.earlier_verdict for cell in self.ran)

    @property
    def is_partial(self) -> bool:
        return bool(self.cells[0]["missing_runs"])

    @cached_property
    def sweeps_tolerance(self) -> bool:
        return len(self.contests) > len({cell.instance for cell in self.ran})

    def counted(self, contests: int) -> str:
        """An instance that was run at several tolerances is several cases."""
        return words.counted(contests, "case" if self.sweeps_tolerance else "instance")

    def at(self, tol: float | None) -> str:
        """Words that name a tolerance, unless it is the usual one."""
        return f" at tol {tol:g}" if tol and self.tolerances[:1] not in ([], [tol]) else ""

    def place(self, cell: Cell) -> str:
        return cell.instance + self.at(cell.tol)


def marks(cells: Iterable[Cell]) -> str:
    """Such as "† and ‡"."""
    return words.listed(sorted({cell.mark for cell in cells} - {""}))


def time_limits(cells: Iterable[Cell]) -> str:
    """Such as "60 to 120 s"; empty if none is recorded."""
    limits = sorted({cell["time_limit"] for cell in cells} - {None})
    ends = dict.fromkeys(f"{limit:g}" for limit in limits[:1] + limits[-1:])
    return f"{' to '.join(ends)} s" if limits else ""


def programs(cells: Iterable[Cell]) -> list[str]:
    """The solvers that ran as separate programs, and so may be charged the memory of their code."""
    return list(dict.fromkeys(cell.solver for cell in cells if cell.program))


def studies(runs: list[Run]) -> list[Study]:
    found: list[Study] = []
    keys: set[str] = set()
    for suite, of_suite in grouped(runs, lambda run: str(run["suite"] or "results")).items():
        mark_contradicted(of_suite)
        for title, part in _by_conditions(suite, of_suite).items():
            found.append(Study(title, words.unique(words.slug(title), keys), _cells(part)))
    return found


def _cells(runs: list[Run]) -> list[Cell]:
    repeats = grouped(runs, lambda run: (run["instance"], run["label"], run["h"], run["tol"]))
    cells = [Cell(same) for same in repeats.values()]
    # A resumed or parallel sweep stores its rows in no useful order.
    return sorted(cells, key=lambda cell: natural_order(cell.instance))


def _by_conditions(suite: str, runs: list[Run]) -> dict[str, list[Run]]:
    """A suite's runs by title. A run that does not record a condition takes the first seen."""
    names = {"machine_id": "machine", "threads": "threads"}
    seen = {name: list(dict.fromkeys(run[name] for run in runs if run[name])) for name in names}

    def title(run: Run) -> str:
        values = {name: run[name] or seen[name][0] for name in names if len(seen[name]) > 1}
        parts = [
            f"{names[name]} {value if isinstance(value, str) else int(value)}"
            for name, value in values.items()
        ]
        return f"{suite} ({', '.join(parts)})" if parts else suite

    return grouped(runs, title)
