import io
import struct

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

from sdpgrid import Problem, SdpgridWarning, formats, solve, verify
from sdpgrid.formats.sedumi.matfile import MatFile
from sdpgrid.formats.solution_file import read_solution

pytestmark = pytest.mark.filterwarnings("error::sdpgrid.SdpgridWarning")

A = np.array([[1.0, 0, 2, 3, 3, 0], [0, 4, 0, 0, 0, 200]])
DATA = {"A": A, "b": [200.0, 1], "c": [5.0, 6, 1, 0, 0, 1], "K": {"f": 1, "l": 1, "s": 2}}
EXPECTED = Problem(
    [200, 1],
    [np.eye(2), [[2, 3], [3, 0]], [[0, 0], [0, 200]]],
    inequalities=([[0, 4]], [6]),
    equalities=([[1, 0]], [5]),
)


def mat(compress=False, **changes):
    stream = io.BytesIO()
    variables = {key: value for key, value in (DATA | changes).items() if value is not None}
    scipy.io.savemat(stream, variables, do_compression=compress)
    return stream.getvalue()


FORMS = {
    "plain": {},
    "compressed": {"compress": True},
    "At": {"A": None, "At": sp.csc_array(A.T)},
    "A that is At": {"A": A.T},
    "At that is A": {"A": None, "At": A},
    "C for c": {"c": None, "C": DATA["c"]},
    "C beside c": {"C": np.eye(3)},
    "both": {"At": A.T},
    "sparse columns": {key: sp.csc_array(np.array([DATA[key]]).T) for key in "bc"},
    "sparse rows": {key: sp.csc_array(np.array([DATA[key]])) for key in "bc"},
    "small integers": {"A": A.astype(np.uint8), "b": np.uint8([200, 1])},
    "single precision": {"A": A.astype(np.float32)},
    "complex type, real values": {"A": A + 0j},
    "empty and zero cones": {"K": {"f": 1, "l": 1, "q": [], "r": 0, "s": [0, 2], "xcomplex": []}},
    "extra fields": {"K": DATA["K"] | {"rank": 2, "p": 0, "name": "x", "more": {"a": 1}}},
    "stray variables": {"ans": "text", "cells": np.array([1, "a"], dtype=object), "z": 1j},
    "in one struct": {**dict.fromkeys(DATA), "problem": DATA, "compress": True},
}


@pytest.mark.parametrize("changes", FORMS.values(), ids=FORMS)
def test_form_gives_the_same_problem(read, changes):
    assert read(mat(**changes)).fingerprint() == EXPECTED.fingerprint()


FAULTS = {
    "complex": ({"c": np.array(DATA["c"]) * 1j}, "c holds complex"),
    "complex, sparse": ({"A": sp.csc_array(A * (1 + 1j))}, "A holds complex"),
    "complex b": ({"b": [200, 1j], "K": DATA["K"] | {"ycomplex": 1}}, "row 2, which K.ycomplex"),
    "complex size": ({"K": {"s": 2 + 1j}}, "K.s"),
    "no such block": ({"K": DATA["K"] | {"scomplex": 2}}, "K.scomplex lists 2"),
    "no such row": ({"K": DATA["K"] | {"ycomplex": [3, 1]}}, "K.ycomplex lists 3"),
    "no such variable": ({"K": DATA["K"] | {"xcomplex": 3}}, "K.xcomplex lists 3"),
    "NaN": ({"b": [np.nan, 1]}, "b contains NaN"),
    "no K": ({"K": None}, "lacks K"),
    "K is no struct": ({"K": 3}, "struct"),
    "K too short": ({"K": {"s": 2}}, "K describes 4"),
    "exponential cone": ({"K": {"l": 3, "e": 1}}, "K.e"),
    "negative size": ({"K": {"s": -2}}, "K.s"),
    "fractional size": ({"K": {"s": 1.5}}, "K.s"),
    "short rotated cone": ({"K": {"l": 5, "r": 1}}, "K.r"),
    "rank constraint": ({"K": DATA["K"] | {"rank": 1}}, "--relax"),
    "long b": ({"b": [1, 2, 3]}, "b has 3"),
    "b is a matrix": ({"b": np.eye(2)}, "vector"),
    "A is text": ({"A": "abcdef"}, "numeric"),
    "A has three dimensions": ({"A": A.reshape(2, 3, 2)}, "numeric"),
    "A and At differ": ({"At": 2 * A.T}, "different"),
    "SDPT3": ({"K": None, "blk": 1}, "SDPT3"),
    "two problems": ({**dict.fromkeys(DATA), "one": DATA, "two": DATA}, "2 problems"),
}


