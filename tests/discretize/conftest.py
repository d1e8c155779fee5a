import numpy as np
import pytest

from sdpgrid import Problem


@pytest.fixture(scope="session")
def random_problem():
    """Small blocks and linear constraints from a seed: solvable, infeasible or unbounded."""

    def make(seed):
        rng = np.random.default_rng(seed)
        m, blocks = rng.integers(1, 6), []
        for n in rng.integers(1, 5, rng.integers(1, 4)):
            matrices = rng.standard_normal((m + 1, n, n))
            matrices[0] += rng.choice([0, 3, 3]) * np.eye(n)
            blocks.append(matrices + matrices.transpose(0, 2, 1))
        inequalities, equalities = (
            (rng.standard_normal((rows, m)), rng.standard_normal(rows) + shift)
            for rows, shift in ((rng.integers(3), 1), (rng.integers(2), 0))
        )
        c = rng.standard_normal(m)
        return Problem(c, *blocks, inequalities=inequalities, equalities=equalities)

    return make
