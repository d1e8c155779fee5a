import numpy as np
import pytest
import scipy.sparse as sp

import sdpgrid
from sdpgrid import Problem


class Models:
    """Problems whose values are known without solving them, as c and the matrices F0 to Fm."""

    @staticmethod
    def cycle_cut(n):
        """Max-cut's bound on an odd cycle (Delorme and Poljak)."""
        edges = np.roll(np.eye(n), 1, axis=0)
        laplacian = 2 * np.eye(n) - edges - edges.T
        matrices = [-laplacian / 4, *map(np.diag, np.eye(n))]
        return np.ones(n), matrices, n * (1 + np.cos(np.pi / n)) / 2

    @staticmethod
    def paley_theta(n):
        """Lovasz's number of a Paley graph, for a prime n = 4j + 1."""
        squares = {i * i % n for i in range(1, n)}
        matrices = [-np.ones((n, n)), np.eye(n)]
        for i, j in zip(*np.triu_indices(n, 1), strict=True):
            if j - i in squares:
                matrices.append(sp.coo_array(([1.0, 1.0], ([i, j], [j, i])), shape=(n, n)))
        return np.eye(1, len(matrices) - 1)[0], matrices, np.sqrt(n)

    @staticmethod
    def cycle_bisection(n):
        """Minus the bound on a cycle's bisection, which its second eigenvalue gives exactly.

        The constraint e'Ze = 0 leaves (D) without an interior.
        """
        _, (cost, *diagonal), _ = Models.cycle_cut(n)
        matrices = [-cost, np.ones((n, n)), *diagonal]
        return np.r_[0.0, np.ones(n)], matrices, -n * (1 - np.cos(2 * np.pi / n)) / 2

    @staticmethod
    def planted_diagonal(n, rank, seed=0):
        """A fixed diagonal, with a cost that makes a Z of this rank the only optimum."""
        rng = np.random.default_rng(seed)
        factor, x = rng.standard_normal((n, rank)), rng.standard_normal(n)
        rest = np.linalg.svd(factor)[0][:, rank:]
        slack = (rest * rng.uniform(0.5, 2, n - rank)) @ rest.T
        c = (factor**2).sum(axis=1)
        return c, [slack - np.diag(x), *map(np.diag, np.eye(n))], c @ x

    @staticmethod
    def problem(c, matrices):
        return Problem(c, [sp.coo_array(matrix) for matrix in matrices])

    @staticmethod
    def disguised(c, matrices, seed):
        """The same problem with its rows and variables shuffled, negated and rescaled."""
        rng = np.random.default_rng(seed)
        m, n = len(c), matrices[0].shape[0]
        units = rng.choice([-1, 1], m) * 10 ** rng.uniform(-3, 3, m)
        signs = rng.choice([-1, 1], n) * 2 ** rng.uniform(-2, 2, n)
        rows = sp.csr_array((signs, (np.arange(n), rng.permutation(n))))
        order = rng.permutation(m)
        scaled = [matrices[0], *(units[i] * matrices[i + 1] for i in order)]
        return Problem((c * units)[order], [rows @ sp.csr_array(f) @ rows.T for f in scaled])


@pytest.fixture(scope="session")
def models():
    return Models


@pytest.fixture(scope="session")
def solved():
    """Solve by `moving`, and insist on a certified optimum of this value."""

    def solve(problem, value, **settings):
        solution = sdpgrid.solve(problem, "moving", **settings)
        assert solution.status == "optimal", solution.message
        errors = sdpgrid.verify(problem, solution)
        assert errors.verified
        assert errors.certified
        if value is not None:
            within = 10 * solution.tol
            assert solution.objective == pytest.approx(value, rel=within, abs=within)
        assert (solution.newton_order, solution.interior_point) == (0, False)
        return solution

    return solve
