"""The results table made regular: every column there, every run's outcome named."""

import json
import math
import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from enum import IntEnum
from numbers import Real
from operator import itemgetter
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from sdpgrid.exceptions import InputError
from sdpgrid.harness.record.references import PROVED, proved_enclosure
from sdpgrid.harness.record.rows import EARLIER_VERDICT, has_earlier_verdict, migrated
from sdpgrid.harness.record.statements import shown_reason, shown_statement
from sdpgrid.names import readable

Run = dict[str, Any]
Item = TypeVar("Item")
Key = TypeVar("Key", bound=Hashable)

DAGGER, BY_PEER = "†", "‡"
"""The marks of an interior-point run of ours, and of an answer that a peer gave for us."""
DIMACS_ERRORS = ("e1", "e2", "e3", "e4", "e5", "e6")
_REQUIRED = ("instance", "solver", "status")
_TEXTS = (
    *_REQUIRED,
    *("suite", "group", "family", "label", "method", "message", "reason", "reference_kind"),
    *("solver_version", "machine_id", "memory_method", "command", "started"),
    *("fingerprint", "key", "skipped_after", "reference_note", "expected_status", "proof_reason"),
    *("solver_kind", "solver_origin", "own_status", "sense", "form", "cones", "bridge"),
)
_NUMBERS = (
    *("n", "m", "seed", "h", "repeat", "tol", "time_limit", "memory_limit_mib", "threads", "jobs"),
    *("objective", "reference", "objective_error", "max_error", "grid_points"),
    *("wall_seconds", "solve_seconds", "peak_mib", "baseline_mib", "added_mib"),
    *("x_distance", "z_distance", "hausdorff_bound", "hausdorff_estimate"),
    *("lower_bound", "upper_bound", "reference_lower", "reference_upper", "proof_seconds"),
    *("planned_runs", "own_objective", "constant", "scaled_error", *DIMACS_ERRORS),
)
_MAPPINGS = ("options", "parameters", "details", "machine")
CLAIMS = ("optimal", "infeasible", "unbounded")
# Control characters are illegal in SVG.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\ufffe\uffff]")


class Outcome(IntEnum):
    """What a run is worth. Repeats that differ count as the last in this order."""

    SKIPPED = 0
    SOLVED = 1
    BOUND = 2
    LIMIT = 3
    FAILED = 4
    REFUTED = 5


def regular_runs(table: pd.DataFrame) -> list[Run]:
    """A dict a row. An absent text is "", an absent number None, an absent mapping {}."""
    missing = [name for name in _REQUIRED if name not in table.columns]
    if missing and len(table):
        raise InputError(f"the results table has no column {missing[0]!r}")
    runs = [_regular(row) for row in table.to_dict("records")]
    _count_missing(runs)
    runs = _measured_once(runs)
    # What shares a name would otherwise be taken for repeats.
    _tell_apart(runs, "instance", ("suite", "instance"), lambda run: run["fingerprint"][:8])
    _tell_apart(runs, "label", ("suite", "label"), itemgetter("solver_version"))
    _tell_apart(runs, "label", ("suite",), _verdict_version)
    for difference in (_options, _limits):
        _tell_apart(runs, "label", ("suite", "instance", "label", "h", "tol"), difference)
    return runs


def grouped(items: Iterable[Item], key: Callable[[Item], Key]) -> dict[Key, list[Item]]:
    """The items by key, in the order of first appearance."""
    groups: dict[Key, list[Item]] = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return dict(groups)


def printable(value: object) -> str:
    if value is None or value is pd.NA or value is pd.NaT or value != value:
        return ""
    return _UNPRINTABLE.sub(" ", readable(str(value)))


def number(value: object) -> float | None:
    return float(value) if isinstance(value, Real) and math.isfinite(value) else None


def shown_value(run: Run, column: str) -> float | None:
    """A value of (P), in the sense of the model or CBF file that it came from."""
    return shown_statement(run).value(run[column])


def shown_bounds(
    run: Run, lower: str = "lower_bound", upper: str = "upper_bound"
) -> tuple[float | None, float | None]:
    """Likewise, rounded outwards."""
    enclosure = proved_enclosure([run], lower, upper)
    low, high = shown_statement(run).bounds(enclosure.lower, enclosure.upper)
    return number(low), number(high)


def _regular(row: Mapping[str, Any]) -> Run:
    run: Run = {name: printable(row.get(name)) for name in _TEXTS}
    run |= {name: number(row.get(name)) for name in _NUMBERS}
    run |= {name: _mapping(row.get(name)) for name in _MAPPINGS}
    run |= {name: _flag(row.get(name)) is True for name in ("verified", "proved", "interior_point")}
    run |= _nature(run)
    # A run that was killed has said nothing of itself, so its kind speaks for it.
    run["interior_point"] |= run["solver_kind"] == "interior-point"
    run["interior_point"] &= run["solver_origin"] == "sdpgrid"
    run["by_peer"] = run["details"].get("answered_by") == "peer"
    run["interior_point"] &= not run["by_peer"]
    run["mark"] = BY_PEER if run["by_peer"] else DAGGER * run["interior_point"]
    for name in ("reason", "proof_reason"):
        run[name] = shown_reason(run[name], shown_statement(run))
    run["program"] = "program_seconds" in run["details"]
    run |= _reruns(run)
    # No solve takes no time: 0 is what a clock holds that was never read.
    if (run["solve_seconds"] or 0) <= 0:
        run["solve_seconds"] = None
    run["earlier_verdict"] = has_earlier_verdict(row)
    run["least_error"] = _least_error(run)
    run["estimated"] = _flag(row.get("certified")) is False
    history = row.get("history")
    run["history"] = history if isinstance(history, list | tuple) else []
    run["label"] = run["label"] or _default_label(run)
    # A report may add to these names, and a command needs them as the suite has them.
    run["stored_label"], run["stored_instance"] = run["label"], run["instance"]
    if run["added_mib"] is None and None not in (run["peak_mib"], run["baseline_mib"]):
        run["added_mib"] = max(0.0, run["peak_mib"] - run["baseline_mib"])
    run["outcome"], run["verdict"] = _outcome(run)
    return run


