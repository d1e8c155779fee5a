"""Answers that are wrong on a sparse problem stay refused however it is then written.

Sparsity is what makes this hard: a variable or a row of its own can pass for a choice of units.
"""

import numpy as np
import pytest
import scipy.sparse as sp

from sdpgrid import Problem, Solution, Status, WeightedGrid, prove, solve, verify
from sdpgrid.certify.proof import overruled

REWRITINGS = ("block", "all", "variable", "variables", "dependent", "skew", "rows", "shift")


def sparse_problem(random):
    """Strictly feasible at an integer x, and at a multiple of I in each block of Z."""
    m = int(random.integers(2, 9))
    x, c, blocks = random.integers(-2, 3, m), np.zeros(m), []
    density = random.choice([0.25, 0.5, 1])
    for _ in range(random.integers(3, 10)):
        n, is_used = int(random.choice([1, 1, 2, 3, 4])), random.random(m) < density
        is_used[random.integers(m)] = True
        entries = random.integers(-2, 3, (m + 1, n, n))
        upper = np.triu(entries * (random.random(entries.shape) < random.choice([0.4, 1])))
        block = (upper + np.triu(upper, 1).mT).astype(float)
        block[1:][~is_used] = 0
        block[0] = np.diag(random.integers(1, 4, n)) - np.tensordot(x, block[1:], 1)
        c += block[1:].trace(axis1=1, axis2=2) * random.integers(1, 3)
        blocks.append(block)
    return c, blocks


def optimum(c, blocks, **linear):
    """x and the factors of Z; None unless there is an optimum."""
    solution = solve(Problem(c, *blocks, **linear), "interior", tol=1e-9)
    factors = [grid.points.T * np.sqrt(grid.weights) for grid in solution.grids or ()]
    return (solution.x, factors) if solution.status == "optimal" else None


def rewriting(how, c, blocks, block, variable, random):
    """T and the centre with x = centre + T y, and each block's congruence."""
    m, order, other = len(c), blocks[block].shape[1], (variable + 1) % len(c)
    matrix, centre, turns = np.eye(m), np.zeros(m), [np.eye(b.shape[1]) for b in blocks]
    factor = 2.0 ** random.choice([-30, -20, 20, 30])
    if how in ("block", "all"):
        turns = [w * factor**0.5 if how == "all" or k == block else w for k, w in enumerate(turns)]
    elif how in ("variable", "variables"):
        matrix[:, variable if how == "variable" else slice(None)] *= factor
    elif how == "dependent":
        matrix[[other, variable], variable] = 1, 2.0 ** random.choice([-20, -26])
    elif how in ("skew", "rows"):
        turns[block] = np.diag(2.0 ** (-13 * random.integers(0, 2, order)))
        if how == "skew":
            turns[block] = turns[block] @ np.linalg.qr(random.standard_normal((order, order)))[0]
    else:
        centre = 1e6 * random.integers(-1, 2, m) * (random.random(m) < random.choice([0.3, 1]))
        if random.random() < 0.6:
            centre = np.zeros(m)
            centre[[variable, other]] = c[other], -c[variable]
            centre *= 2.0 ** int(np.log2(1e6 / max(1, np.abs(centre).max())))
    return matrix, centre, turns


def is_verified(c, blocks, x, factors, as_inequalities, with_proof):
    scalars = [k for k, block in enumerate(blocks) if as_inequalities and block.shape[1] == 1]
    others = [k for k in range(len(blocks)) if k not in scalars]
    rows = np.array([blocks[k][:, 0, 0] for k in scalars]).reshape(-1, len(c) + 1)
    stored = ([sp.csr_array(f) if as_inequalities else f for f in blocks[k]] for k in others)
    problem = Problem(c, *stored, inequalities=(rows[:, 1:], rows[:, 0]))
    grids = tuple(WeightedGrid.from_factor(factors[k]) for k in others)
    u = np.array([np.square(factors[k]).sum() for k in scalars])
    solution = Solution(Status.OPTIMAL, x, grids, u, objective=c @ x)
    errors = verify(problem, solution)
    if with_proof and errors.verified:
        errors = overruled(errors, solution, prove(problem, solution))
    return errors.verified


def verdicts(seed, with_proof=False):
    """For each answer and rewriting: whether it is the optimum, is wrong, and is verified."""
    random = np.random.default_rng(seed)
    c, blocks = sparse_problem(random)
    if not (right := optimum(c, blocks)) or not c.any():
        return
    # One answer ignores a block, and the other holds a variable away from its best value.
    block = int(random.integers(len(blocks)))
    if relaxed := optimum(c, blocks[:block] + blocks[block + 1 :]):
        relaxed[1].insert(block, np.zeros((blocks[block].shape[1], 0)))
    variable = int(random.integers(len(c)))
    held = np.eye(1, len(c), variable), [-right[0][variable] - random.choice([-0.3, 0.3])]
    answers = list(filter(None, [right, relaxed, optimum(c, blocks, equalities=held)]))
    for how in REWRITINGS:
        matrix, centre, turns = rewriting(how, c, blocks, block, variable, random)
        whole = np.block([[1, 0 * centre], [centre[:, None], matrix]])
        turned = [w.T @ np.tensordot(whole.T, b, 1) @ w for w, b in zip(turns, blocks, strict=True)]
        for x, factors in answers:
            y, carried = np.linalg.solve(matrix, x - centre), map(np.linalg.solve, turns, factors)
            is_wrong = abs(c @ (x - right[0])) > 1e-4 * (1 + abs(c @ (right[0] - centre)))
            data = c @ matrix, [(b + b.mT) / 2 for b in turned]
            yield (
                x is right[0],
                is_wrong,
                is_verified(*data, y, list(carried), seed % 2, with_proof),
            )


@pytest.mark.parametrize(
    "seeds",
    [
        # These have rows or directions without a variable, which can hide a shift.
        [9, 42, 55, 111, 445, 645, 787],
        pytest.param(range(2000, 2050), marks=pytest.mark.slow),
    ],
    ids=["awkward", "many"],
)
def test_no_wrong_answer_passes_and_right_ones_do(seeds):
    found = [(seed, *verdict) for seed in seeds for verdict in verdicts(seed)]
    wrong = [(seed, passes) for seed, _, is_wrong, passes in found if is_wrong]
    assert len(wrong) > 4 * len(seeds)
    assert [seed for seed, passes in wrong if passes] == []
    assert np.mean([passes for _, is_right, _, passes in found if is_right]) > 0.97


@pytest.mark.parametrize("seed", [265, 3266])
def test_the_proof_catches_what_the_standard_form_takes_for_units(seed):
    """Both have an answer that is off by 3e-3, and passes every residual after a congruence."""
    passes = [passes for _, is_wrong, passes in verdicts(seed, with_proof=True) if is_wrong]
    assert passes
    assert not any(passes)
