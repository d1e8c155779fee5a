"""Problems whose optimum is known exactly, and other ways to write them.

All arithmetic is on integers and fractions, and doubles must hold the result exactly.
"""

from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
import scipy.sparse as sp

from sdpgrid import Problem

TWO = Fraction(2)


@dataclass(frozen=True)
class Exact:
    """Object arrays. Each block is (m + 1, n, n), and the linear rows are (count, m + 1)."""

    c: np.ndarray
    blocks: list
    inequalities: np.ndarray
    equalities: np.ndarray
    optimum: Fraction | float

    def problem(self, sparse=False):
        def linear(rows):
            return doubles(rows[:, 1:]), doubles(rows[:, 0])

        blocks = [[sp.csr_array(f) if sparse else f for f in doubles(b)] for b in self.blocks]
        return Problem(
            doubles(self.c),
            *blocks,
            inequalities=linear(self.inequalities),
            equalities=linear(self.equalities),
        )

    def is_wrong(self, value):
        return not abs(value - self.optimum) <= 1e-4 * (1 + abs(self.optimum)) < np.inf

    def substituted(self, matrix, centre=0):
        """In the variables y, where x = centre + matrix y."""
        whole = identity(len(self.c) + 1)
        whole[1:, 0], whole[1:, 1:] = centre, matrix
        return Exact(
            self.c @ matrix,
            [np.tensordot(whole.T, block, 1) for block in self.blocks],
            self.inequalities @ whole,
            self.equalities @ whole,
            self.optimum - self.c @ whole[1:, 0],
        )

    def with_block(self, index, change):
        blocks = [change(block) if k == index else block for k, block in enumerate(self.blocks)]
        return replace(self, blocks=blocks)

    def congruent(self, index, matrix):
        return self.with_block(
            index, lambda block: np.array([matrix.T @ f @ matrix for f in block])
        )


def doubles(values):
    rounded = values.astype(float)
    assert (rounded.astype(object) == values).all()
    return rounded


def integers(random, size, shape):
    return random.integers(-size, size + 1, shape).astype(object)


def identity(order):
    return np.eye(order, dtype=int).astype(object)


def unimodular(random, order):
    """An integer matrix of modest condition whose inverse is one too."""
    matrix = identity(order)
    for _ in range(order if order > 1 else 0):
        target, source = random.permutation(order)[:2]
        matrix[target] += int(random.choice([-1, 1])) * matrix[source]
    return matrix


def well_posed(seed, orders=None, m=None):
    """Strictly feasible on both sides, around a complementary pair.

    Z is 2 on the active rows and 0 on the rest. Every Fi is made orthogonal to the step from there
    to I, which gives (D) its interior, and F1 is positive on the active rows, which gives (P) its.
    Odd seeds have variables that appear in only some of the constraints.
    """
    random = np.random.default_rng(seed)
    orders = orders or [[4], [4, 2], [6], [3, 3, 2], [8, 3]][seed % 5]
    m, linear, tied = m or int(random.integers(3, 7)), seed % 3, int(seed % 4 == 3)
    sizes = [*orders, *[1] * linear]
    active = [
        np.arange(n) < (random.integers(1, n) if n > 1 else k % 2) for k, n in enumerate(sizes)
    ]
    x, blocks = integers(random, 3, m), []
    for index, rows in enumerate(active):
        upper = np.triu(integers(random, 3, (m + 1, len(rows), len(rows))))
        block = upper + np.triu(upper, 1).transpose(0, 2, 1)
        if seed % 2:
            block[-1] *= index == min(1, len(sizes) - 1)
            block[2] *= index == 0
        block[1] = np.diag(rows.astype(int))
        blocks.append(block)
    for i in range(1, m + 1):
        step = sum(
            b[i].diagonal() @ np.where(r, -1, 1) for b, r in zip(blocks, active, strict=True)
        )
        home = min(1, len(sizes) - 1) if seed % 2 and i == m else 0
        blocks[home][i, -1, -1] += step if active[home][-1] else -step
    c = sum(2 * b[1:].diagonal(axis1=1, axis2=2) @ r for b, r in zip(blocks, active, strict=True))
    for block, rows in zip(blocks, active, strict=True):
        slack = np.diag(random.integers(1, 4, len(rows)) * ~rows).astype(object)
        block[0] = slack - np.tensordot(x, block[1:], 1)
    equalities = integers(random, 2, (tied, m + 1))
    equalities[:, 1], equalities[:, 2] = 0, 1
    equalities[:, 0] = -equalities[:, 1:] @ x
    c = c + integers(random, 2, tied) @ equalities[:, 1:]
    inequalities = np.array([b[:, 0, 0] for b in blocks[len(orders) :]]).reshape(linear, m + 1)
    exact = Exact(c, blocks[: len(orders)], inequalities.astype(object), equalities, c @ x)
    for index, order in enumerate(orders):
        exact = exact.congruent(index, unimodular(random, order))
    return exact


def infeasible(seed):
    """A well-posed problem, asked for a value below its optimum."""
    exact = well_posed(seed)
    cut = np.concatenate(([exact.optimum - 1 - seed % 3], -exact.c))
    return replace(exact, inequalities=np.vstack((exact.inequalities, cut)), optimum=np.inf)


def unbounded(seed):
    """A well-posed problem in which raising x1, which harms no constraint, is rewarded."""
    exact = well_posed(seed)
    return replace(exact, c=np.concatenate(([-1], exact.c[1:])), optimum=-np.inf)


def chain_of_squares(length, first):
    """min x1 with x1 >= first and each variable at least the square of the last."""
    blocks = np.zeros((length, length + 1, 2, 2))
    blocks[0, 0], blocks[0, 1] = -first * np.eye(2), np.eye(2)
    for j in range(1, length):
        blocks[j, 0, 0, 0] = blocks[j, j, 0, 1] = blocks[j, j, 1, 0] = blocks[j, j + 1, 1, 1] = 1
    return Problem(np.eye(1, length)[0], *blocks)


