import numpy as np
import pytest
import scipy.sparse as sp

from sdpgrid import Problem


def _symmetric(random, order, density):
    matrix = random.standard_normal((order, order)) * (random.random((order, order)) < density)
    return (matrix + matrix.T) / np.sqrt(2 * order * density)


def _plant(seed, orders, m, inequalities=0, equalities=0, sparse=False, spread=0.0):
    """A problem with no identity among its Fi, and its optimum, from complementary S and Z.

    `spread` puts rows and variables in units that differ by up to that many digits each way.
    """
    random = np.random.default_rng(seed)
    x, c = random.standard_normal(m), np.zeros(m)
    units = 10 ** random.uniform(-spread, spread, m)
    blocks = []
    for order in orders:
        matrices = np.array([_symmetric(random, order, 0.2 if sparse else 1) for _ in range(m)])
        # A definite F1 gives (P) an interior.
        matrices[0] = matrices[0] @ matrices[0] + np.diag(random.uniform(0.5, 2, order))
        basis = np.linalg.qr(random.standard_normal((order, order)))[0]
        rank = min(2, order - 1)
        dual = (basis[:, :rank] * random.uniform(0.5, 2, rank)) @ basis[:, :rank].T
        slack = (basis[:, rank:] * random.uniform(0.1, 2, order - rank)) @ basis[:, rank:].T
        c += np.tensordot(matrices, dual)
        rows = 10 ** random.uniform(-spread, spread, order)
        every = [slack - np.tensordot(x, matrices, 1), *(matrices * units[:, None, None])]
        every = [(f + f.T) / 2 * np.outer(rows, rows) for f in every]
        blocks.append([sp.csr_array(f) for f in every] if sparse else every)
    G, A = random.standard_normal((inequalities, m)), random.standard_normal((equalities, m))
    G[:, 0], A[:, 0] = np.abs(G[:, 0]), 0
    active = np.arange(inequalities) % 2 == 0
    c += G.T @ active + A.T @ random.standard_normal(equalities)
    problem = Problem(
        c * units,
        *blocks,
        inequalities=(G * units, ~active - G @ x),
        equalities=(A * units, -A @ x),
    )
    return problem, c @ x


@pytest.fixture(scope="session")
def plant():
    return _plant
