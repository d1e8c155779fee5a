"""What Clarabel and SCS share: minimise c'x + x'Px / 2 with b - Ax in a product of cones."""

import math
from abc import abstractmethod
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from importlib import import_module
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from sdpgrid.cones import base
from sdpgrid.cones.psd import Psd
from sdpgrid.linalg.arrays import Array, Indices, Sparse, nonzero_places
from sdpgrid.linalg.compressed import affine_parts, compressed, lines
from sdpgrid.model.problem import Problem
from sdpgrid.model.residuals import solution_of
from sdpgrid.model.settings import Settings
from sdpgrid.model.solution import Solution, Status
from sdpgrid.model.statement import OPPOSITE
from sdpgrid.solvers.peers.base import Peer
from sdpgrid.solvers.peers.options import ADAPTER_REVISION, check_choices, installed_version, typed
from sdpgrid.transforms.cone_program import ConeProgram, MatrixCone
from sdpgrid.transforms.table import Table
from sdpgrid.transforms.table_dual import TableDual

_SELF_DUAL = frozenset((base.PSD, base.HERMITIAN, base.SECOND_ORDER))


class CallbackError(Exception):
    """Carries what `on_iteration` raised, which is no failure of the peer."""


class Piece(NamedTuple):
    """Cones of one kind, and their rows of the program in the peer's order."""

    kind: str
    cones: Any
    """The `Cones`, or one `MatrixCone`."""
    rows: Indices


class Iteration(NamedTuple):
    """What a peer says of its point."""

    objective: float | None
    dual_objective: float | None
    residual: float
    """The largest of its relative residuals and gap."""

    def opposite(self) -> "Iteration":
        """The same for (P), where the peer has (D)."""
        if self.objective is None or self.dual_objective is None:
            return self
        return Iteration(-self.dual_objective, -self.objective, self.residual)

    @staticmethod
    def of(objective: float, dual_objective: float, *residuals: float) -> "Iteration":
        if not math.isfinite(objective + dual_objective + sum(residuals)):
            return Iteration(None, None, math.inf)
        gap = abs(objective - dual_objective) / (1 + abs(objective) + abs(dual_objective))
        return Iteration(objective, dual_objective, max(gap, *residuals))


@dataclass
class ConicData:
    """The peer's arguments, and the way back from its answer."""

    P: Sparse
    c: Array
    A: Sparse
    b: Array
    zeros: int
    nonnegatives: int
    pieces: list[Piece]
    program: ConeProgram
    """Of (P), also where the peer has (D)."""
    order: Indices
    is_dual: bool
    table_dual: TableDual | None = None
    """What the peer has, if that is not (D) with a variable for each row."""
    last: Any = None
    """The result of the last call, for a warm start."""
    on_iteration: Callable[[Iteration], None] | None = None
    """Called after each of Clarabel's iterations, and after each call of SCS."""


class Reply(NamedTuple):
    """A peer's answer. The status is that of its data, which may be (D)."""

    status: Status
    native_status: str
    x: Any
    y: Any
    s: Any
    iterations: int
    details: Mapping[str, Any] = {}


