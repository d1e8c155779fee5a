"""Reading a problem from the variables of a MAT-file, however they were named and laid out."""

import numpy as np
import scipy.sparse as sp

from sdpgrid.exceptions import InputError
from sdpgrid.formats import limits
from sdpgrid.formats.files import printable
from sdpgrid.formats.sedumi.cones import Cone, check_marks, read_cone
from sdpgrid.formats.sedumi.constraints import Data, build_problem
from sdpgrid.formats.sedumi.matfile import MatFile, Variable
from sdpgrid.formats.table import warn
from sdpgrid.linalg.arrays import Array, Sparse
from sdpgrid.model.problem import Problem
from sdpgrid.model.statement import DUAL, Statement

_MATRIX_NAMES = ("A", "At", "AT")
_OTHER_PROGRAMS = {"bardim": "MOSEK", "blc": "MOSEK", "blk": "SDPT3"}


def read_sedumi(content: bytes, name: str, relax: bool) -> Problem:
    variables = _problem_variables(MatFile(content).variables)
    cone = read_cone(variables["K"], name, relax)
    b, c = _vector(variables["b"], "b"), _vector(variables["c"], "c")
    if c.shape[0] != cone.length and not _stands_for_zeros(c):
        raise _length_error(f"c has {c.shape[0]} entries", cone)
    transposed = _transposed_matrix(variables, cone, name)
    m = transposed.shape[1]
    limits.check(limits.VARIABLES, m)
    if b.shape[0] != m and not _stands_for_zeros(b):
        raise InputError(f"b has {b.shape[0]} entries, but A has {m} constraints; mend one of them")
    check_marks(cone.complex_rows, "ycomplex", m, "constraints")
    data = Data(
        np.concatenate((c.row, transposed.row)).astype(np.int64),
        np.concatenate((c.col, transposed.col + 1)),
        np.concatenate((c.data, transposed.data)),
    )
    _check_imaginary_parts(data, cone, name)
    problem = build_problem(_cost(b, m, cone), data, cone, name)
    return problem.replaced(statement=Statement(form=DUAL))


def _cost(b: Sparse, m: int, cone: Cone) -> Array:
    """The real parts of b, then the imaginary parts of the complex rows."""
    # SeDuMi's manual would match such a row's imaginary part, and its code would not.
    if len(unlisted := np.setdiff1d(b.row[b.data.imag != 0], cone.complex_rows)):
        raise InputError(
            f"b holds complex data in row {unlisted[0] + 1}, which K.ycomplex does not list; "
            "list it, or make it real"
        )
    whole = np.zeros(m, b.dtype)
    whole[b.row] = b.data
    return np.append(whole.real, whole[cone.complex_rows].imag)


def _check_imaginary_parts(data: Data, cone: Cone, name: str) -> None:
    """Those that meet a real variable in a real row have no effect, which may not be meant."""
    data = data.take(data.value.imag != 0)
    data = data.take(
        ~(cone.is_complex(data.coordinate) | np.isin(data.column - 1, cone.complex_rows))
    )
    if not len(data.value):
        return
    found = (
        f"{'A' if data.column[0] else 'c'} holds complex data at variable {data.coordinate[0] + 1}"
    )
    if not (cone.is_hermitian.any() or len(cone.complex_scalars) or len(cone.complex_rows)):
        raise InputError(f"{found}, but K marks nothing as complex; set K.scomplex or K.xcomplex")
    warn(f"{name}: {found}, which K leaves real; real parts are used there")


def _with_aliases(variables: dict[str, Variable]) -> dict[str, Variable]:
    """Scripts written for several solvers often save c under SDPT3's name."""
    return {"c": variables["C"], **variables} if "C" in variables else variables


def _missing(variables: dict[str, Variable]) -> list[str]:
    missing = [name for name in ("b", "c", "K") if name not in variables]
    return missing if any(name in variables for name in _MATRIX_NAMES) else ["A (or At)", *missing]


def _problem_variables(variables: dict[str, Variable]) -> dict[str, Variable]:
    """The file's variables, or the fields of the one struct that holds a problem."""
    if not _missing(aliased := _with_aliases(variables)):
        return aliased
    structs = [variable.fields() for variable in variables.values() if variable.is_struct]
    problems = [fields for fields in map(_with_aliases, structs) if not _missing(fields)]
    if len(problems) == 1:
        return problems[0]
    if problems:
        raise InputError(f"holds {len(problems)} problems; save each in a file of its own")
    names = set(variables).union(*structs)
    program = next((owner for name, owner in _OTHER_PROGRAMS.items() if name in names), None)
    held = f"{program} data" if program else printable(", ".join(variables), 80)
    raise InputError(
        f"not a SeDuMi problem: it holds {held} and lacks {', '.join(_missing(variables))}; "
        "save the problem as A, b, c and K"
    )


def _vector(variable: Variable, name: str) -> Sparse:
    """As one column."""
    vector = variable.matrix(name)
    if min(vector.shape) > 1:
        raise InputError(f"{name} has shape {vector.shape}; save it as a vector")
    if 0 in vector.shape:
        return sp.coo_array((0, 1))
    return vector if vector.shape[1] == 1 else vector.T


def _stands_for_zeros(vector: Sparse) -> bool:
    """SeDuMi takes 0 or [] for a vector of zeros."""
    return bool(vector.shape[0] <= 1 and vector.nnz == 0)


def _length_error(found: str, cone: Cone) -> InputError:
    if cone.foreign:
        return InputError(
            f"K.{cone.foreign} holds a cone that is not supported; only f, l, q, r and s are"
        )
    return InputError(
        f"{found}, but K describes {cone.length} variables; "
        "mend K, or store each PSD block as all its k*k entries"
    )


def _transposed_matrix(variables: dict[str, Variable], cone: Cone, name: str) -> Sparse:
    """A', with a row for each coordinate of K. Names mislead, so the shape decides if it can."""
    stored = {key: variables[key] for key in _MATRIX_NAMES if key in variables}
    fitting = {key: variable for key, variable in stored.items() if cone.length in variable.shape}
    if not fitting:
        key = next(iter(stored))
        raise _length_error(f"{key} has shape {stored[key].shape}", cone)
    readings = []
    for key, variable in fitting.items():
        matrix = variable.matrix(key)
        is_square = matrix.shape[0] == matrix.shape[1]
        has_rows = key == "A" if is_square else matrix.shape[1] == cone.length
        readings.append(_adjoint(matrix) if has_rows else matrix)
        if is_square and len(fitting) == 1 and not _equal(matrix, _adjoint(matrix)):
            warn(
                f"{name}: {key} is square, so only its name says that each "
                f"{'row' if has_rows else 'column'} is a constraint"
            )
    if not all(_equal(readings[0], other) for other in readings[1:]):
        raise InputError(f"{' and '.join(fitting)} are different matrices; save only the right one")
    return readings[0]


def _adjoint(matrix: Sparse) -> Sparse:
    """MATLAB's A', which conjugates."""
    return matrix.T.conj(copy=False)


def _equal(first: Sparse, second: Sparse) -> bool:
    if first.shape != second.shape:
        return False
    limits.check(limits.VARIABLES, first.shape[1])
    return not (first.tocsc() != second.tocsc()).nnz
