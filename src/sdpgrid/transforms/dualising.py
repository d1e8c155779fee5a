"""A model's dual as (P), for a solver whose work grows with m.

A model with a matrix variable has an x for each of its entries. With s = b + Mx, its dual is:
minimise b'y with M'y = c and y in the cones. A row that holds one variable alone defines that
variable, and its y follows from that variable's equation, so the dual has far fewer unknowns.
"""

import hashlib
from dataclasses import replace

import numpy as np

from sdpgrid.cones.hermitian import HermitianPsd
from sdpgrid.cones.psd import Psd
from sdpgrid.linalg.arrays import Array, Indices, Sparse
from sdpgrid.linalg.compressed import (
    affine_parts,
    chosen_rows,
    counts,
    diagonal_array,
    from_places,
    lines,
    one_above_another,
    scaled_rows,
    transposed_times,
    with_constant,
)
from sdpgrid.model.problem import Problem
from sdpgrid.model.residuals import Dual, dual_fields, dual_of
from sdpgrid.model.solution import Round, Solution, Status, WeightedGrid
from sdpgrid.model.statement import OPPOSITE
from sdpgrid.transforms.bridge import Bridge
from sdpgrid.transforms.cone_program import ConeProgram

DUALISED = "dualised"


def smaller_dual(problem: Problem, *, clips_bounds: bool = False) -> "Dualising | None":
    """None unless the cones are their own duals, and the dual has fewer variables.

    An inequality's multiplier has only a bound. A solver that `clips_bounds` pays little for it,
    unless free variables tie many such multipliers together.
    """
    if problem.Q is not None or any(problem.cones.nonsymmetric()):
        return None
    program, kept = _without_implied(ConeProgram.of(problem))
    defining, defined = _definitions(program)
    count = program.rows.shape[0] - len(defining)
    if clips_bounds and (problem.m - len(defined)) ** 2 <= problem.m:
        count -= program.nonnegatives - np.count_nonzero(
            defining < program.zeros + program.nonnegatives
        )
    if count >= problem.m:
        return None
    return Dualising(problem, program, kept, defining, defined)


class Dualising(Bridge):
    """The new Z, u and v are s, and the new x is y at the rows that define no variable.

    The other variables are free: their equations stay, as equalities whose multipliers are those
    variables.
    """

    name = DUALISED

    def __init__(
        self,
        original: Problem,
        program: ConeProgram,
        kept: list[int],
        defining: Indices,
        defined: Indices,
    ) -> None:
        """`program` is the original with only the blocks that are `kept`."""
        count, c = program.rows.shape[0], program.c
        matrix, b = affine_parts(program.rows)
        others = np.setdiff1d(np.arange(count), defining, assume_unique=True)
        self._program, self._kept = program, kept
        self._free = np.setdiff1d(np.arange(len(c)), defined, assume_unique=True)
        self._defining, self._defined, self._offsets = defining, defined, b[defining]
        self._others = others
        self._pivots = matrix.data[matrix.indptr[defining]]
        # Row j is c[j] - (M'y)[j] without the defining row's term, as a function of (1, x).
        part = chosen_rows(matrix, others)
        columns = from_places(-part.data, part.indices, lines(part), part.shape[::-1])
        remainders = with_constant(columns, c)
        solved = scaled_rows(chosen_rows(remainders, defined), 1 / self._pivots)
        own = with_constant(diagonal_array(np.ones(len(others))), np.zeros(len(others)))
        places = np.argsort(np.concatenate((defining, others)))
        self._y = chosen_rows(one_above_another((solved, own)), places)
        cost = transposed_times(self._y, b)
        self._constant = float(cost[0])
        conic = chosen_rows(self._y, np.arange(program.zeros, count))
        rows = one_above_another((chosen_rows(remainders, self._free), conic))
        self._dual_program = replace(program, c=cost[1:], rows=rows, zeros=len(self._free))
        super().__init__(original, self._dual_program.as_problem())

    def restore(self, solution: Solution) -> Solution:
        status, dual = (
            OPPOSITE.get(solution.status, solution.status),
            dual_of(self.problem, solution),
        )
        is_ray = solution.status in OPPOSITE
        x = None if dual is None else self._variables(dual, is_ray)
        point = solution.direction if is_ray else solution.x
        fields = dict.fromkeys(("grids", "u", "w", "v"))
        if point is not None and status != Status.UNBOUNDED:
            y = self._y @ np.append(float(not is_ray), point)
            fields = dual_fields(self.original, self._multipliers(y))
        details, message = dict(solution.details), solution.message
        # One side's doubt is the other's.
        if (doubt := details.pop("dual_doubt", None)) and status == Status.OPTIMAL:
            status, details["doubt"] = Status.INACCURATE, doubt
            message = f"the value may be far off: in the dualised problem, {doubt}"
        return replace(
            solution,
            status=status,
            x=None if is_ray else x,
            direction=x if status == Status.UNBOUNDED else None,
            message=message,
            details=details,
            history=tuple(map(self.restore_round, solution.history)),
            lower_estimate=self._value(solution.upper_estimate),
            upper_estimate=self._value(solution.lower_estimate),
            **fields,  # type: ignore[arg-type]
        )

    def carry(self, solution: Solution) -> Solution:
        """The inverse of `restore`, but for the record of the run."""
        status, dual = (
            OPPOSITE.get(solution.status, solution.status),
            dual_of(self.original, solution),
        )
        is_ray, y = solution.status in OPPOSITE, None
        if dual is not None:
            dual = dual._replace(grids=tuple(dual.grids[index] for index in self._kept))
            y = self._program.multipliers(dual)[self._others]
        fields = dict.fromkeys(("grids", "u", "w", "v"))
        if (point := solution.direction if is_ray else solution.x) is not None:
            slacks = (self._program.rows @ np.append(float(not is_ray), point))[
                self._program.zeros :
            ]
            other = self._dual_program.dual(np.append(point[self._free], slacks))
            fields = dual_fields(self.problem, other)
        x, direction = (None, y) if is_ray else (y, None)
        return replace(solution, status=status, x=x, direction=direction, **fields)  # type: ignore[arg-type]

    def restore_round(self, record: Round) -> Round:
        return record._replace(
            objective=self._value(record.objective),
            lower_bound=self._value(record.upper_bound),
            upper_bound=self._value(record.lower_bound),
        )

    def _value(self, of_dual: float | None) -> float | None:
        return None if of_dual is None else -(self._constant + of_dual)

    def _variables(self, dual: Dual, is_ray: bool) -> Array:
        free, slacks = np.split(self._dual_program.multipliers(dual), [len(self._free)])
        x, offsets = np.empty(self.original.m), self._offsets * (not is_ray)
        x[self._free] = free
        x[self._defined] = (slacks[self._defining - self._program.zeros] - offsets) / self._pivots
        return x

    def _multipliers(self, y: Array) -> Dual:
        dual = self._program.dual(y)
        grids = [
            WeightedGrid(np.zeros((0, b.order)), np.zeros(0)) for b in self.original.psd_blocks
        ]
        for index, grid in zip(self._kept, dual.grids, strict=True):
            grids[index] = grid
        return dual._replace(grids=tuple(grids))


