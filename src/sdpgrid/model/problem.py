"""The problem (P)."""

import copy
import hashlib
from collections.abc import Iterable
from typing import Any

import numpy as np

from sdpgrid.cones.base import HERMITIAN, PSD, QUADRATIC, Cones
from sdpgrid.cones.product import Product
from sdpgrid.exceptions import InputError
from sdpgrid.linalg.arrays import Array, Sparse, checked_vector
from sdpgrid.model.blocks import Block
from sdpgrid.model.checks import checked_block, checked_quadratic, checked_rows, checked_statement
from sdpgrid.model.embeddings import arrow_blocks
from sdpgrid.model.statement import Statement


class Problem:
    """Minimise c'x + x'Qx / 2 with F0 + x1 F1 + ... + xm Fm PSD in each block, Gx + g >= 0,
    Ax + a = 0, and Hx + h in the second-order, exponential and power cones.

    Each block is the list [F0, ..., Fm] of dense or sparse matrices. A real matrix that is not
    symmetric means its symmetric part, and a complex one must be Hermitian. `inequalities` is
    (G, g), `equalities` is (A, a), `cones` is (H, h, the cones) and `quadratic` is Q.

    `sense` and `constant` change nothing in (P). They say what its value means to its author:
    that value plus the constant, or for "max" the constant minus that value.

    Without Q, the dual (D) maximises -tr F0 Z - g'u - a'w - h'v with
    tr Fi Z + (G'u + A'w + H'v)_i = ci, Z PSD, u >= 0 and v in the dual cones.
    """

    c: Array
    psd_blocks: tuple[Block, ...]
    """The blocks that were stated as matrices."""
    G: Sparse
    g: Array
    A: Sparse
    a: Array
    H: Sparse
    h: Array
    cones: Product
    Q: Sparse | None
    statement: Statement

    def __init__(
        self,
        c: object,
        *blocks: Iterable[Any] | Block,
        inequalities: tuple[object, object] | None = None,
        equalities: tuple[object, object] | None = None,
        cones: tuple[object, object, Iterable[Cones]] | None = None,
        quadratic: object = None,
        sense: str = "min",
        constant: float = 0.0,
    ) -> None:
        self.c = checked_vector(c, "c")
        self.psd_blocks = tuple(
            checked_block(block, self.m, f" of block {number}" if len(blocks) > 1 else "")
            for number, block in enumerate(blocks, 1)
        )
        self.G, self.g = checked_rows(inequalities, self.m, "G", "g")
        self.A, self.a = checked_rows(equalities, self.m, "A", "a")
        self.H, self.h = checked_rows(cones and cones[:2], self.m, "H", "h")
        kinds = cones[2] if cones else _NO_CONES
        self.cones = kinds if isinstance(kinds, Product) else Product(kinds)
        if self.cones.size != len(self.h):
            raise InputError(f"the cones have {self.cones.size} entries, but h has {len(self.h)}")
        self.Q = checked_quadratic(quadratic, self.m)
        self.statement = checked_statement(sense, constant)
        self._arrows: tuple[Block, ...] | None = None

    @property
    def m(self) -> int:
        """The number of variables."""
        return len(self.c)

    @property
    def n(self) -> int:
        """The order of F(x) as SDPLIB counts it: all blocks, and one for each other inequality."""
        arrows = sum(int(cones.orders.sum()) for cones, _ in self.cones.second_order())
        others = sum(cones.size for cones, _ in self.cones.nonsymmetric())
        return sum(block.order for block in self.psd_blocks) + len(self.g) + arrows + others

    @property
    def blocks(self) -> tuple[Block, ...]:
        """All that has a real PSD form: an arrow for each second-order cone, then `psd_blocks`."""
        if not self.cones:
            return self.psd_blocks
        if self._arrows is None:
            self._arrows = tuple(
                block
                for cones, rows in self.cones.second_order()
                for block in arrow_blocks(cones, self.H[rows], self.h[rows])
            )
        return self._arrows + self.psd_blocks

    @blocks.setter
    def blocks(self, blocks: Iterable[Block]) -> None:
        others = list(self.cones.nonsymmetric())
        kept = np.concatenate([np.zeros(0, int), *(np.r_[rows] for _, rows in others)])
        self.H, self.h, self.cones = self.H[kept], self.h[kept], Product(c for c, _ in others)
        self.psd_blocks, self._arrows = tuple(blocks), None

    @property
    def rows(self) -> tuple[tuple[Sparse, Array], ...]:
        """(G, g), (A, a) and (H, h)."""
        return (self.G, self.g), (self.A, self.a), (self.H, self.h)

    @property
    def sense(self) -> str:
        return self.statement.sense

    @property
    def constant(self) -> float:
        return self.statement.constant

    @property
    def features(self) -> frozenset[str]:
        """What it has beyond linear constraints and a linear objective."""
        found = {cones.kind for cones in self.cones.parts}
        found |= {HERMITIAN if block.is_hermitian else PSD for block in self.psd_blocks}
        return frozenset(found if self.Q is None else found | {QUADRATIC})

    def objective(self, x: Array) -> float:
        """c'x + x'Qx / 2."""
        return float(self.c @ x + (0.0 if self.Q is None else x @ (self.Q @ x) / 2))

    def replaced(self, **parts: Any) -> "Problem":
        """With these attributes changed, unchecked, and the others shared."""
        other = object.__new__(type(self))
        vars(other).update(vars(self), **parts)
        if not parts.keys().isdisjoint(("H", "h", "cones")):
            other._arrows = None
        return other

    def with_objective(self, c: Array) -> "Problem":
        """The same constraints, with the blocks shared, under another, linear objective."""
        return Problem(
            c,
            *self.psd_blocks,
            inequalities=(self.G, self.g),
            equalities=(self.A, self.a),
            cones=(self.H, self.h, self.cones.parts) if self.cones else None,
        )

    def with_blocks(self, blocks: Iterable[Block]) -> "Problem":
        """The same objective and linear constraints, shared and not copied, with other `blocks`."""
        other = copy.copy(self)
        if self.cones:
            other.blocks = tuple(blocks)
        else:
            other.psd_blocks = tuple(blocks)
        return other

    def without_objective(self) -> "Problem":
        """c and Q set to 0, so that every feasible point is optimal."""
        return self.replaced(c=0 * self.c, Q=None)

    def without_constant(self) -> "Problem":
        """F0, g, a and h set to 0. What is feasible then is a direction in which (P) recedes."""
        every = np.arange(self.m + 1)
        blocks = tuple(
            block.transformed(np.ones(block.order), every, np.sign(every))
            for block in self.psd_blocks
        )
        return self.replaced(psd_blocks=blocks, g=0 * self.g, a=0 * self.a, h=0 * self.h)

    def magnitudes(self) -> "Problem":
        """Every number without its sign. A sum over this is the size of that sum's terms."""
        return self.replaced(
            psd_blocks=tuple(block.magnitudes() for block in self.psd_blocks),
            **{name: abs(getattr(self, name)) for name in "cGgAaHh"},
        )

    def fingerprint(self) -> str:
        """A SHA-256 of the content, the same whether a block is stored dense or sparse."""
        parts: list[Any] = [self.c, [block.order for block in self.psd_blocks]]
        for matrix, vector in ((self.G, self.g), (self.A, self.a)):
            parts += [matrix.indptr, matrix.indices, matrix.data, vector]
        digest = hashlib.sha256()
        for group in (parts, *(block.entries() for block in self.psd_blocks), self._extras()):
            for part in group:
                digest.update(len(part).to_bytes(8, "little"))
                # Adding 0 turns -0.0 into 0.0.
                digest.update((np.asarray(part, dtype=float) + 0.0).astype("<f8", copy=False).data)
        return digest.hexdigest()

    def _extras(self) -> list[Any]:
        """Nothing for a plain SDP, whose fingerprint stands in stored results."""
        parts: list[Any] = []
        if self.cones:
            parts += [self.H.indptr, self.H.indices, self.H.data, self.h]
            for cones in self.cones.parts:
                parts += [list(cones.kind.encode()), *cones.parameters()]
        if HERMITIAN in self.features:
            parts.append([block.is_hermitian for block in self.psd_blocks])
        if self.Q is not None:
            parts += [self.Q.indptr, self.Q.indices, self.Q.data]
        if self.sense != "min" or self.constant:
            parts.append([self.sense == "max", self.constant])
        return parts

    def __repr__(self) -> str:
        orders = [block.order for block in self.psd_blocks]
        extras = f", cones=[{self.cones}]" * bool(self.cones) + ", quadratic" * (self.Q is not None)
        return (
            f"Problem(m={self.m}, blocks={orders}, "
            f"inequalities={len(self.g)}, equalities={len(self.a)}{extras})"
        )


_NO_CONES = Product()
