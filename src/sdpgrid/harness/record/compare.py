"""What got worse, and what got better, between two tables of results."""

import math
import statistics
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd

from sdpgrid.exceptions import InputError, SdpgridWarning
from sdpgrid.harness.record.costs import MEMORY, SOLVE_TIME, WALL_TIME, Shift, shifts
from sdpgrid.harness.record.references import PROVED, Enclosure, proved_enclosure
from sdpgrid.harness.record.rows import EARLIER_VERDICT, has_earlier_verdict
from sdpgrid.harness.record.statements import offset
from sdpgrid.harness.record.summary import repeats_by_run, run_name, verdict_mark
from sdpgrid.linalg.digits import rounded_down, rounded_up

_Rows = list[dict[str, Any]]
# An error must grow by this factor, and end above tol, to be worse.
_ERROR_FACTOR = 2.0


class _Error(NamedTuple):
    """The interval that holds an error, where the optimum is only enclosed."""

    least: float
    most: float


class _Change(NamedTuple):
    """A difference between the old and the new rows of one run."""

    worse: bool
    text: str


@dataclass
class Comparison:
    """The number of runs compared, and a line of text for each finding."""

    compared: int = 0
    regressions: list[str] = field(default_factory=list)
    improvements: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def compare(
    old: pd.DataFrame,
    new: pd.DataFrame,
    time_threshold: float = 0.2,
    memory_threshold: float = 0.1,
) -> Comparison:
    """Runs are paired by instance, group, label, h, tol and threads. Thresholds are fractions."""
    if not (time_threshold >= 0 and memory_threshold >= 0):
        raise InputError("a threshold is a fraction from 0 up, such as 0.2 for 20%")
    before, after = repeats_by_run(old), repeats_by_run(new)
    shared = [name for name in before if name in after]
    if not shared:
        raise InputError("the two results have no run in common, so nothing can be compared")
    _warn_of_other_conditions(old, new)
    result = Comparison()
    # A failure's time and memory say where it was stopped, not what an answer costs.
    answers = [(_answers(before[name]), _answers(after[name])) for name in shared]
    times = [shifts(clock, time_threshold, answers) for clock in (SOLVE_TIME, WALL_TIME)]
    memories = shifts(MEMORY, memory_threshold, answers)
    unsure = []
    for name, solve, wall, memory in zip(shared, *times, memories, strict=True):
        title = run_name(after[name][0])
        prints = {row["fingerprint"] for row in before[name] + after[name]}
        if len({value for value in prints if pd.notna(value)}) > 1:
            result.notes.append(f"{title}: the problem's data differ between the two")
        result.compared += 1
        costs = [*_time_changes(solve, wall), *_cost_change(memory)]
        for worse, text in (*_changes(before[name], after[name]), *costs):
            (result.regressions if worse else result.improvements).append(f"{title}: {text}")
        rises = [x for x in (solve, wall, memory) if x and x.is_large and x.after > x.before]
        if rises and not any(rise.is_clear for rise in rises):
            unsure.append(f"{title}: {_with_noise(rises[0])}")
    if unsure:
        result.notes.append(
            f"{len(unsure)} run(s) cost more, but noise could explain it, such as {unsure[0]}; "
            "measure again with more repeats or on a quieter machine"
        )
    for runs, others, side in ((before, after, "old"), (after, before, "new")):
        if alone := [rows[0] for name, rows in runs.items() if name not in others]:
            result.notes.append(
                f"{len(alone)} run(s) only in the {side} results, such as {run_name(alone[0])}"
            )
        if earlier := sum(any(map(has_earlier_verdict, runs[name])) for name in shared):
            result.notes.append(
                f"{earlier} run(s) of the {side} results are under the {EARLIER_VERDICT}, "
                "which can pass a wrong answer"
            )
    if any(shift and shift.is_single for shift in times[1]):
        result.notes.append("some runs have a single repeat: their noise is assumed, not measured")
    return result


def _time_changes(solve: Shift | None, wall: Shift | None) -> Iterator[_Change]:
    """Solve time comes first, as in reports. Wall time adds a finding only if it shows another."""
    first = list(_cost_change(solve, wall))
    yield from first
    yield from (x for x in _cost_change(wall, solve) if not first or x.worse != first[0].worse)


def _cost_change(shift: Shift | None, beside: Shift | None = None) -> Iterator[_Change]:
    if shift and shift.is_clear:
        text = _with_noise(shift) + (f"; {beside.text}" if beside else "")
        yield _Change(shift.after > shift.before, text)


def _with_noise(shift: Shift) -> str:
    change = f"{shift.after / shift.before / shift.slowdown - 1:+.0%}"
    if shift.slowdown != 1:
        change += " at one speed of the machine"
    return f"{shift.text} ({change}; noise {shift.noise:.0%})"


