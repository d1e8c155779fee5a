"""The change of the diagonal that lifts F(x)'s lowest eigenvalues."""

import numpy as np
import pytest

from sdpgrid.discretize.moving import sweeps
from sdpgrid.discretize.moving.lifting import RitzPairs, lift
from sdpgrid.instances.families import generate


@pytest.mark.parametrize("seed", range(5))
def test_a_lift_costs_nothing_and_removes_most_of_the_deficit(seed):
    rng, n = np.random.default_rng(seed), 300
    axes = np.linalg.qr(rng.standard_normal((n, n)))[0]
    values = np.concatenate(([-5.0, -2.0, 0.0, 40.0], rng.uniform(1e5, 1e6, n - 4)))
    matrix, costs = axes * values @ axes.T, rng.uniform(0.5, 2, n)
    mixing = rng.standard_normal((6, 6))
    change = lift(RitzPairs(values[:6], axes[:, :6] @ np.linalg.inv(mixing), mixing), costs)
    assert costs @ change == pytest.approx(0, abs=1e-9)
    assert np.linalg.eigvalsh(matrix + np.diag(change))[0] > -1


def test_lifting_ends_the_sweeps_sooner_at_the_same_value(monkeypatch, solved):
    problem = generate("maxcut", n=900, graph="torus").problem
    lifted = solved(problem, None)
    monkeypatch.setattr(sweeps, "_LIFTED", (1.0, 1.0))
    assert lifted.details["sweeps"] < solved(problem, lifted.objective).details["sweeps"]
