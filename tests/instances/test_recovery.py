"""The families with a planted matrix of low rank, against a solver that knows nothing of it."""

import numpy as np
import pytest

from sdpgrid import solve, verify
from sdpgrid.instances.families import ImpossibleInstance, generate


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("family", "parameters", "rank"),
    [
        ("completion", {"n": 20, "m": 300, "rank": 2}, 2),
        ("phase_retrieval", {"n": 20, "m": 200}, 1),
        ("localisation", {"n": 25}, 2),
    ],
)
def test_the_planted_value_and_rank_are_found(family, parameters, rank, seed):
    instance = generate(family, seed=seed, **parameters)
    for solver in ("interior", "moving"):
        solution = solve(instance.problem, solver)
        assert verify(instance.problem, solution).verified
        assert solution.objective == pytest.approx(instance.reference, rel=1e-5, abs=1e-5)
        spectrum = np.linalg.eigvalsh(solution.grids[0].matrix())
        assert np.count_nonzero(spectrum > 1e-2 * spectrum[-1]) == rank


@pytest.mark.parametrize(
    ("family", "n", "sizes"),
    [("completion", 12, range(20, 145, 12)), ("phase_retrieval", 12, range(6, 130, 12))],
)
def test_a_reference_is_given_only_where_it_is_the_optimum(family, n, sizes):
    instances = [generate(family, n=n, m=m) for m in sizes]
    assert instances[0].reference is None
    assert instances[-1].reference is not None
    for instance in filter(lambda each: each.reference is not None, instances):
        found = solve(instance.problem, "interior").objective
        assert found == pytest.approx(instance.reference, rel=1e-5)


@pytest.mark.parametrize("parameters", [{"n": 3, "m": 10}, {"n": 2, "m": 4, "rank": 3}])
def test_a_matrix_has_only_so_many_entries_and_so_high_a_rank(parameters):
    with pytest.raises(ImpossibleInstance, match="entries"):
        generate("completion", **parameters)


@pytest.mark.parametrize(
    ("family", "parameters"),
    [("completion", {"m": 1, "rank": 1}), ("phase_retrieval", {"m": 1}), ("localisation", {})],
)
def test_the_smallest_members_have_their_value(family, parameters):
    instance = generate(family, n=1, **parameters)
    assert solve(instance.problem).objective == pytest.approx(instance.reference, abs=1e-5)