def _changes(old: _Rows, new: _Rows) -> Iterator[_Change]:
    tests: dict[str, Callable[[dict[str, Any]], bool]] = {
        "verification": lambda row: row["verified"],
        "its bound": _has_answer,
    }
    for what, test in tests.items():
        shares = [statistics.fmean(map(test, rows)) for rows in (old, new)]
        if shares[0] != shares[1]:
            worse = shares[1] < shares[0]
            verb = "lost" if worse else "gained"
            yield _Change(worse, f"{verb} {what}: {_outcome(old)} -> {_outcome(new)}")
            break
    ran_without_answer = not any(_has_answer(row) or row["status"] == "skipped" for row in old)
    if ran_without_answer and _breaks(new) and not _breaks(old):
        yield _Change(True, f"breaks now: {_outcome(old)} -> {_outcome(new)}")
    if _answers(old) and _answers(new):
        yield from _error_changes(_answers(old), _answers(new))


def _answers(rows: _Rows) -> _Rows:
    return list(filter(_has_answer, rows))


def _has_answer(row: dict[str, Any]) -> bool:
    return bool(row["verified"]) or row["status"] == "bound"


def _breaks(rows: _Rows) -> bool:
    return all(row["status"] in ("crashed", "error") for row in rows)


def _outcome(rows: _Rows) -> str:
    statuses = "/".join(dict.fromkeys(row["status"] for row in rows))
    verified = sum(row["verified"] for row in rows)
    return f"{statuses}, {verified} of {len(rows)} verified{verdict_mark(rows)}"


def _error_changes(old: _Rows, new: _Rows) -> Iterator[_Change]:
    optimum, tol = _optimum(old + new), new[0]["tol"]
    objectives = [
        [
            _Error(optimum.least_error(x), optimum.largest_error(x))
            for x in _values(rows, "objective")
        ]
        for rows in (old, new)
    ]
    residuals = [[_Error(x, x) for x in _values(rows, "max_error")] for rows in (old, new)]
    for name, errors in (("objective error", objectives), ("largest DIMACS error", residuals)):
        if all(errors):
            yield from _error_change(name, errors[0], errors[1], tol)


def _optimum(rows: _Rows) -> Enclosure:
    """The newest given reference, or else what the proofs of both tables establish together."""
    for row in reversed(rows):
        if pd.notna(row["reference"]) and row["reference_kind"] != PROVED:
            return Enclosure(row["reference"], row["reference"], offset(row))
    enclosure = proved_enclosure(rows, "reference_lower", "reference_upper")
    one_problem = len({row["fingerprint"] for row in rows}) == 1
    return enclosure if one_problem and enclosure.lower <= enclosure.upper else Enclosure()


def _values(rows: _Rows, column: str) -> list[float]:
    return [row[column] for row in rows if not math.isnan(row[column])]


def _error_change(name: str, old: list[_Error], new: list[_Error], tol: float) -> Iterator[_Change]:
    """A change must hold wherever in its enclosure the optimum lies."""
    for worse, small, large in ((True, old, new), (False, new, old)):
        least = statistics.median(error.least for error in large)
        if least > max(_ERROR_FACTOR * max(error.most for error in small), tol):
            most = statistics.median(error.most for error in small)
            texts = [f"{most:.1e}", f"{least:.1e}"]
            if any(error.least != error.most for error in old + new):
                texts = [f"at most {rounded_up(most, 2)}", f"at least {rounded_down(least, 2)}"]
            yield _Change(worse, f"{name} {' -> '.join(texts if worse else texts[::-1])}")


def _warn_of_other_conditions(old: pd.DataFrame, new: pd.DataFrame) -> None:
    tables = [table[table["machine_id"].notna()] for table in (old, new)]
    descriptions: dict[str, Callable[[dict[str, Any]], str]] = {
        "machines": lambda row: _machine(row["machine"]),
        "numbers of concurrent jobs": lambda row: f"{row['jobs']:g}",
        "ways of measuring memory": lambda row: row["memory_method"] or "",
    }
    columns = ["machine", "jobs", "memory_method"]
    rows = [table[columns].to_dict("records") for table in tables]
    for what, describe in descriptions.items():
        before, after = (sorted(set(filter(None, map(describe, side)))) for side in rows)
        other_ids = what == "machines" and len({frozenset(t["machine_id"]) for t in tables}) > 1
        if before and after and (before != after or other_ids):
            warnings.warn(
                f"the {what} differ ({'; '.join(before)} against {'; '.join(after)}), "
                "so changes in time and memory may not be the solvers'",
                SdpgridWarning,
                stacklevel=3,
            )


def _machine(machine: dict[str, Any]) -> str:
    return "{}, {} cores, {}, {}".format(*map(machine.get, ("cpu", "cores", "memory", "blas")))
