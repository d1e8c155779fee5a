"""Skipping a test whose solver is not installed."""

import pytest

import sdpgrid
from sdpgrid.solvers.registry import get_solver


def need(name):
    if advice := get_solver(name).missing():
        pytest.skip(f"{name} is not installed: {advice}")


def solve(problem, name, **settings):
    need(name)
    return sdpgrid.solve(problem, name, **settings)
