"""A model as CVXPY compiles it, read as a cone program."""

import hashlib
from typing import Any

import numpy as np
import scipy.sparse as sp

from sdpgrid.cones.base import Cone
from sdpgrid.cones.hermitian import HermitianPsd
from sdpgrid.cones.psd import Psd
from sdpgrid.cones.second_order import SecondOrder
from sdpgrid.exceptions import InputError
from sdpgrid.linalg.arrays import Array, Sparse
from sdpgrid.transforms.cone_program import ConeProgram

# Rows that are this near to a Hermitian matrix's real form differ from it only by rounding.
_ROUNDING = 1e-12


def read_program(c: Array, a: Sparse, b: Array, dims: Any) -> tuple[ConeProgram, Sparse]:
    """CVXPY's "b - a v in the cones", and the map from the program's multipliers to CVXPY's.

    Repeated PSD constraints are dropped and Hermitian ones lose their repeated entries. Either
    would hide that a constraint only declares a matrix variable.
    """
    # An inequality such as v <= inf becomes 0 <= 1.
    is_void = np.zeros(len(b), dtype=bool)
    inequalities = slice(dims.zero, dims.zero + dims.nonneg)
    is_void[inequalities] = b[inequalities] == np.inf
    b, a = np.where(is_void, 1.0, b), sp.diags_array(1.0 - is_void) @ a
    if not np.isfinite(b).all():
        raise InputError("a constraint's constant is infinite")
    rows = sp.hstack([sp.csr_array(b[:, None]), sp.csr_array(-a)], format="csr")
    rows.eliminate_zeros()
    rows.sort_indices()
    start = dims.zero + dims.nonneg + sum(dims.soc)
    cones: list[Cone] = [SecondOrder(size) for size in dims.soc]
    bases, parts = [sp.eye_array(start)], []
    for order in dims.psd:
        psd = Psd(order)
        parts.append((psd, rows[start : start + psd.size]))
        start += psd.size
    for cone, basis in _semidefinite_cones(parts):
        bases.append(basis)
        cones += [] if cone is None else [cone]
    basis = sp.block_diag(bases, format="csr")
    reduced = sp.csr_array(basis.T @ rows)
    reduced.eliminate_zeros()
    return ConeProgram(c, reduced, dims.zero, dims.nonneg, tuple(cones)), basis


def _semidefinite_cones(parts: list[tuple[Psd, Sparse]]) -> list[tuple[Cone | None, Sparse]]:
    """For each constraint: its cone, or None if another implies it, and its rows' basis."""
    found: list[tuple[Cone | None, Sparse]] = []
    implied = set()
    # Backwards, since CVXPY puts the constraints that attributes imply before the user's own.
    for psd, rows in reversed(parts):
        if (key := _key(rows)) in implied:
            found.append((None, sp.csr_array((rows.shape[0], 0))))
            continue
        implied.add(key)
        if (basis := _hermitian_basis_of(psd.order, rows)) is None:
            found.append((psd, sp.eye_array(rows.shape[0])))
        else:
            found.append((HermitianPsd(psd.order // 2), basis))
            implied.add(_key(rows[psd.index(*np.triu_indices(psd.order // 2))]))
    return found[::-1]


def _hermitian_basis_of(order: int, rows: Sparse) -> Sparse | None:
    # Entry (0, order / 2) is the imaginary part of a diagonal entry.
    if order % 2 or rows[order // 2 : order // 2 + 1].nnz:
        return None
    basis = HermitianPsd(order // 2).basis()
    excess = abs(basis @ (basis.T @ rows) - rows) - _ROUNDING * abs(rows)
    return None if (excess.data > 0).any() else basis


def _key(rows: Sparse) -> bytes:
    digest = hashlib.sha256()
    for part in (rows.indptr, rows.indices, rows.data):
        digest.update(part.astype(float).data)
    return digest.digest()
