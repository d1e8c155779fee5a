"""Reading a problem from the variables of a MAT-file, however they were named and laid out."""

import numpy as np
import scipy.sparse as sp

from sdpgrid.exceptions import InputError
from sdpgrid.formats import limits
from sdpgrid.formats.files import printable
from sdpgrid.formats.sedumi.cones import Cone, place, read_cone
from sdpgrid.formats.sedumi.matfile import MatFile, Variable
from sdpgrid.formats.table import (
    affine_map,
    symmetric_part,
    to_problem,
    warn,
)
from sdpgrid.linalg.arrays import Sparse
from sdpgrid.model.problem import Problem

_MATRIX_NAMES = ("A", "At", "AT")
_OTHER_PROGRAMS = {"bardim": "MOSEK", "blc": "MOSEK", "blk": "SDPT3"}


def read_sedumi(data: bytes, name: str, relax: bool) -> Problem:
    variables = _problem_variables(MatFile(data).variables)
    cone = read_cone(variables["K"], name, relax)
    b, c = _vector(variables["b"], "b"), _vector(variables["c"], "c")
    if c.shape[0] != cone.length and not _stands_for_zeros(c):
        raise _length_error(f"c has {c.shape[0]} entries", cone)
    transposed = _transposed_matrix(variables, cone, name)
    m = transposed.shape[1]
    limits.check(limits.VARIABLES, m)
    if b.shape[0] != m and not _stands_for_zeros(b):
        raise InputError(f"b has {b.shape[0]} entries, but A has {m} constraints; mend one of them")
    cost = np.zeros(m)
    cost[b.row] = b.data
    coordinate = np.concatenate((c.row, transposed.row)).astype(np.int64)
    matrix = np.concatenate((c.col, transposed.col + 1))
    value = np.concatenate((c.data, transposed.data))
    free = coordinate < cone.free
    equalities = affine_map(coordinate[free], matrix[free], value[free], (cone.free, m))
    table = place(cone, coordinate[~free] - cone.free, matrix[~free], value[~free])
    table, uneven = symmetric_part(table, cone.sizes)
    if uneven:
        part = f"row {uneven[0]} of A" if uneven[0] else "c"
        warn(f"{name}: {part} is not symmetric in a PSD block; symmetric parts are used")
    return to_problem(cost, cone.sizes, table, equalities)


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
        readings.append(matrix.T if has_rows else matrix)
        if is_square and len(fitting) == 1 and not _equal(matrix, matrix.T):
            warn(
                f"{name}: {key} is square, so only its name says that each "
                f"{'row' if has_rows else 'column'} is a constraint"
            )
    if not all(_equal(readings[0], other) for other in readings[1:]):
        raise InputError(f"{' and '.join(fitting)} are different matrices; save only the right one")
    return readings[0]


def _equal(first: Sparse, second: Sparse) -> bool:
    if first.shape != second.shape:
        return False
    limits.check(limits.VARIABLES, first.shape[1])
    return not (first.tocsc() != second.tocsc()).nnz
