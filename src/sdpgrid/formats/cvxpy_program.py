"""A CVXPY model as a `Problem`, through CVXPY's own compilation."""

from typing import Any

import cvxpy
import numpy as np
from cvxpy import settings as keys
from cvxpy.constraints.exponential import ExpCone
from cvxpy.constraints.nonpos import NonNeg
from cvxpy.constraints.power import PowCone3D, PowConeND
from cvxpy.constraints.psd import SvecPSD
from cvxpy.constraints.second_order import SOC
from cvxpy.constraints.zero import Zero
from cvxpy.error import DCPError, ParameterError, SolverError
from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver
from cvxpy.utilities.psd_utils import TriangleKind

from sdpgrid.cones.base import Cones
from sdpgrid.cones.exponential import Exponential
from sdpgrid.cones.power import Power
from sdpgrid.cones.psd import Psd, triangle
from sdpgrid.cones.second_order import SecondOrder
from sdpgrid.exceptions import InputError
from sdpgrid.linalg.arrays import Array, Sparse
from sdpgrid.linalg.compressed import affine_parts, chosen_rows, counts, row_range, with_constant
from sdpgrid.model.blocks import Block, SparseBlock, as_dense
from sdpgrid.model.embeddings import as_hermitian
from sdpgrid.model.problem import Problem
from sdpgrid.model.residuals import Dual
from sdpgrid.model.solution import WeightedGrid, undecomposed
from sdpgrid.model.statement import MODEL, Statement

# A block this near to a Hermitian matrix's real form differs from it only by rounding.
_ROUNDING = 1e-12


class Compiler(ConicSolver):
    """Asks CVXPY for every continuous cone as it is, with matrices as plain triangles."""

    SUPPORTED_CONSTRAINTS: list[Any] = [  # noqa: RUF012
        *(Zero, NonNeg, SOC, SvecPSD),
        *(ExpCone, PowCone3D, PowConeND),
    ]
    EXP_CONE_ORDER: Any = [0, 1, 2]  # noqa: RUF012
    PSD_TRIANGLE_KIND: Any = TriangleKind.LOWER
    # The root of 2 would round the model's numbers, of which a proof speaks.
    PSD_SQRT2_SCALING: Any = False

    def name(self) -> str:
        return "SDPGRID"

    def import_solver(self) -> None:
        pass

    def supports_quad_obj(self) -> bool:
        return True

    def cite(self, data: Any) -> str:
        return "@article{xi2018, author={Xi and Luo}, year={2018}, doi={10.11721/cqnuj20180202}}"

    def solve_via_data(
        self, data: Any, warm_start: bool, verbose: bool, solver_opts: Any, solver_cache: Any = None
    ) -> Any:
        raise SolverError("this only compiles; sdpgrid.cvxpy.SdpGrid solves")


def from_cvxpy(model: cvxpy.Problem) -> Problem:
    """The model as CVXPY would give it to a conic solver, with its sense and its constant.

    x holds the model's variables and those that CVXPY adds. Parameters count with their present
    values. The model itself is not changed.
    """
    if not isinstance(model, cvxpy.Problem):
        raise InputError(f"from_cvxpy needs a cvxpy.Problem, not {type(model).__name__}")
    if model.is_mixed_integer():
        raise InputError("the model has integer variables, which are not supported")
    for parameter in model.parameters():
        if parameter.value is None:
            raise InputError(f"the model's parameter {parameter.name()} has no value")
    constraints = list(model.constraints)
    if not model.variables():
        constraints.append(cvxpy.Variable() == 0)
    try:
        copy: Any = cvxpy.Problem(model.objective, constraints)
        data, _, inverse = copy.get_problem_data(Compiler(), ignore_dpp=True, solver_opts={})
    except DCPError as error:
        raise InputError(f"the model is not convex by CVXPY's rules: {error}") from None
    except (SolverError, ParameterError, ValueError) as error:
        raise InputError(f"CVXPY cannot compile the model: {error}") from None
    constant, is_max = float(inverse[-1][keys.OFFSET]), isinstance(model.objective, cvxpy.Maximize)
    if not np.isfinite(constant):
        raise InputError("the constant in the model's objective is not finite")
    statement = Statement("max" if is_max else "min", 0.0 - constant if is_max else constant, MODEL)
    return read_program(data).replaced(statement=statement)