def _nature(run: Run) -> Run:
    """The solver's kind and origin. A table that lacks them is read as an old record is."""
    earliest = migrated({"solver": run["solver"]})
    return {name: run[name] or earliest[name] for name in ("solver_kind", "solver_origin")}


def _reruns(run: Run) -> Run:
    """Whether the solver was called again after a near miss, how often, and how tightly."""
    details = run["details"]
    calls, tol = number(details.get("calls")), number(details.get("tol"))
    if calls and tol:
        return {"calls": calls, "call_tol": tol, "rerun": calls > 1}
    # Old rows hold only the last tolerance. A plug-in may mean anything by that name.
    tol = number(details.get("eps")) if run["solver_origin"] == "peer" else None
    return {"calls": None, "call_tol": tol, "rerun": bool(tol and tol < (run["tol"] or 0))}


def _least_error(run: Run) -> float | None:
    """Without a given reference, the objective error is known only to be at least this."""
    if run["objective"] is None or run["reference_kind"] not in ("", PROVED):
        return number(run["objective_error"])
    enclosure = proved_enclosure([run], "reference_lower", "reference_upper")
    if math.isinf(enclosure.lower) and math.isinf(enclosure.upper):
        return number(run["objective_error"])
    return enclosure.least_error(run["objective"])


def _mapping(value: object) -> dict[str, Any]:
    return dict(value) if isinstance(value, Mapping) else {}


def _flag(value: object) -> bool | None:
    return bool(value) if isinstance(value, bool | np.bool_) else None


def _default_label(run: Run) -> str:
    literal = run["options"].get("evaluation") == "literal"
    return f"{run['solver']} (evaluation=literal)" if literal else str(run["solver"])


def _outcome(run: Run) -> tuple[Outcome, str]:
    """The outcome, and the words for it in tables."""
    status = run["status"]
    words = status.replace("_", " ")
    if status == "skipped":
        return Outcome.SKIPPED, words
    if status in ("time_limit", "memory_limit", "too_large"):
        return Outcome.LIMIT, words
    if status in CLAIMS and not run["verified"]:
        return Outcome.REFUTED, f"unverified {status}"
    if status != "bound" and (not run["verified"] or status in ("crashed", "error")):
        return Outcome.LIMIT if status == "iteration_limit" else Outcome.FAILED, words
    # An answer may arrive between the limit and the moment when the run would have been killed.
    if (run["wall_seconds"] or 0) > (run["time_limit"] or math.inf):
        return Outcome.LIMIT, "time limit"
    if status == "bound":
        return Outcome.BOUND, words
    return Outcome.SOLVED, f"verified {status}" if status in CLAIMS[1:] else "verified"


def _count_missing(runs: list[Run]) -> None:
    """Tell each run how many rows its suite planned, and how many of those are not there."""
    for same in grouped(runs, itemgetter("suite")).values():
        planned = int(max(run["planned_runs"] or 0 for run in same))
        for run in same:
            run["planned_runs"], run["missing_runs"] = planned, max(0, planned - len(same))


def _measured_once(runs: list[Run]) -> list[Run]:
    """An instance that stands in two groups has two rows for each measurement."""
    measurement = itemgetter("suite", "instance", "label", "key", "repeat", "wall_seconds")
    copies = grouped(runs, lambda run: measurement(run) if run["key"] else id(run))
    return [same[0] for same in copies.values()]


def _tell_apart(runs: list[Run], name: str, alike: Sequence[str], by: Callable[[Run], str]) -> None:
    """Where runs that are alike in these columns differ in `by`, add that to their name."""
    ran = (run for run in runs if run["outcome"] != Outcome.SKIPPED and by(run))
    for same in grouped(ran, itemgetter(*alike)).values():
        if len(same) > 1 and len(set(map(by, same))) > 1:
            for run in same:
                run[name] = f"{run[name]} [{by(run)}]"


def _verdict_version(run: Run) -> str:
    return EARLIER_VERDICT if run["earlier_verdict"] else "current verdict"


def _options(run: Run) -> str:
    options = {key: value for key, value in run["options"].items() if key not in ("h", "tol")}
    return json.dumps(options, sort_keys=True, default=str) if options else "defaults"


def _limits(run: Run) -> str:
    limits = ((run["time_limit"], "s"), (run["memory_limit_mib"], "MiB"))
    return ", ".join(f"{limit:g} {unit}" for limit, unit in limits if limit)
