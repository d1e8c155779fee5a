"""A `Solution` as a versioned .npz. docs/formats.md lists the arrays; None is left out."""

import json
from typing import Any

import numpy as np

from sdpgrid.exceptions import InputError
from sdpgrid.formats.archive import SOLUTION, Archive, write_archive
from sdpgrid.formats.files import PathLike, naming, read_bytes, replacing
from sdpgrid.linalg.arrays import Array
from sdpgrid.model.solution import Round, Solution, Status, WeightedGrid, with_bounds_as_estimates

_VECTORS = ("x", "u", "w", "v", "direction")
# Each scalar, and the kinds of NumPy type that may hold it.
_SCALARS = {
    **dict.fromkeys(("message", "solver", "method", "bridge"), "U"),
    **dict.fromkeys(("objective", "dual_objective", "lower_bound", "upper_bound"), "fiu"),
    **dict.fromkeys(("lower_estimate", "upper_estimate"), "fiu"),
    **dict.fromkeys(("tol", "build_seconds", "solve_seconds"), "fiu"),
    **dict.fromkeys(("iterations", "newton_order"), "iu"),
    "interior_point": "b",
}


def write_solution(solution: Solution, path: PathLike) -> None:
    arrays = {name: getattr(solution, name) for name in (*_VECTORS, *_SCALARS)}
    arrays["status"] = str(solution.status)
    arrays["history"] = np.array(solution.history, dtype=float).reshape(-1, len(Round._fields))
    # A lattice can have more points than 64 bits count, and NumPy would pickle such a number.
    record = {"grid_points": solution.grid_points, "details": dict(solution.details)}
    arrays["record"] = json.dumps(record, default=lambda value: value.item())
    if solution.grids is not None:
        arrays["blocks"] = len(solution.grids)
        for index, grid in enumerate(solution.grids):
            arrays |= {f"points_{index}": grid.points, f"weights_{index}": grid.weights}
    with naming(path), replacing(path) as stream:
        present = {name: value for name, value in arrays.items() if value is not None}
        write_archive(stream, SOLUTION, present)


def read_solution(path: PathLike) -> Solution:
    with naming(path):
        return parse_solution(read_bytes(path))


def parse_solution(data: bytes) -> Solution:
    archive = Archive(data, SOLUTION)
    fields: dict[str, Any] = {name: archive.reals(name) for name in _VECTORS if name in archive}
    for name, kinds in _SCALARS.items():
        if name in archive:
            fields[name] = archive.scalar(name, kinds)
    if not 0 < fields.get("tol", Solution.tol) < 1:
        raise InputError(f"its tol is {fields['tol']}, not between 0 and 1; write it again")
    if "blocks" in archive:
        fields["grids"] = tuple(
            WeightedGrid(archive.reals(f"points_{index}", 2), archive.reals(f"weights_{index}"))
            for index in range(archive.scalar("blocks", "iu"))
        )
    status, text = archive.scalar("status", "U"), archive.scalar("record", "U")
    history = archive.reals("history", 2)
    try:
        record = json.loads(text)
        fields |= {"grid_points": record["grid_points"], "details": dict(record["details"])}
        solution = Solution(Status(status), history=tuple(map(_round, history)), **fields)
    except (ValueError, TypeError, KeyError, OverflowError, RecursionError):
        raise InputError("its status, history or record is not valid; write it again") from None
    # Version 1 stored the solver's word as bounds.
    return with_bounds_as_estimates(solution) if archive.version == 1 else solution


def _round(row: Array) -> Round:
    seconds, *values, violation, grid_size = row.tolist()
    objective, lower, upper = (None if np.isnan(value) else value for value in values)
    return Round(seconds, objective, lower, upper, violation, int(grid_size))