def _factor(random):
    return TWO ** int(random.choice([-30, -20, -10, 10, 20, 30]))


def _scale_block(exact, random):
    return exact.with_block(len(exact.blocks) > 1, lambda block: _factor(random) * block)


def _scale_all(exact, random):
    factor = _factor(random)
    blocks = [factor * block for block in exact.blocks]
    return Exact(
        exact.c, blocks, factor * exact.inequalities, factor * exact.equalities, exact.optimum
    )


def _scale_variable(exact, random):
    matrix, index = identity(len(exact.c)), random.integers(len(exact.c))
    matrix[index, index] = _factor(random)
    return exact.substituted(matrix)


def _change_variables(exact, random):
    """One Fi becomes another plus a little of itself, down to 7e-9."""
    matrix, (first, second) = identity(len(exact.c)), random.permutation(len(exact.c))[:2]
    matrix[first, second], matrix[second, second] = 1, TWO ** -int(random.choice([10, 20, 27]))
    return exact.substituted(unimodular(random, len(exact.c)) @ matrix)


def _skew(exact, random):
    """A congruence of condition up to about 1e4, which no diagonal scaling undoes."""
    index = int(random.integers(len(exact.blocks)))
    order = exact.blocks[index].shape[1]
    powers = random.integers(0, 2, order) * int(random.choice([5, 9, 12]))
    powers[:2] = 0, powers.max() or 12
    squeeze = np.diag([TWO ** -int(power) for power in random.permutation(powers)])
    return exact.congruent(index, squeeze @ unimodular(random, order))


def _shift(exact, random):
    """Up to about 1e6, and half the time along a level of the objective, which keeps it small."""
    centre = integers(random, 2, len(exact.c))
    if random.random() < 0.5:
        centre = centre * 0
        centre[:2] = exact.c[1], -exact.c[0]
    size = int(random.choice([1e3, 1e6])) // (abs(centre).max() or 1)
    return exact.substituted(identity(len(exact.c)), size * centre)


REWRITINGS = {
    "as built": lambda exact, random: exact,
    "block scaled": _scale_block,
    "all scaled": _scale_all,
    "variable scaled": _scale_variable,
    "nearly dependent": _change_variables,
    "skewed": _skew,
    "shifted": _shift,
}


def rewritten(how, seed, build=well_posed, **sizes):
    return REWRITINGS[how](build(seed, **sizes), np.random.default_rng([seed, 1]))


def _from_entries(c, order, entries, optimum):
    block = np.zeros((len(c) + 1, order, order), dtype=int).astype(object)
    for matrix, row, column, value in entries:
        block[matrix, row, column] = block[matrix, column, row] = value
    none = np.zeros((0, len(c) + 1), dtype=object)
    return Exact(np.array(c, dtype=object), [block], none, none, optimum)


def _no_interior(size):
    """min x1 + x2 with [[0, x1], [x1, size]] PSD and x2 >= -1."""
    return _from_entries([1, 1], 3, [(1, 0, 1, 1), (0, 1, 1, size), (2, 2, 2, 1), (0, 2, 2, 1)], -1)


def _duality_gap(size):
    """min x1 with [[0, x1], [x1, x2]] PSD and x1 >= -size. (D) has the value -size."""
    entries = [(1, 0, 1, 1), (2, 1, 1, 1), (1, 2, 2, 1), (0, 2, 2, size)]
    return _from_entries([1, 0], 3, entries, 0)


def _weakly_infeasible(size):
    """[[0, size], [size, x1]] PSD, which is missed by about 1 / x1, and x2 >= 0."""
    return _from_entries([0, 1], 3, [(0, 0, 1, size), (1, 1, 1, 1), (2, 2, 2, 1)], np.inf)


def _very_weakly_infeasible(size):
    """x1 = 0 and x1 x2 >= size^2, which is missed by about 1 / x2^2, and x3 >= 0."""
    entries = [
        (1, 0, 1, 1),
        (0, 1, 1, 1),
        (1, 2, 2, 1),
        (0, 2, 3, size),
        (2, 3, 3, 1),
        (3, 4, 4, 1),
    ]
    return _from_entries([0, 0, 1], 5, entries, np.inf)


DEFECTS = {
    "no interior": _no_interior,
    "duality gap": _duality_gap,
    "weakly infeasible": _weakly_infeasible,
    "very weakly infeasible": _very_weakly_infeasible,
}


def ill_posed(defect, seed):
    """The defect in a basis that hides it; for odd seeds, beside a well-posed problem."""
    random = np.random.default_rng([seed, 2])
    exact = DEFECTS[defect](int(random.integers(1, 6)))
    if seed % 2:
        exact = _side_by_side(exact, well_posed(seed))
    if seed:
        exact = exact.congruent(0, unimodular(random, exact.blocks[0].shape[1]))
        m = len(exact.c)
        exact = exact.substituted(unimodular(random, m), integers(random, 2, m))
    return exact


def _side_by_side(first, second):
    size, split = len(first.c) + len(second.c) + 1, len(first.c) + 1
    left, right = identity(size)[:split], identity(size)[[0, *range(split, size)]]
    parts = ((first, left), (second, right))
    return Exact(
        np.concatenate((first.c, second.c)),
        [np.tensordot(to.T, block, 1) for exact, to in parts for block in exact.blocks],
        np.vstack([exact.inequalities @ to for exact, to in parts]),
        np.vstack([exact.equalities @ to for exact, to in parts]),
        first.optimum + second.optimum,
    )
