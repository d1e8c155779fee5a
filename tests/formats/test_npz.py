import io
import zipfile
from dataclasses import fields

import numpy as np
import pytest

from planted_cones import KINDS, planted
from sdpgrid import InputError, Solution, Status, formats, solve, verify
from sdpgrid.formats.solution_file import read_solution, write_solution
from sdpgrid.model.solution import Round


@pytest.fixture
def changed(tmp_path, mixed_problem):
    def changed(problem=mixed_problem, **changes):
        formats.write(problem, tmp_path / "p.npz")
        with np.load(tmp_path / "p.npz", allow_pickle=False) as file:
            arrays = dict(file)
        for name, change in changes.items():
            arrays[name] = change(arrays[name]) if callable(change) else change
        stream = io.BytesIO()
        np.savez(stream, **{name: value for name, value in arrays.items() if value is not None})
        return stream.getvalue()

    return changed


def test_plain_numpy_can_write_the_format(read, changed, mixed_problem):
    content = changed(c=lambda c: c.astype(">f8"), F_row=lambda rows: rows.astype(np.uint8))
    assert read(content).fingerprint() == mixed_problem.fingerprint()


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"version": 3}, "upgrade"),
        ({"format": None}, "not sdpgrid's own"),
        ({"format": "sdpgrid solution"}, "sdpgrid solution"),
        ({"c": np.array([{}], dtype=object)}, "pickled"),
        ({"c": lambda c: c * 1j}, "real numbers"),
        ({"g": lambda g: g * np.nan}, "NaN"),
        ({"G_row": None}, "'G_row' is missing"),
        ({"F_row": lambda rows: rows - 1}, "F_row"),
        ({"F_column": lambda columns: columns + 1}, "F_column"),
        ({"F_matrix": lambda matrices: matrices * 0}, "twice"),
        ({"G_row": lambda rows: rows * 0}, "twice"),
        ({"F_block": lambda blocks: blocks[1:]}, "F_block"),
        ({"orders": [3, 10**9]}, "limit"),
    ],
)
def test_fault_is_refused(refusal, changed, changes, cause):
    assert cause in refusal(changed(**changes))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"h": None}, "H_row"),
        ({"cones": 1}, "h has"),
        ({"cones": 10**18}, "'kind_5' is missing"),
        ({"kind_0": "copositive"}, "no 'copositive' cone"),
        ({"sizes_0": [2**62] * 4}, "fit h"),
        ({"sizes_2": [1, 2]}, "no 'exponential' cone"),
        ({"exponents_3": lambda exponents: 2 * exponents}, "add up to 1"),
        ({"hermitian": [1]}, "[R -J; J R]"),
        ({"hermitian": [2]}, "'hermitian' must hold"),
        ({"Q_value": lambda values: -values}, "not convex"),
        ({"sense": "up"}, "'min' or 'max'"),
        ({"constant": np.nan}, "finite"),
        ({"form": "primal"}, "'form' must be"),
    ],
)
def test_fault_in_version_2_is_refused(refusal, changed, changes, cause):
    assert cause in refusal(changed(planted(KINDS, seed=0).problem, **changes))


def test_array_header_that_lies_about_its_size(refusal, changed):
    stream = io.BytesIO(changed(c=None))
    with zipfile.ZipFile(stream, "a") as archive, archive.open("c.npy", "w") as member:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**12,)}
        np.lib.format.write_array_header_1_0(member, header)
    assert "size that it states" in refusal(stream.getvalue())


def test_stored_solution_still_verifies(tmp_path, mixed_problem):
    solution = solve(mixed_problem, "subspace")
    write_solution(solution, tmp_path / "solution")
    stored = read_solution(tmp_path / "solution")
    assert verify(mixed_problem, stored).verified
    for field in fields(Solution):
        if field.name != "grids":
            np.testing.assert_equal(getattr(stored, field.name), getattr(solution, field.name))
    np.testing.assert_equal((stored.points, stored.weights), (solution.points, solution.weights))


def test_solution_without_a_point_needs_no_pickle(tmp_path):
    history = (Round(0.5, None, -1.0, None, np.inf, 3),)
    details = {"count": np.int64(3), "none": None}
    solution = Solution(Status.TOO_LARGE, grid_points=10**400, history=history, details=details)
    write_solution(solution, tmp_path / "s.npz")
    assert vars(read_solution(tmp_path / "s.npz")) == vars(solution)
    with np.load(tmp_path / "s.npz", allow_pickle=False) as file:
        assert dict(file)["status"] == "too_large"


def test_problem_is_not_taken_for_a_solution(tmp_path, mixed_problem):
    formats.write(mixed_problem, tmp_path / "p.npz")
    with pytest.raises(InputError, match="sdpgrid problem"):
        read_solution(tmp_path / "p.npz")
