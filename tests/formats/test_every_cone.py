"""Every cone through every format: as it is, bridged with a warning, or refused."""

import json
import shutil
import subprocess
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from planted_cones import KINDS, SYMMETRIC, planted
from sdpgrid import Problem, SdpgridWarning, formats, solve, verify
from sdpgrid.cones.exponential import Exponential
from sdpgrid.cones.power import Power
from sdpgrid.cones.rotated import RotatedSecondOrder
from sdpgrid.cones.second_order import SecondOrder
from sdpgrid.formats.solution_file import read_solution, write_solution
from sdpgrid.model.residuals import dual_of

NUMBERS = st.sampled_from([0.0, 1.0]) | st.floats(-1e307, 1e307)
SHARES = st.floats(1e-9, 1 - 1e-9)
CONES = {
    "second-order": st.builds(SecondOrder, st.lists(st.integers(1, 4), max_size=2)),
    "rotated": st.builds(RotatedSecondOrder, st.lists(st.integers(2, 4), max_size=2)),
    "exponential": st.builds(Exponential, st.integers(0, 2)),
    "power": st.builds(Power.of_three, arrays(float, st.integers(0, 2), elements=SHARES)),
    "general power": SHARES.map(lambda a: Power([5, 2], [a / 3, 1 - a, 2 * a / 3, 0, 0, 1, 0])),
}
HELD = {
    "p.mat": SYMMETRIC,
    "p.cbf": (*CONES, "psd", "sense"),
    "p.npz": (*KINDS, "sense"),
    "p.dat-s": ("psd",),
}


@st.composite
def problems(draw, kinds):
    m = draw(st.integers(1, 3))

    def numbers(*shape):
        return draw(arrays(float, shape, elements=NUMBERS))

    def rows(count):
        return numbers(count, m), numbers(count)

    blocks = []
    matrices = [kind for kind in kinds if kind in ("psd", "hermitian")]
    for kind in draw(st.lists(st.sampled_from(matrices), max_size=2)):
        whole = numbers(m + 1, *[draw(st.integers(1, 3))] * 2)
        upper, lower = np.triu(whole, 1), np.tril(whole, -1)
        real = np.triu(whole) + upper.mT
        blocks.append(real + 1j * (lower - lower.mT) if kind == "hermitian" else real)
    cones = [draw(strategy) for kind, strategy in CONES.items() if kind in kinds]
    factor = draw(arrays(int, (2, m), elements=st.integers(-3, 3))) * ("quadratic" in kinds)
    own = {"sense": draw(st.sampled_from(["min", "max"])), "constant": draw(NUMBERS)}
    return Problem(
        numbers(m),
        *blocks,
        inequalities=rows(draw(st.integers(1, 2))),
        equalities=rows(draw(st.integers(0, 1))),
        cones=(*rows(sum(part.size for part in cones)), cones),
        quadratic=factor.T @ factor / 3,
        **(own if "sense" in kinds else {}),
    )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["p.mat", "p.cbf", "p.npz"])
@settings(derandomize=True, deadline=None, max_examples=25)
@given(data=st.data())
def test_what_a_format_holds_loses_no_digit(tmp_path_factory, name, data):
    problem, path = data.draw(problems(HELD[name])), tmp_path_factory.getbasetemp() / name
    formats.write(problem, path)
    assert formats.read(path).fingerprint() == problem.fingerprint()


@settings(derandomize=True, deadline=None, max_examples=20)
@given(problems(SYMMETRIC))
def test_sdpa_holds_the_blocks_to_the_last_digit(tmp_path_factory, problem):
    path = tmp_path_factory.getbasetemp() / "blocks.dat-s"
    with warnings.catch_warnings(action="ignore", category=SdpgridWarning):
        formats.write(problem, path)
    for ours, theirs in zip(formats.read(path).blocks, problem.blocks, strict=True):
        np.testing.assert_equal(ours.entries(), theirs.entries())


@pytest.mark.parametrize("name", ["p.mat", "p.cbf", "p.dat-s"])
@pytest.mark.parametrize("kind", KINDS)
def test_convert_keeps_the_value_and_says_what_it_changes(cli, tmp_path, kind, name):
    case = planted([kind], seed=1)
    formats.write(case.problem, tmp_path / "p.npz")
    code, _, errors = cli("convert", tmp_path / "p.npz", tmp_path / name)
    if kind not in (*HELD[name], *SYMMETRIC, "quadratic"):
        assert (code, [path.name for path in tmp_path.iterdir()]) == (2, ["p.npz"])
        assert f"{kind.split()[-1]} cones" in errors
        return
    assert (code, "cannot hold" in errors) == (0, kind not in HELD[name])
    value = solve(formats.read(tmp_path / name), "clarabel").objective
    assert value == pytest.approx(case.value, abs=1e-4)


@pytest.mark.parametrize("name", ["p.mat", "p.dat-s"])
def test_a_lost_sense_and_constant_are_stated(tmp_path, name):
    problem = Problem([1.0], [[[-2.0]], [[1.0]]], sense="max", constant=0.1)
    with pytest.warns(SdpgridWarning, match=r"own value is 0\.1 minus that of \(P\)"):
        formats.write(problem, tmp_path / name)
    assert formats.read(tmp_path / name).c.tolist() == [1.0]


def test_npz_is_version_1_where_that_is_enough_and_keeps_the_form(tmp_path, mixed_problem):
    formats.write(mixed_problem, tmp_path / "p.mat")
    for problem, version in ((formats.read(tmp_path / "p.mat"), 1), (planted(KINDS, 0).problem, 2)):
        formats.write(problem, tmp_path / "p.npz")
        assert formats.read(tmp_path / "p.npz").statement == problem.statement
        with np.load(tmp_path / "p.npz") as file:
            assert file["version"] == version


def test_a_stored_solution_keeps_every_multiplier_and_its_bridge(cli, tmp_path):
    case = planted(KINDS, seed=2)
    solution = solve(case.problem, "clarabel")
    formats.write(case.problem, tmp_path / "p.npz")
    write_solution(solution, tmp_path / "s.npz")
    stored = read_solution(tmp_path / "s.npz")
    assert stored.bridge == solution.bridge != ""
    ours, theirs = (dual_of(case.problem, each).v for each in (stored, solution))
    assert ours == pytest.approx(theirs, abs=1e-14)
    assert verify(case.problem, stored).verified
    code, out, _ = cli("verify", tmp_path / "p.npz", tmp_path / "s.npz", "--json", "--no-proof")
    assert (code, json.loads(out)["objective"]) == (0, pytest.approx(case.value, abs=1e-4))


@pytest.mark.skipif(not shutil.which("csdp"), reason="CSDP is not installed")
def test_csdps_answer_to_the_converted_file_is_verified_against_the_original(cli, tmp_path):
    case = planted((*SYMMETRIC, "quadratic"), seed=0)
    formats.write(case.problem, tmp_path / "p.npz")
    assert cli("convert", tmp_path / "p.npz", tmp_path / "p.dat-s")[0] == 0
    subprocess.run(["csdp", "p.dat-s", "p.sol"], cwd=tmp_path, capture_output=True)
    code, out, _ = cli("verify", tmp_path / "p.npz", tmp_path / "p.sol", "--json", "--no-proof")
    assert (code, json.loads(out)["objective"]) == (0, pytest.approx(case.value, abs=1e-4))
    formats.write(planted(["exponential"], 0).problem, tmp_path / "p.npz")
    code, _, errors = cli("verify", tmp_path / "p.npz", tmp_path / "p.sol")
    assert (code, "CSDP has no exponential cones" in errors) == (2, True)
