import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp

from sdpgrid import Problem, Solution, Status, WeightedGrid
from sdpgrid.cli import main


@pytest.fixture(scope="session")
def data_dir():
    """The folder of other people's problem files, which are never committed."""
    folder = os.environ.get("SDPGRID_TEST_DATA")
    if not folder:
        pytest.skip("SDPGRID_TEST_DATA does not name a folder with SDPLIB and other files")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def cases_dir():
    return Path(__file__).parent / "cases"


@pytest.fixture
def cli(capsys):
    def cli(*arguments):
        with pytest.raises(SystemExit) as caught:
            main([str(argument) for argument in arguments])
        return caught.value.code, *capsys.readouterr()

    return cli


@dataclass
class Planted:
    """A problem and its optimum as plain arrays. `blocks[b]` is (m + 1, n, n)."""

    c: np.ndarray
    blocks: list
    G: np.ndarray
    g: np.ndarray
    A: np.ndarray
    a: np.ndarray
    x: np.ndarray
    z: list
    u: np.ndarray
    w: np.ndarray

    def problem(self, sparse=False):
        blocks = [[sp.csr_array(f) if sparse else f for f in block] for block in self.blocks]
        return Problem(self.c, *blocks, inequalities=(self.G, self.g), equalities=(self.A, self.a))

    def solution(self):
        grids = tuple(map(WeightedGrid.from_matrix, self.z))
        return Solution(Status.OPTIMAL, self.x, grids, self.u, self.w)


def _plant(seed, orders=(4, 3), m=4):
    rng = np.random.default_rng(seed)
    x, u, w = rng.standard_normal(m), np.array([1.5, 0.0]), rng.standard_normal(1)
    inequalities, equalities = rng.standard_normal((2, m)), rng.standard_normal((1, m))
    c, blocks, z = inequalities.T @ u + equalities.T @ w, [], []
    for n in orders:
        basis = np.linalg.qr(rng.standard_normal((n, n)))[0]
        z.append(np.outer(basis[:, 0], basis[:, 0]))
        matrices = rng.standard_normal((m, n, n)) * (rng.random((m, n, n)) < 0.6)
        matrices += matrices.transpose(0, 2, 1).copy()
        constant = np.eye(n) - z[-1] - np.tensordot(x, matrices, 1)
        blocks.append(np.array([(constant + constant.T) / 2, *matrices]))
        c = c + np.tensordot(matrices, z[-1], 2)
    g = np.array([0.0, 1.0]) - inequalities @ x
    return Planted(c, blocks, inequalities, g, equalities, -equalities @ x, x, z, u, w)


@pytest.fixture(scope="session")
def plant():
    """Builds a problem with several blocks, inequalities and an equality around an optimum."""
    return _plant
