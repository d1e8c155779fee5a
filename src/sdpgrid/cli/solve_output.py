"""What `sdpgrid solve` prints: one record, as JSON or as text."""

import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from sdpgrid.certify.verifier import Errors
from sdpgrid.instances.catalogue import entry_for_file
from sdpgrid.model.problem import Problem
from sdpgrid.model.solution import Solution, Status

_SOLUTION_FIELDS = (
    "solver",
    "method",
    "status",
    "message",
    "objective",
    "dual_objective",
    "lower_bound",
    "upper_bound",
    "tol",
    "seconds",
    "build_seconds",
    "solve_seconds",
    "iterations",
    "grid_points",
    "newton_order",
    "interior_point",
    "details",
    "x",
    "direction",
)
_LONGEST_PRINTED_X = 8


def record_of(
    file: Path, file_format: str, problem: Problem, solution: Solution, errors: Errors
) -> dict[str, Any]:
    """Holds only what strict JSON can."""
    record: dict[str, Any] = {"format": file_format, "n": problem.n, "m": problem.m}
    record |= {name: getattr(solution, name) for name in _SOLUTION_FIELDS}
    record |= {
        "verified": errors.verified,
        "reason": errors.reason,
        "errors": errors.dimacs,
        "max_error": errors.max_error,
        "scaled_error": errors.scaled_error,
        "certified": errors.certified,
    }
    value = solution.objective
    if file_format == "sedumi":
        record["sedumi_objective"] = None if value is None else 0.0 - value
    entry = entry_for_file(file)
    reference = None if entry is None else entry.reference
    record |= {"reference": reference, "reference_note": entry.note if entry else ""}
    record["objective_error"] = None
    if reference is not None and value is not None:
        record["objective_error"] = abs(value - reference) / (1 + abs(reference))
    return {key: _plain(item) for key, item in record.items()}


def text_of(record: Mapping[str, Any]) -> str:
    return "\n".join(f"{label:<16}{text}" for label, text in _lines(record))


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, int) else str(value)


def _lines(record: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    yield "problem", f"n = {record['n']}, m = {record['m']}"
    yield "solver", _who(record)
    if choice := record["details"].get("choice"):
        yield "why", choice
    yield "status", record["status"]
    yield "verified", _verdict(record)
    for key in ("objective", "dual_objective", "lower_bound", "upper_bound"):
        if record[key] is not None:
            yield key.replace("_", " "), f"{record[key]:.10g}"
    if record.get("sedumi_objective") is not None:
        yield "SeDuMi's value", f"{record['sedumi_objective']:.10g} (in the file's own sign)"
    if record["reference"] is not None:
        error = record["objective_error"]
        notes = ["" if error is None else f"error {error:.1e}", record["reference_note"]]
        yield "reference", "; ".join(filter(None, [f"{record['reference']:.10g}", *notes]))
    if None not in record["errors"]:
        yield "DIMACS errors", " ".join(f"{error:.1e}" for error in record["errors"])
    elif record["max_error"] is not None:
        yield "ray's error", f"{record['max_error']:.1e}"
    if record["x"] and len(record["x"]) <= _LONGEST_PRINTED_X and None not in record["x"]:
        yield "x", " ".join(f"{value:.7g}" for value in record["x"])
    for key in ("grid_points", "iterations"):
        if record[key] is not None:
            yield key.replace("_", " "), f"{record[key]:,}"
    yield "seconds", f"{record['seconds']:.3f}"


def _who(record: Mapping[str, Any]) -> str:
    text: str = record["solver"]
    if record["method"] != record["solver"]:
        text += f", answered by {record['method']}"
    return text + (", as an interior-point run" if record["interior_point"] else "")


def _verdict(record: Mapping[str, Any]) -> str:
    if record["verified"]:
        return "yes" if record["certified"] else "yes, but the lowest eigenvalue is an estimate"
    if record["status"] == Status.BOUND:
        return f"no: the grid gives a lower bound, and {record['reason']}"
    return f"no: {record['reason']}"
