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
from sdpgrid.instances.catalogue import entry_for_file
from sdpgrid.linalg.digits import rounded_down, rounded_up
from sdpgrid.model.problem import Problem
from sdpgrid.model.solution import Solution, Status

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
    value = solution.objective
    if file_format == "sedumi":
        record["sedumi_objective"] = None if value is None else 0.0 - value
    entry = entry_for_file(file)
    reference = None if entry is None else entry.reference
    record |= {"reference": reference, "reference_note": entry.note if entry else ""}
    record["objective_error"] = None
    if reference is not None and value is not None:
        record["objective_error"] = objective_error(value, reference)
    return {key: plain(item) for key, item in record.items()}


def _lines(record: Mapping[str, Any], proof: Proof) -> Iterator[tuple[str, str]]:
    yield "problem", f"n = {record['n']}, m = {record['m']}"
    yield "solver", _who(record)
    if choice := record["details"].get("choice"):
        yield "why", choice
    yield "status", record["status"]
    yield "verified", _verdict(record)
    if record["tol"] != Solution.tol:
        yield "tol", f"{record['tol']:g}"
    yield "proved", _proved(proof)
    for key in ("objective", "dual_objective"):
        if record[key] is not None:
            yield key.replace("_", " "), f"{record[key]:.10g}"
    for side, outwards in (("lower", rounded_down), ("upper", rounded_up)):
        if (bound := record[f"{side}_bound"]) is not None:
            yield f"{side} bound", outwards(bound)
        elif (estimate := record[f"{side}_estimate"]) is not None and not proof.proved:
            yield f"{side} estimate", f"{estimate:.10g}"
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
    if isinstance(calls := record["details"].get("calls"), int) and calls > 1:
        yield "calls", f"{calls}, whose times are summed"
    if record["seconds"]:
        yield "solve seconds", f"{record['solve_seconds']:.3f}"
        yield "wall seconds", f"{record['seconds']:.3f}"
    if record["proof_seconds"] is not None:
        yield "proof seconds", f"{record['proof_seconds']:.3f}"


def _who(record: Mapping[str, Any]) -> str:
    text: str = record["solver"]
    if record["method"] != record["solver"]:
        text += f", answered by {record['method']}"
    return text + (", as an interior-point run" if record["interior_point"] else "")


def _verdict(record: Mapping[str, Any]) -> str:
    if record["verified"]:
        return "yes" if record["certified"] else "yes, but the lowest eigenvalue is an estimate"
    if record["status"] == Status.BOUND:
        return f"no: the grid solves a relaxation, and {record['reason']}"
    return f"no: {record['reason']}"


def _proved(proof: Proof) -> str:
    if proof.lower == math.inf:
        return "yes: (P) is infeasible"
    if proof.upper == -math.inf:
        return "yes: (P) is unbounded"
    if proof.proved:
        return "yes: the optimum lies between the bounds"
    if math.isfinite(proof.lower) or math.isfinite(proof.upper):
        return f"one side only: {proof.reason}"
    return f"no: {proof.reason}"
