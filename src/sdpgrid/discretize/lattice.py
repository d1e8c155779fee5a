"""The paper's grid: the points on the surface of [-1, 1]^n with coordinates -1 + 2i/(2h+1)."""

import math

import numpy as np

from sdpgrid.linalg.arrays import Array

# The widest hole is at or near the centre of a face, so a small sample is enough.
_ESTIMATE_SAMPLES = 256


def point_count(n: int, h: int) -> int:
    """(2h+2)^n - (2h)^n, exactly. y and -y both count, as in the paper."""
    n, h = int(n), int(h)
    return int((2 * h + 2) ** n - (2 * h) ** n)


def all_points(n: int, h: int) -> Array:
    """Every point once: (point_count, n)."""
    if n == 1:
        return np.array([[-1.0], [1.0]])
    nodes = np.arange(-2 * h - 1, 2 * h + 2, 2) / (2 * h + 1)
    pieces = []
    # A point belongs to the first of its coordinates that is -1 or 1.
    for face in range(n):
        axes = [nodes[1:-1]] * face + [nodes[[0, -1]]] + [nodes] * (n - face - 1)
        pieces.append(np.stack(np.meshgrid(*axes, indexing="ij", copy=False), -1).reshape(-1, n))
    return np.concatenate(pieces)


def rounded(directions: Array, h: int) -> Array:
    """For each nonzero row, the point that is nearest to where its ray leaves the cube."""
    steps = 2 * h + 1
    on_cube = directions * (steps / 2 / np.abs(directions).max(axis=1, keepdims=True))
    return np.asarray((2 * np.floor(on_cube) + 1) / steps)


def normalised(points: Array) -> Array:
    return np.asarray(points / np.sqrt(np.einsum("kn,kn->k", points, points))[:, None])


def hausdorff_bound(n: int, h: int) -> float:
    """No unit vector is further than this from the normalised grid.

    Rounding moves a point of a face by at most sqrt(s), with s = (n-1)/(2h+1)^2. Seen from the
    origin, such a step spans the widest angle when it straddles the face's centre.
    """
    s = (n - 1) / (2 * h + 1) ** 2
    # The grid holds -y with y, so the nearest point is never more than a right angle away.
    return math.sqrt(min(2.0, s / (1 + s / 4)))


def hausdorff_estimate(n: int, h: int) -> float:
    """The largest distance from the normalised grid that was measured on a sample of directions.

    All faces are alike, and the holes lie at the centres of a face's cells: the sample is the
    central cell and a fixed random choice of the others, each against its outer corner.
    """
    cells = 2 * np.random.default_rng(0).integers(0, h + 1, (_ESTIMATE_SAMPLES, n)).astype(float)
    cells[0] = 0
    cells[:, 0] = 2 * h + 1
    holes = normalised(cells)
    cells[:, 1:] += 1
    return float(np.linalg.norm(holes - normalised(cells), axis=1).max())