@pytest.mark.parametrize(("changes", "cause"), FAULTS.values(), ids=FAULTS)
def test_fault_is_refused(refusal, changes, cause):
    assert cause in refusal(mat(**changes))


def test_row_index_outside_a_sparse_matrix(refusal):
    content = mat(A=sp.csc_array(A))
    rows = struct.pack("<6i", 0, 1, 0, 0, 0, 1)
    assert "damaged" in refusal(content.replace(rows, struct.pack("<6i", 0, 9**9, 0, 0, 0, 1)))


def test_orders_stored_in_a_byte_do_not_wrap_round(read):
    identity = np.eye(20).ravel()
    assert read(mat(A=identity, b=1, c=identity, K={"s": np.uint8(20)})).n == 20


def test_zero_stands_for_a_vector_of_zeros(read):
    problem = read(mat(b=0, c=0))
    assert (problem.c.tolist(), problem.g.tolist()) == ([0, 0], [0])


def test_row_that_is_not_symmetric_means_its_symmetric_part(read):
    with pytest.warns(SdpgridWarning, match="row 1 of A"):
        problem = read(mat(A=[[1, 0, 2, 6, 0, 0], A[1]]))
    assert problem.fingerprint() == EXPECTED.fingerprint()


@pytest.mark.parametrize(("name", "expected"), [("A", [[1, 0], [2, 3]]), ("At", [[1, 2], [0, 3]])])
def test_square_matrix_goes_by_its_name_with_a_warning(read, name, expected):
    with pytest.warns(SdpgridWarning, match="square"):
        problem = read(mat(**{"A": None, name: [[1, 2], [0, 3]]}, c=[1, 1], K={"l": 2}))
    assert problem.G.toarray().tolist() == expected


@pytest.mark.parametrize("seed", range(3))
def test_value_with_every_cone_is_minus_that_of_the_file(read, seed):
    import cvxpy as cp

    rng = np.random.default_rng(seed)
    cone = {"f": 1, "l": 2, "q": [3, 1], "r": [4, 2], "s": [2]}
    inside = np.array([0.0, 1, 1, 1, 0, 0, 1, 1, 1, 0, 0, 1, 1, 1, 0, 0, 1])
    rows = rng.standard_normal((6, 17))
    rows[:, 15] = rows[:, 14]
    b, c = rows @ inside, inside + rows.T @ rng.standard_normal(6)
    x, block = cp.Variable(17), cp.Variable((2, 2), PSD=True)
    constraints = [rows @ x == b, x[1:3] >= 0, cp.norm(x[4:6]) <= x[3], x[6] >= 0, x[11:13] >= 0]
    constraints += [cp.quad_over_lin(x[9:11], x[7]) <= 2 * x[8], x[13:] == cp.vec(block, "F")]
    value = cp.Problem(cp.Minimize(c @ x), constraints).solve(solver="CLARABEL")
    ours = solve(read(mat(A=rows, b=b, c=c, K=cone)), "clarabel")
    assert ours.objective == pytest.approx(-value, abs=1e-5)


def test_cones_show_the_blocks_and_grids_that_the_release_had(cases_dir):
    """Version 0.1.0 converted cones.mat to blocks.npz, and solved it."""
    folder = cases_dir / "released-cones"
    problem, old = formats.read(folder / "cones.mat"), formats.read(folder / "blocks.npz")
    assert (problem.cones.sizes.tolist(), problem.statement.form) == ([3, 1, 4, 2], "dual")
    assert (problem.with_blocks(problem.blocks).fingerprint(), problem.n) == (
        old.fingerprint(),
        old.n,
    )
    assert verify(problem, read_solution(folder / "solution.npz")).verified
    assert verify(old, solve(problem, "clarabel")).verified


