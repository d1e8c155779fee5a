"""A solution as fields of a row: what the solver claims, and what is verified and proved."""

from collections.abc import Sequence

import numpy as np

from sdpgrid.certify.proof import overruled
from sdpgrid.certify.verifier import Errors
from sdpgrid.harness.record.rows import proof_fields
from sdpgrid.harness.record.statements import cones_in_words
from sdpgrid.harness.task import ProofLimits, Record
from sdpgrid.instances.families import Instance
from sdpgrid.linalg.clock import now
from sdpgrid.model.problem import Problem
from sdpgrid.model.solution import Round, Solution, Status

# Enough to draw convergence, and small enough to commit a thousand rows.
_HISTORY_LENGTH = 16
_COPIED = (
    "method",
    "message",
    "lower_estimate",
    "upper_estimate",
    "iterations",
    "grid_points",
    "newton_order",
    "interior_point",
    "bridge",
)


def facts(problem: Problem) -> Record:
    """What the rows of every solver say of the problem."""
    return {
        "n": problem.n,
        "m": problem.m,
        "cones": cones_in_words(problem),
        "fingerprint": problem.fingerprint()[:16],
        **problem.statement._asdict(),
    }


def claim(solution: Solution) -> Record:
    details = dict(solution.details)
    return {
        "status": solution.status.value,
        **{name: getattr(solution, name) for name in _COPIED},
        "wall_seconds": round(solution.seconds, 7),
        "build_seconds": round(solution.build_seconds, 7),
        "solve_seconds": round(solution.solve_seconds, 7),
        "hausdorff_bound": details.pop("hausdorff_bound", None),
        "hausdorff_estimate": details.pop("hausdorff_estimate", None),
        "details": details,
        "history": _thinned(solution.history),
    }


def verdict(instance: Instance, solution: Solution, errors: Errors) -> Record:
    return {
        "verified": bool(errors.verified),
        "reason": errors.reason,
        "certified": bool(errors.certified),
        "objective": solution.objective,
        "dual_objective": solution.dual_objective,
        "max_error": _digits(errors.max_error, 4),
        "scaled_error": _digits(errors.scaled_error, 4),
        **{f"e{number}": _digits(error, 4) for number, error in enumerate(errors, 1)},
        **_distances(instance, solution),
    }


def proof(problem: Problem, solution: Solution, errors: Errors, limits: ProofLimits) -> Record:
    """The proof's fields, and the verdict that it leaves."""
    # Imported only now, or the prover's libraries would be in every solver's memory.
    from sdpgrid.diagnosis.proving import prove

    start = now()
    found = prove(problem, solution, time_limit=limits.time_limit, memory_limit=limits.memory_limit)
    fields = proof_fields(found, now() - start)
    errors = overruled(errors, solution, found)
    return {**fields, "verified": bool(errors.verified), "reason": errors.reason}


def _distances(instance: Instance, solution: Solution) -> Record:
    """Euclidean and Frobenius distances from a planted unique optimum."""
    found: Record = {}
    if solution.status in (Status.INFEASIBLE, Status.UNBOUNDED):
        return found
    if instance.optimal_x is not None and solution.x is not None:
        found["x_distance"] = np.linalg.norm(solution.x - instance.optimal_x)
    if instance.optimal_z is not None and solution.grids:
        found["z_distance"] = np.linalg.norm(solution.grids[0].matrix() - instance.optimal_z)
    return {name: _digits(value, 4) for name, value in found.items()}


def _thinned(history: Sequence[Round]) -> list[list[float | None]]:
    kept = np.linspace(0, len(history) - 1, min(len(history), _HISTORY_LENGTH)).round()
    rounds = (history[int(index)] for index in kept)
    return [
        [
            _digits(seconds, 4),
            *(_digits(value, 11) for value in (objective, lower, upper)),
            _digits(violation, 3),
            grid_size,
        ]
        for seconds, objective, lower, upper, violation, grid_size in rounds
    ]


def _digits(value: float | None, digits: int) -> float | None:
    return None if value is None else float(f"{value:.{digits}g}")