def _without_implied(program: ConeProgram) -> tuple[ConeProgram, list[int]]:
    """Without the blocks that repeat another, or its real part, and the numbers of the others.

    Modelling layers make such blocks, which would hide that a block only declares a variable.
    """
    if len(program.matrices) == 1:
        return program, [0]
    starts, implied = program.starts, set()
    kept: list[int] = []
    # Backwards, since CVXPY puts the constraints that attributes imply before the user's own.
    for index, cone in reversed(list(enumerate(program.matrices))):
        if (key := _key(program.rows, starts[index], cone)) not in implied:
            kept.insert(0, index)
            implied.add(key)
            if isinstance(cone, HermitianPsd):
                implied.add(_key(program.rows, starts[index], Psd(cone.order)))
    if len(kept) == len(program.matrices):
        return program, kept
    rows = np.concatenate([np.arange(starts[0]), *(np.arange(*starts[k : k + 2]) for k in kept)])
    matrices = tuple(program.matrices[index] for index in kept)
    return replace(program, rows=program.rows[rows], matrices=matrices), kept


def _key(rows: Sparse, start: int, cone: Psd | HermitianPsd) -> tuple[Psd | HermitianPsd, bytes]:
    pointers = rows.indptr[start : start + cone.size + 1]
    entries, digest = slice(pointers[0], pointers[-1]), hashlib.sha256()
    for part in (np.diff(pointers), rows.indices[entries], rows.data[entries]):
        digest.update(part.tobytes())
    return cone, digest.digest()


def _definitions(program: ConeProgram) -> tuple[Indices, Indices]:
    """Rows in a cone that hold one variable only, at most one a variable, and those variables."""
    matrix, _ = affine_parts(program.rows)
    sizes = [*program.cones.sizes, *(cone.size for cone in program.matrices)]
    cone_size = np.repeat([0, 1, *sizes], [program.zeros, program.nonnegatives, *sizes])
    rows = np.flatnonzero((counts(matrix) == 1) & (cone_size > 0))
    # The largest cone goes first: a matrix variable is defined by its cone, not by a bound on it.
    rows = rows[np.argsort(-cone_size[rows], kind="stable")]
    variables, first = np.unique(matrix.indices[matrix.indptr[rows]], return_index=True)
    return rows[first], variables
