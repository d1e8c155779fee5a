"""What `sdpgrid solve` and `sdpgrid verify` print: one record, as JSON or as text."""

import json
import math
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from sdpgrid.certify.proof import Proof
from sdpgrid.cli.judging import Judged
from sdpgrid.exceptions import SdpgridWarning
from sdpgrid.formats import LoadedFile
from sdpgrid.harness.record.references import objective_error
from sdpgrid.harness.record.rows import plain, proof_fields
from sdpgrid.harness.record.statements import (
    cones_in_words,
    offset,
    own_fields,
    shown_reason,
    shown_statement,
)
from sdpgrid.instances.catalogue import entry_for_file
from sdpgrid.linalg.digits import rounded_down, rounded_up
from sdpgrid.model.problem import Problem
from sdpgrid.model.solution import Solution, Status
from sdpgrid.model.statement import DUAL, LMI, Statement

_SOLUTION_FIELDS = (
    "solver",
    "method",
    "status",
    "message",
    "objective",
    "dual_objective",
    "lower_estimate",
    "upper_estimate",
    "tol",
    "seconds",
    "build_seconds",
    "solve_seconds",
    "iterations",
    "grid_points",
    "newton_order",
    "interior_point",
    "bridge",
    "details",
    "x",
    "direction",
)
_LONGEST_PRINTED_X = 8


def print_record(file: Path, loaded: LoadedFile, judged: Judged, as_json: bool) -> None:
    record = _record(file, loaded, judged)
    text = "\n".join(f"{label:<16}{text}" for label, text in _lines(record, judged.proof))
    print(json.dumps(record, allow_nan=False) if as_json else text, flush=True)


def warn_of_a_gap(problem: Problem, solution: Solution) -> None:
    from sdpgrid.diagnosis.diagnose import duality_warning

    has_value = solution.objective is not None and solution.status != Status.TIME_LIMIT
    if has_value and (warning := duality_warning(problem)):
        warnings.warn(warning, SdpgridWarning, stacklevel=1)


def _record(file: Path, loaded: LoadedFile, judged: Judged) -> dict[str, Any]:
    """Holds only what strict JSON can."""
    (problem, file_format), (solution, errors, proof, proof_seconds) = loaded, judged
    record: dict[str, Any] = {"format": file_format, "n": problem.n, "m": problem.m}
    record |= {name: getattr(solution, name) for name in _SOLUTION_FIELDS}
    record |= {
        "verified": errors.verified,
        "reason": errors.reason,
        "errors": errors.dimacs,
        "max_error": errors.max_error,
        "scaled_error": errors.scaled_error,
        "certified": errors.certified,
        **proof_fields(proof, proof_seconds),
    }
    record |= {"cones": cones_in_words(problem), **problem.statement._asdict()}
    record |= own_fields(record)
    value = solution.objective
    if file_format == "sedumi":
        record["sedumi_objective"] = None if value is None else 0.0 - value
    entry = entry_for_file(file)
    reference = None if entry is None else entry.reference
    record |= {"reference": reference, "reference_note": entry.note if entry else ""}
    record["objective_error"] = None
    if reference is not None and value is not None:
        record["objective_error"] = objective_error(value, reference, offset(record))
    return {key: plain(item) for key, item in record.items()}


def _lines(record: Mapping[str, Any], proof: Proof) -> Iterator[tuple[str, str]]:
    shown = shown_statement(record)
    yield "problem", _problem(record, shown)
    yield "solver", _who(record)
    if choice := record["details"].get("choice"):
        yield "why", choice
    if record["bridge"]:
        yield "bridge", record["bridge"]
    yield "status", record["status"]
    yield "verified", shown_reason(_verdict(record), shown)
    if record["tol"] != Solution.tol:
        yield "tol", f"{record['tol']:g}"
    yield "proved", shown_reason(_proved(proof, "(P)" if shown.form == LMI else "it"), shown)
    yield from _values(record, proof, shown)
    if None not in record["errors"]:
        yield "DIMACS errors", " ".join(f"{error:.1e}" for error in record["errors"])
    elif record["max_error"] is not None:
        yield "ray's error", f"{record['max_error']:.1e}"
    if record["x"] and len(record["x"]) <= _LONGEST_PRINTED_X and None not in record["x"]:
        yield "x", " ".join(f"{value:.7g}" for value in record["x"])
    for key in ("grid_points", "iterations"):
        if record[key] is not None:
            yield key.replace("_", " "), f"{record[key]:,}"
    if isinstance(calls := record["details"].get("calls"), int) and calls > 1:
        yield "calls", f"{calls}, whose times are summed"
    if record["seconds"]:
        yield "solve seconds", f"{record['solve_seconds']:.3f}"
        yield "wall seconds", f"{record['seconds']:.3f}"
    if record["proof_seconds"] is not None:
        yield "proof seconds", f"{record['proof_seconds']:.3f}"


def _problem(record: Mapping[str, Any], shown: Statement) -> str:
    sense = "" if shown == Statement() else f"{shown.sense}imise"
    cones = record["cones"] and f"cones: {record['cones']}"
    return "; ".join(filter(None, (sense, f"n = {record['n']}, m = {record['m']}", cones)))


def _values(record: Mapping[str, Any], proof: Proof, shown: Statement) -> Iterator[tuple[str, str]]:
    for key in ("objective", "dual_objective"):
        if record[key] is not None:
            yield key.replace("_", " "), f"{shown.value(record[key]):.10g}"
    bounds = shown.bounds(proof.lower, proof.upper)
    estimates = (record["lower_estimate"], record["upper_estimate"])[:: int(shown.sign)]
    sides = zip(("lower", "upper"), (rounded_down, rounded_up), bounds, estimates, strict=True)
    for side, outwards, bound, estimate in sides:
        if math.isfinite(bound):
            yield f"{side} bound", outwards(bound)
        elif estimate is not None and not proof.proved:
            yield f"{side} estimate", f"{shown.value(estimate):.10g}"
    if record["form"] == DUAL and record["own_objective"] is not None:
        yield "SeDuMi's value", f"{record['own_objective']:.10g} (in the file's own sign)"
    if record["own_status"] != record["status"]:
        yield "SeDuMi's status", f"{record['own_status']} (of the file's own problem)"
    if record["reference"] is not None:
        error = record["objective_error"]
        notes = ["" if error is None else f"error {error:.1e}", record["reference_note"]]
        value = shown.value(record["reference"])
        yield "reference", "; ".join(filter(None, [f"{value:.10g}", *notes]))


def _who(record: Mapping[str, Any]) -> str:
    text: str = record["solver"]
    if record["method"] != record["solver"]:
        text += f", answered by {record['method']}"
    if record["details"].get("answered_by") == "peer":
        return f"{text}, a peer"
    return text + (", as an interior-point run" if record["interior_point"] else "")


def _verdict(record: Mapping[str, Any]) -> str:
    if record["verified"]:
        return "yes" if record["certified"] else "yes, but the lowest eigenvalue is an estimate"
    if record["status"] == Status.BOUND:
        return f"no: the grid solves a relaxation, and {record['reason']}"
    return f"no: {record['reason']}"


def _proved(proof: Proof, subject: str) -> str:
    if proof.lower == math.inf:
        return f"yes: {subject} is infeasible"
    if proof.upper == -math.inf:
        return f"yes: {subject} is unbounded"
    if proof.proved:
        return "yes: the optimum lies between the bounds"
    if math.isfinite(proof.lower) or math.isfinite(proof.upper):
        return f"one side only: {proof.reason}"
    return f"no: {proof.reason}"