@pytest.mark.parametrize("layout", ["A", "At", "K.z"])
@pytest.mark.parametrize("seed", range(2))
def test_value_with_complex_data_is_minus_that_of_the_file(read, seed, layout):
    import cvxpy as cp

    rng = np.random.default_rng(seed)
    marked, paired = [0, 1, 2, 4, 6, 7, 8], [1, 3]
    cone = {"f": 1, "l": 1, "q": [3], "r": [4], "s": [2, 2], "scomplex": 2}
    cone |= {"xcomplex": np.add(marked, 1), "ycomplex": np.add(paired, 1)}
    if layout == "K.z":
        cone |= {"s": 2, "z": 2, "scomplex": []}
    inside = np.array([0.0, 1, 1, 0, 0, 1, 1, 0, 0, 1, 0, 0, 1, 1, 0, 0, 1])
    rows = rng.standard_normal((7, 17)) + 1j * rng.standard_normal((7, 17))
    real_rows = [0, 2, 4, 5, 6]
    for row in real_rows:
        rows[row, [3, 5, 9, 10, 12, 13, 16]] = rows[row, [3, 5, 9, 10, 12, 13, 16]].real
        rows[row, 11], rows[row, 15] = rows[row, 10], rows[row, 14].conj()
    b, c = rows @ inside, inside + rng.standard_normal(5) @ rows[real_rows].conj()
    b[real_rows] = b[real_rows].real
    x = cp.Variable(17, complex=True)
    block, hermitian = cp.Variable((2, 2), symmetric=True), cp.Variable((2, 2), hermitian=True)
    re, im = cp.real(x), cp.imag(x)
    constraints = [cp.real(rows @ x) == b.real, cp.imag(rows[paired] @ x) == b[paired].imag]
    constraints += [im[[3, 5]] == 0, re[1] >= 0, cp.norm(x[3:5]) <= re[2]]
    constraints += [cp.quad_over_lin(cp.hstack((re[7:9], im[7:9])), re[5]) <= 2 * re[6]]
    constraints += [x[9:13] == cp.vec(block, "F"), x[13:] == cp.vec(hermitian, "F")]
    constraints += [block >> 0, hermitian >> 0]
    value = cp.Problem(cp.Minimize(cp.real(c.conj() @ x)), constraints).solve(solver="CLARABEL")
    matrix = {"A": None, "At": sp.csc_array(rows.conj().T)} if layout == "At" else {"A": rows}
    problem = read(mat(**matrix, b=b, c=c, K=cone))
    assert [block.is_hermitian for block in problem.psd_blocks] == [False, True]
    assert solve(problem, "clarabel").objective == pytest.approx(-value, abs=1e-5)


def test_an_imaginary_part_at_a_real_variable_is_warned_of(read):
    cone = DATA["K"] | {"scomplex": 1}
    with pytest.warns(SdpgridWarning, match="c holds complex data at variable 2"):
        problem = read(mat(c=[5, 6 + 1j, 1, 0, 0, 1], K=cone))
    assert problem.fingerprint() == read(mat(K=cone)).fingerprint()


def test_big_endian_file(read):
    def element(code, content):
        return struct.pack(">II", code, len(content)) + content + bytes(-len(content) % 8)

    def variable(name, kind, shape, content):
        head = element(6, struct.pack(">II", kind, 0)) + element(5, struct.pack(">ii", *shape))
        return element(14, head + element(1, name) + content)

    def row(name, *values):
        return variable(name, 6, (1, len(values)), element(3, np.array(values, ">i2").tobytes()))

    cone = struct.pack(">HHi", 4, 5, 2) + element(1, b"l\0") + row(b"", 2)
    variables = (
        row(b"A", 1, -300) + row(b"b", 7) + row(b"c", 2, 3) + variable(b"K", 2, (1, 1), cone)
    )
    problem = read(b"MATLAB 5.0".ljust(124) + b"\x01\x00MI" + variables)
    expected = Problem([7], inequalities=([[1], [-300]], [2, 3]))
    assert problem.fingerprint() == expected.fingerprint()


def test_matrices_of_real_files_equal_those_of_scipy(data_dir):
    compared = 0
    for path in sorted(data_dir.glob("other/*/*.mat")):
        theirs = scipy.io.loadmat(path)
        for name, variable in MatFile(path.read_bytes()).variables.items():
            if variable.is_numeric and not np.iscomplexobj(theirs[name]):
                expected = sp.csc_array(theirs[name].astype(float))
                assert (variable.matrix(name).tocsc() != expected).nnz == 0, (path, name)
                compared += 1
    assert compared >= 30