class ConicPeer(Peer):
    """Gets the rows in the order that CVXPY would give them, with no CVXPY between."""

    defaults: Mapping[str, Any] = {"form": "lmi", "refine": True}
    cone_order: tuple[str, ...]
    """The cones that the peer has, in the order of its rows."""
    hasty_options: Mapping[str, Any] = {}
    """Native options that save time, and now and then cost the answer."""
    needs_entries = False
    """Whether it refuses an A without any."""

    def version(self) -> str:
        return f"{installed_version(self.name)} (adapter {ADAPTER_REVISION})"

    def missing(self) -> str | None:
        return None if find_spec(self.name) else f"pip install {self.name}"

    def takes(self, settings: Settings) -> Collection[str]:
        if settings.options.get("form") == "matrix":
            return _SELF_DUAL.intersection(self.cone_order)
        return {*self.cone_order, base.QUADRATIC}

    def option_names(self) -> Collection[str] | None:
        return None if self.missing() else {**self.defaults, **self.option_kinds()}.keys()

    def check_options(self, options: Mapping[str, Any]) -> None:
        check_choices(options, {"form": ("lmi", "matrix")})
        if not self.missing():
            typed(self.name, options, self.option_kinds())

    def preload(self) -> None:
        import_module(self.name)

    @abstractmethod
    def option_kinds(self) -> Mapping[str, type]:
        """The type of each native option."""

    @abstractmethod
    def translate(self, settings: Settings) -> dict[str, Any]:
        """The common settings as native options. A None leaves the solver's default."""

    @abstractmethod
    def entry_order(self, cone: MatrixCone) -> Indices:
        """Our entries of a matrix, as the peer lists them."""

    @abstractmethod
    def call(self, data: ConicData, options: dict[str, Any]) -> Any:
        """Set the solver up and run it. Both are solve time."""

    @abstractmethod
    def reply(self, raw: Any, options: Mapping[str, Any]) -> Reply:
        """Read what `call` returned."""

    def convert(self, problem: Problem, settings: Settings) -> ConicData:
        program, is_dual = ConeProgram.of(problem), settings.options["form"] == "matrix"
        given = _matrix_form(program) if is_dual else program
        if not len(given.c) or (self.needs_entries and not given.rows.indices.any()):
            given = _padded(given)
        return self._data(problem, program, given, is_dual=is_dual)

    def convert_table(self, table: Table, *, dualises: bool = False) -> ConicData:
        """`convert` in the form `lmi`, for a peer that takes the problem as it is.

        If it `dualises`, a problem in matrix variables is given as its `TableDual`.
        """
        program = ConeProgram.of_table(table)
        dual = TableDual.of(program) if dualises else None
        given = dual.program if dual else program
        data = self._data(table.problem, program, given, is_dual=dual is not None)
        data.table_dual = dual
        return data

    def _data(
        self, problem: Problem, program: ConeProgram, given: ConeProgram, *, is_dual: bool
    ) -> ConicData:
        pieces = _pieces(given, self.entry_order)
        pieces.sort(key=lambda piece: self.cone_order.index(piece.kind))
        linear = np.arange(given.zeros + given.nonnegatives)
        order = np.concatenate([linear, *(piece.rows for piece in pieces)])
        A, b = _arguments(given.rows, order)
        m = len(given.c)
        P = _zeros(m) if problem.Q is None else sp.triu(problem.Q, format="csc")
        if P.shape != (m, m):
            P.resize((m, m))
        counts = given.zeros, given.nonnegatives
        return ConicData(P, given.c, A, b, *counts, pieces, program, order, is_dual)

    def solve(self, model: ConicData, settings: Settings) -> tuple[ConicData, Any, dict[str, Any]]:
        options = {k: value for k, value in self.translate(settings).items() if value is not None}
        options |= self.native_options(settings)
        del options["form"]
        options = {"verbose": False} | typed(self.name, options, self.option_kinds())
        try:
            return model, self.call(model, dict(options)), options
        except (MemoryError, KeyboardInterrupt, SystemExit):
            raise
        except CallbackError as error:
            raise error.args[0] from None
        except BaseException as error:
            # Data and options are refused with exceptions of every type, and Rust's panic is none.
            return model, error, options

    def restore(self, problem: Problem, result: tuple[ConicData, Any, dict[str, Any]]) -> Solution:
        data, raw, options = result
        if isinstance(raw, BaseException):
            return Solution(Status.ERROR, message=f"{self.name} failed: {raw}")
        reply = self.reply(raw, options)
        x, y, status = np.asarray(reply.x, dtype=float), np.empty(len(data.order)), reply.status
        y[data.order] = reply.y
        if data.table_dual:
            slacks = np.empty(len(data.order))
            slacks[data.order] = reply.s
            x, y = data.table_dual.restore(x, y, slacks)
        elif data.is_dual:
            x, y = y, x
        status = OPPOSITE.get(status, status) if data.is_dual else status
        x, dual = x[: problem.m], data.program.dual(y[: data.program.rows.shape[0]])
        said = f"{self.name} ended with {reply.native_status!r}"
        fields: dict[str, Any] = {
            "message": "" if status == Status.OPTIMAL else said,
            "iterations": reply.iterations,
            "details": {"native_status": reply.native_status, **reply.details},
        }
        if status == Status.UNBOUNDED:
            return Solution(status, direction=x, **fields)
        return solution_of(
            problem, status, None if status == Status.INFEASIBLE else x, dual, **fields
        )