def read_program(data: Any) -> Problem:
    """CVXPY's "b - Ax in the cones", which come in the order of `multipliers`."""
    dims, rows = data[ConicSolver.DIMS], _rows(data)
    linear = dims.zero + dims.nonneg
    first = start = linear + sum(dims.soc)
    blocks = []
    for order in dims.psd:
        blocks.append(_block(order, row_range(rows, slice(start, start + Psd(order).size))))
        start += Psd(order).size
    conic = None
    if linear < first or start < rows.shape[0]:
        in_cones = chosen_rows(rows, np.r_[linear:first, start : rows.shape[0]])
        conic = *affine_parts(in_cones), _cones(dims)
    problem = Problem(data[keys.C], *blocks, cones=conic, quadratic=data.get(keys.P))
    A, a = affine_parts(row_range(rows, slice(0, dims.zero)))
    G, g = affine_parts(row_range(rows, slice(dims.zero, linear)))
    return problem.replaced(G=G, g=g, A=A, a=a, statement=Statement(form=MODEL))


def _rows(data: Any) -> Sparse:
    """[b -A] as a finite CSR array, in order and without zeros."""
    dims, b, A = data[ConicSolver.DIMS], data[keys.B], data[keys.A].tocsr(copy=True)
    if not np.isfinite(b).all():
        # An inequality such as x <= inf becomes 0 <= 1.
        is_void = b == np.inf
        is_void[: dims.zero] = is_void[dims.zero + dims.nonneg :] = False
        b = np.where(is_void, 1.0, b)
        A.data[is_void.repeat(counts(A)) & np.isfinite(A.data)] = 0.0
    A.sum_duplicates()
    if not (np.isfinite(b).all() and np.isfinite(A.data).all()):
        raise InputError("a constraint's data is infinite or NaN")
    A.eliminate_zeros()
    A.data = np.negative(A.data, dtype=float)
    return with_constant(A, b)


def multipliers(problem: Problem, dual: Dual) -> Array:
    """One for each of CVXPY's rows. It takes those of a matrix as Z's own triangle."""
    arrows = sum(cones.size for cones, _ in problem.cones.second_order())
    triangles = map(_upper_triangle, dual.grids)
    return np.concatenate((dual.w, dual.u, dual.v[:arrows], *triangles, dual.v[arrows:]))


def _upper_triangle(grid: WeightedGrid) -> Array:
    source = undecomposed(grid)
    matrix = grid.matrix() if source is None else (source + source.T) / 2
    return np.asarray(matrix[triangle(len(matrix))[:2]])


def _cones(dims: Any) -> list[Cones]:
    general = [[*exponents, 0.0] for exponents in dims.pnd]
    return [
        SecondOrder(dims.soc),
        Exponential(dims.exp),
        Power.of_three(np.array(dims.p3d, dtype=float)),
        Power(list(map(len, general)), [value for cone in general for value in cone]),
    ]


def _block(order: int, entries: Sparse) -> Block:
    used = counts(entries).nonzero()[0]
    rows, columns = (part[used] for part in triangle(order)[:2])
    block: Block = SparseBlock(order, rows, columns, chosen_rows(entries, used))
    # Entry (0, order / 2) would be the imaginary part of a diagonal entry.
    if order > 2 and order % 2 == 0 and order // 2 not in used[: order // 2 + 1]:
        hermitian = as_hermitian(block, _ROUNDING)
        # With no imaginary part, it is as likely a real matrix that repeats a block.
        if hermitian is not None and ((rows < order // 2) & (columns >= order // 2)).any():
            block = hermitian
    return as_dense(block) if 4 * entries.nnz > (block.m + 1) * order * (order + 1) else block
