"""Problems over every kind of cone, with an optimum planted from each cone's own formula."""

from typing import NamedTuple

import numpy as np

from sdpgrid import Problem, Status, WeightedGrid
from sdpgrid.cones.exponential import Exponential
from sdpgrid.cones.power import Power
from sdpgrid.cones.rotated import RotatedSecondOrder
from sdpgrid.cones.second_order import SecondOrder
from sdpgrid.model.residuals import Dual, solution_of

SYMMETRIC = ("second-order", "rotated", "hermitian", "psd")
KINDS = (*SYMMETRIC, "exponential", "power", "general power", "quadratic")


def second_order(rng, size):
    u = rng.standard_normal(size - 1)
    return SecondOrder([size]), np.r_[np.linalg.norm(u), u], np.r_[np.linalg.norm(u), -u]


def rotated(rng, size):
    u, t = rng.standard_normal(size - 1), rng.uniform(0.5, 2)
    s = u @ u / (2 * t)
    return RotatedSecondOrder([size + 1]), np.r_[s, t, u], np.r_[t, s, -u]


def exponential(rng, _):
    r = rng.uniform(-1.5, 1.5)
    return Exponential(1), np.array([r, 1, np.exp(r)]), np.array([-1, r - 1, np.exp(-r)])


def power(rng, _, bases=2, tails=1):
    exponents, x = rng.dirichlet(np.full(bases, 5)), rng.uniform(0.5, 2, bases)
    mean, way = np.prod(x**exponents), rng.standard_normal(tails)
    way /= np.linalg.norm(way)
    cone = Power([bases + tails], np.r_[exponents, 0 * way])
    return cone, np.r_[x, mean * way], np.r_[exponents * mean / x, -way]


def general_power(rng, size):
    return power(rng, size, bases=size, tails=1 + size % 2 + (size == 2))


BOUNDARY_PAIRS = {
    "second-order": second_order,
    "rotated": rotated,
    "exponential": exponential,
    "power": power,
    "general power": general_power,
}
"""Each gives a cone, a point of its boundary, and a multiplier that is orthogonal to it."""


class Planted(NamedTuple):
    problem: Problem
    x: np.ndarray
    dual: Dual
    value: float

    @property
    def solution(self):
        return solution_of(self.problem, Status.OPTIMAL, self.x, self.dual)


def planted(kinds, seed, m=5):
    """Both sides are strictly feasible: x1 moves every constraint inwards, and x lies in a box."""
    rng = np.random.default_rng(seed)
    x, c = rng.standard_normal(m), np.zeros(m)
    blocks, grids, cones, rows, slacks, multipliers = [], [], [], [], [], []
    for kind in kinds:
        size = int(rng.integers(2, 5))
        if kind in BOUNDARY_PAIRS:
            cone, s, v = BOUNDARY_PAIRS[kind](rng, size)
            matrix = np.column_stack((cone.centre(), rng.standard_normal((cone.size, m - 1))))
            for parts, part in zip(
                (cones, rows, slacks, multipliers), (cone, matrix, s, v), strict=True
            ):
                parts.append(part)
            c += v @ matrix
        elif kind != "quadratic":
            matrices, point = _block(rng, size, x, kind == "hermitian")
            blocks.append(matrices)
            c += [np.vdot(point, matrix @ point).real for matrix in matrices[1:]]
            real = np.r_[point.real, point.imag] if kind == "hermitian" else point
            grids.append(WeightedGrid(real[None], np.ones(1)))
    H = np.vstack([np.zeros((0, m)), *rows])
    s, v = (np.concatenate([[], *parts]) for parts in (slacks, multipliers))
    A, w = np.r_[0, rng.standard_normal(m - 1)][None], rng.standard_normal(1)
    factor = rng.standard_normal((m - 2, m)) * ("quadratic" in kinds)
    Q = factor.T @ factor
    c += w @ A - Q @ x
    problem = Problem(
        c,
        *blocks,
        inequalities=(np.vstack((np.eye(m), -np.eye(m))), np.full(2 * m, 8.0)),
        equalities=(A, -A @ x),
        cones=(H, s - H @ x, cones),
        quadratic=Q,
    )
    return Planted(problem, x, Dual(tuple(grids), np.zeros(2 * m), w, v), c @ x + x @ Q @ x / 2)


def _block(rng, order, x, is_complex):
    def draw(*shape):
        return rng.standard_normal(shape) + (1j * rng.standard_normal(shape) if is_complex else 0)

    matrices = draw(len(x), order, order)
    matrices = matrices + matrices.conj().mT
    matrices[0] = np.eye(order)
    axes = np.linalg.qr(draw(order, order))[0]
    slack = (axes * np.arange(order)) @ axes.conj().T
    constant = slack - np.tensordot(x, matrices, 1)
    return [(constant + constant.conj().T) / 2, *matrices], axes[:, 0]