def _arguments(rows: Sparse, order: Indices) -> tuple[Sparse, Array]:
    """A in CSC form and b, with b - Ax = rows[order] @ (1, x)."""
    if isinstance(rows, np.ndarray):
        columns = rows.T.take(order, axis=1)
        column, row = nonzero_places(columns[1:])
        pointers = column.searchsorted(np.arange(len(columns)))
        shape = len(order), len(columns) - 1
        return _sorted(-columns[1:][column, row], row, pointers, shape), columns[0]
    place = np.empty(len(order), rows.indices.dtype)
    place[order] = np.arange(len(order))
    row, b = place[lines(rows)], np.zeros(len(order))
    by_column = np.argsort(rows.indices.astype(np.int64) * len(order) + row)
    starts = rows.indices[by_column].searchsorted(np.arange(1, rows.shape[1] + 1))
    constants, others = by_column[: starts[0]], by_column[starts[0] :]
    b[row[constants]] = rows.data[constants]
    parts = -rows.data[others], row[others], (starts - starts[0]).astype(row.dtype)
    return _sorted(*parts, (len(order), rows.shape[1] - 1)), b


def _zeros(order: int) -> Sparse:
    parts = np.zeros(0), np.zeros(0, np.int32), np.zeros(order + 1, np.int32)
    return _sorted(*parts, (order, order))


def _sorted(data: Array, rows: Indices, pointers: Indices, shape: tuple[int, int]) -> Sparse:
    """A CSC array that says it is in order, which spares the peer a check."""
    matrix = compressed(data, rows, pointers, shape, by="columns")
    matrix.has_canonical_format = True
    return matrix


def _matrix_form(program: ConeProgram) -> ConeProgram:
    """(D), with a variable for each row. x is the multiplier of its equalities."""
    matrix, b = affine_parts(program.rows)
    equalities = sp.hstack((sp.csr_array(program.c[:, None]), -matrix.T))
    bounded = sp.eye_array(len(b) - program.zeros, len(b) + 1, k=program.zeros + 1)
    rows = sp.vstack((equalities, bounded), format="csr")
    return replace(program, c=b, rows=rows, zeros=len(program.c))


def _padded(program: ConeProgram) -> ConeProgram:
    """With one more variable, which is last, and is held at 0."""
    width = program.rows.shape[1]
    held = sp.csr_array(([1.0, -1.0], ([0, 1], [0, 0])), shape=(2, 1))
    # As blocks of order 1, the new rows can come after all the others.
    return replace(
        program,
        c=np.append(program.c, 0.0),
        rows=sp.block_array([[program.rows, None], [sp.csr_array((2, width)), held]], format="csr"),
        matrices=(*program.matrices, Psd(1), Psd(1)),
    )


def _pieces(program: ConeProgram, entry_order: Callable[[MatrixCone], Indices]) -> list[Piece]:
    first = program.zeros + program.nonnegatives
    pieces = [
        Piece(cones.kind, cones, first + np.arange(rows.start, rows.stop))
        for cones, rows in program.cones
    ]
    orders = {cone: entry_order(cone) for cone in set(program.matrices)}
    for cone, start in zip(program.matrices, program.starts, strict=False):
        kind = base.PSD if isinstance(cone, Psd) else base.HERMITIAN
        pieces.append(Piece(kind, cone, start + orders[cone]))
    return pieces
