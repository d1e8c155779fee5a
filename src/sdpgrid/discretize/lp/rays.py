"""Rays of a grid's LP, each from a small LP of its own that is feasible and bounded.

HiGHS has a ray only after some of its ways to end, and then an arbitrary one.
"""

import math

import numpy as np
import scipy.sparse as sp

from sdpgrid.discretize.lp.program import Linear, Program, Verdict, Vertex
from sdpgrid.linalg.arrays import Array, Sparse

# The data and the box are of size 1, so a smaller slope or margin is within the LP's tolerance.
_NEGLIGIBLE = 1e-9


def descent_direction(program: Program, seconds: float = math.inf) -> Array | None:
    """d with c'd < 0 and |d| <= 1 along which no constraint tightens, or None.

    A direction that loosens every cut is preferred, as it is likelier to hold for (P) too.
    """
    c, G, _, A, _ = program.linear
    m = len(c)
    box = sp.vstack((G, sp.eye_array(m), -sp.eye_array(m)))
    sides = np.concatenate((np.zeros(G.shape[0]), np.ones(2 * m)))
    slopes = np.vstack((program.cuts[:, 1:], -c))
    # The last variable is the margin. In the second attempt only the objective needs one.
    for margins in (np.ones(len(slopes)), np.eye(1, len(slopes), len(slopes) - 1)[0]):
        linear = Linear(
            -np.eye(1, m + 1, m)[0], _widened(box, 0), sides, _widened(A, 0), np.zeros(A.shape[0])
        )
        vertex = _solve(linear, np.column_stack((np.zeros(len(slopes)), slopes, -margins)), seconds)
        if vertex is not None and vertex.x[m] > _NEGLIGIBLE:
            return vertex.x[:m]
    return None


def infeasibility_ray(program: Program, seconds: float = math.inf) -> Vertex | None:
    """The multipliers of the least t by which loosening every constraint makes them all hold."""
    c, G, g, A, a = program.linear
    m = len(c)
    rows = _widened(sp.vstack((G, A, -A, sp.csr_array((1, m)))), 1)
    sides = np.concatenate((g, a, -a, [0.0]))
    linear = Linear(np.eye(1, m + 1, m)[0], rows, sides, sp.csr_array((0, m + 1)), np.zeros(0))
    vertex = _solve(linear, np.column_stack((program.cuts, np.ones(len(program.cuts)))), seconds)
    if vertex is None or vertex.x[m] <= 0:
        return None
    u, above, below = np.split(vertex.u[:-1], [len(g), len(g) + len(a)])
    return Vertex(vertex.x[:m], vertex.weights, u, above - below)


def _widened(matrix: Sparse, value: float) -> Sparse:
    column = sp.csr_array(np.full((matrix.shape[0], 1), float(value)))
    return sp.hstack((matrix, column), format="csr")


def _solve(linear: Linear, cuts: Array, seconds: float) -> Vertex | None:
    program = Program(linear)
    program.add(cuts)
    return program.vertex() if program.solve(seconds) == Verdict.OPTIMAL else None
