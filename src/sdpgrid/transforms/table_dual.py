"""`Dualising` for a `Table` whose blocks only declare matrix variables, in far fewer calls.

Each entry of a block is then a variable of (P) as well, so a peer's KKT matrix holds it twice. That
of (D), in the multipliers w and u alone, holds it once.
"""

import numpy as np

from sdpgrid.linalg.arrays import Array, Indices, nonzero_places
from sdpgrid.transforms.cone_program import ConeProgram


class TableDual:
    """`program` has an equality for each variable outside the blocks, then u >= 0, then Z."""

    def __init__(self, primal: ConeProgram, defined: Indices, pivots: Array) -> None:
        """Row k of the blocks is pivots[k] times the variable defined[k]."""
        linear, is_free = primal.zeros + primal.nonnegatives, np.ones(len(primal.c), dtype=bool)
        is_free[defined] = False
        self._free, self._defined, self._pivots = is_free.nonzero()[0], defined, pivots
        self._equalities, self._first = primal.zeros, len(self._free) + primal.nonnegatives
        # Row j is c[j] - (A'w + G'u)[j], as a function of (1, w, u).
        remainders = np.empty((len(primal.c), linear + 1))
        remainders[:, 0], remainders[:, 1:] = primal.c, -primal.rows[:linear, 1:].T
        bounds = np.eye(primal.nonnegatives, linear + 1, primal.zeros + 1)
        parts = remainders[self._free], bounds, remainders[defined] / pivots[:, None]
        cost = primal.rows[:linear, 0].copy()
        cones = len(self._free), primal.nonnegatives, primal.cones, primal.matrices
        self.program = ConeProgram(cost, np.concatenate(parts), *cones)

    @staticmethod
    def of(primal: ConeProgram) -> "TableDual | None":
        """From `ConeProgram.of_table`. None unless each entry of a block is its own variable."""
        linear = primal.zeros + primal.nonnegatives
        entries = primal.rows[linear:]
        row, column = nonzero_places(entries)
        if not linear or row.tolist() != list(range(len(entries))):
            return None
        is_one_to_one = len(set(column.tolist()) - {0}) == len(entries)
        return TableDual(primal, column - 1, entries[row, column]) if is_one_to_one else None

    def restore(self, variables: Array, multipliers: Array, slacks: Array) -> tuple[Array, Array]:
        """x and a multiplier for each row of (P), from a point or a ray of `program`.

        u and Z are read from the slacks, which a peer keeps inside their cones.
        """
        x, free = np.empty(len(self._free) + len(self._defined)), len(self._free)
        x[self._free] = multipliers[:free]
        x[self._defined] = multipliers[self._first :] / self._pivots
        return x, np.concatenate((variables[: self._equalities], slacks[free:]))
