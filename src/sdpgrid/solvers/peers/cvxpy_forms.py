"""A `Problem` as a CVXPY model, in either form, with one sparse affine map a block."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from sdpgrid.linalg.arrays import Array, Sparse, dense
from sdpgrid.model.blocks import Block
from sdpgrid.model.problem import Problem
from sdpgrid.model.residuals import Dual
from sdpgrid.model.solution import Status, WeightedGrid
from sdpgrid.model.statement import OPPOSITE
from sdpgrid.solvers.peers.cvxpy_cones import cone_groups, multipliers

Values = Mapping[int, Any]
"""The values of variables and the multipliers of constraints, by CVXPY's id."""


class Form(ABC):
    """A problem as a CVXPY model, with the way back from that model's values."""

    problem: Problem
    model: Any
    """The `cvxpy.Problem`."""

    @abstractmethod
    def x(self, values: Values) -> Array | None: ...

    @abstractmethod
    def dual(self, values: Values) -> Dual | None: ...

    def status(self, of_model: Status) -> Status:
        """What the model's status says of (P)."""
        return of_model


class LmiForm(Form):
    """(P) itself. Z, u, w and v are the multipliers."""

    def __init__(self, problem: Problem) -> None:
        cp = _cvxpy()
        self.problem = problem
        # CVXPY has no empty variable, and solvers want a constraint.
        self._x = x = cp.Variable(problem.m or 1)
        self._blocks = []
        for block in problem.psd_blocks:
            constant, linear = vectorised(block)
            flat = _padded(linear) @ x + constant
            self._blocks.append(cp.reshape(flat, (block.order, block.order), order="F") >> 0)
        self._u = _padded(problem.G) @ x + problem.g >= 0 if len(problem.g) else None
        self._w = -_padded(problem.A) @ x == problem.a if len(problem.a) else None
        constraints = [part for part in (*self._blocks, self._u, self._w) if part is not None]
        matrix = _padded(problem.H)
        self._cones = cone_groups(problem.cones, lambda rows: matrix[rows] @ x + problem.h[rows])
        constraints += [group.constraint for group in self._cones]
        if problem.m == 0 or not constraints:
            constraints.append(cp.Variable() == 0)
        objective = (problem.c if problem.m else [0.0]) @ x
        if problem.Q is not None:
            objective += cp.quad_form(x, problem.Q / 2, assume_PSD=True)
        self.model = cp.Problem(cp.Minimize(objective), constraints)

    def x(self, values: Values) -> Array | None:
        return _vector(values, self._x, self.problem.m)

    def dual(self, values: Values) -> Dual | None:
        v = multipliers(self._cones, values, len(self.problem.h))
        return _dual(self.problem, values, self._blocks, self._u, self._w, v)


class MatrixForm(Form):
    """(D), with a matrix variable a block. x is the multiplier of its equalities.

    The cones must be their own duals.
    """

    def __init__(self, problem: Problem) -> None:
        cp = _cvxpy()
        self.problem = problem
        self._blocks = [cp.Variable((b.order, b.order), symmetric=True) for b in problem.psd_blocks]
        self._u = cp.Variable(len(problem.g)) if len(problem.g) else None
        self._w = cp.Variable(len(problem.a)) if len(problem.a) else None
        self._v = v = cp.Variable(len(problem.h)) if len(problem.h) else None
        constraints = [matrix >> 0 for matrix in self._blocks]
        parts = [vectorised(block) for block in problem.psd_blocks]
        unknowns = [cp.vec(matrix, order="F") for matrix in self._blocks]
        if self._u is not None:
            constraints.append(self._u >= 0)
            parts.append((problem.g, problem.G))
            unknowns.append(self._u)
        if self._w is not None:
            parts.append((problem.a, problem.A))
            unknowns.append(self._w)
        if v is not None:
            constraints += [group.constraint for group in cone_groups(problem.cones, v.__getitem__)]
            parts.append((problem.h, problem.H))
            unknowns.append(v)
        if not unknowns:
            parts, unknowns = [(np.zeros(1), sp.csr_array((1, problem.m)))], [cp.Variable(1)]
        stacked = cp.hstack(unknowns)
        constant = sp.csr_array(np.concatenate([part[0] for part in parts])[None, :])
        linear = _padded(sp.vstack([part[1] for part in parts], format="csc"))
        self._x = linear.T @ stacked == (problem.c if problem.m else [0.0])
        self.model = cp.Problem(cp.Minimize(constant @ stacked), [self._x, *constraints])

    def x(self, values: Values) -> Array | None:
        return _vector(values, self._x, self.problem.m)

    def dual(self, values: Values) -> Dual | None:
        v = _vector(values, self._v, len(self.problem.h))
        return _dual(self.problem, values, self._blocks, self._u, self._w, v)

    def status(self, of_model: Status) -> Status:
        return OPPOSITE.get(of_model, of_model)


FORMS: dict[str, type[LmiForm | MatrixForm]] = {"lmi": LmiForm, "matrix": MatrixForm}


def _cvxpy() -> Any:
    import cvxpy

    return cvxpy


def vectorised(block: Block) -> tuple[Array, Sparse]:
    """vec F0, and the (n n, m) matrix whose columns are vec Fi."""
    matrix, row, column, value = block.entries()
    row, column = row.astype(np.int64), column.astype(np.int64)
    mirrored = row != column
    places = np.concatenate((row * block.order + column, (column * block.order + row)[mirrored]))
    matrices = np.concatenate((matrix, matrix[mirrored]))
    values = np.concatenate((value, value[mirrored]))
    columns = sp.csc_array((values, (places, matrices)), shape=(block.order**2, block.m + 1))
    return dense(columns[:, :1]).ravel(), columns[:, 1:]


def _padded(matrix: Sparse) -> Sparse:
    return matrix if matrix.shape[1] else sp.csr_array((matrix.shape[0], 1))


def _vector(values: Values, owner: Any, size: int) -> Array | None:
    if owner is None:
        return np.zeros(0)
    value = values.get(owner.id)
    return None if value is None else np.asarray(value, dtype=float).ravel()[:size]


def _dual(
    problem: Problem, values: Values, blocks: list[Any], u: Any, w: Any, v: Array | None
) -> Dual | None:
    u, w = _vector(values, u, len(problem.g)), _vector(values, w, len(problem.a))
    if u is None or w is None or v is None or any(values.get(b.id) is None for b in blocks):
        return None
    matrices = (np.reshape(values[block.id], block.shape) for block in blocks)
    return Dual(tuple(map(WeightedGrid.from_matrix, matrices)), u, w, v)
