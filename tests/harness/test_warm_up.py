"""The warm-up pays the first calls of a solver, and for `auto` of its peers and `interior`."""

import pytest

from sdpgrid.harness.measure import worker
from sdpgrid.solvers.registry import get_solver, make_settings
from sdpgrid.solvers.running import run_timed


@pytest.mark.parametrize(
    ("name", "options", "methods"),
    [
        ("auto", {}, ["clarabel", "interior", "scs"]),
        ("auto", {"peers": False}, ["interior"]),
        ("scs", {}, ["scs"]),
    ],
)
def test_each_route_answers_in_the_warm_up(name, options, methods, monkeypatch):
    answers = []
    monkeypatch.setattr(worker, "run_timed", lambda *given: answers.append(run_timed(*given)))
    solver = get_solver(name)
    worker._warm_up(solver, make_settings(solver, options))
    assert [(each.status, each.method) for each in answers] == [("optimal", m) for m in methods]
