import re
import shutil
import subprocess
import warnings

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from sdpgrid import InputError, Problem, SdpgridWarning, formats, solve

NUMBERS = st.just(0.0) | st.just(1.0) | st.floats(allow_nan=False, allow_infinity=False)


@st.composite
def problems(draw, equalities):
    m = draw(st.integers(1, 4))
    blocks = []
    for order in draw(st.lists(st.integers(1, 4), max_size=3)):
        upper = np.triu(draw(arrays(float, (m + 1, order, order), elements=NUMBERS)))
        blocks.append(upper + np.triu(upper, 1).transpose(0, 2, 1))

    def linear(least, most):
        rows = draw(arrays(float, (draw(st.integers(least, most)), m + 1), elements=NUMBERS))
        return rows[:, 1:], rows[:, 0]

    c = draw(arrays(float, m, elements=NUMBERS))
    inequalities = linear(0 if blocks else 1, 5)
    return Problem(c, *blocks, inequalities=inequalities, equalities=linear(0, equalities))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["p.dat-s", "p.mat", "p.npz"])
@settings(derandomize=True, deadline=None, max_examples=80)
@given(data=st.data())
def test_write_then_read_loses_no_digit(tmp_path_factory, name, data):
    problem = data.draw(problems(equalities=0 if name == "p.dat-s" else 2))
    path = tmp_path_factory.getbasetemp() / (name + data.draw(st.sampled_from(["", ".gz", ".xz"])))
    formats.write(problem, path)
    assert formats.read(path).fingerprint() == problem.fingerprint()


@pytest.mark.parametrize(
    "name", ["p.dat-s", "p.dat-s.bz2", "p.mat", "packed.mat", "p.cbf", "p.npz", "dense"]
)
def test_a_damaged_file_gives_a_problem_or_our_error(tmp_path, mixed_problem, name):
    path = tmp_path / name
    if name == "dense":
        path.write_text(
            '"x\n1 = m\n2\n(2, -1)\n{1.5}\n{{1, 2},\n{2, 3}} {4}\n{{1,0},{0,1}} {1e-3}\n'
        )
    else:
        with warnings.catch_warnings(action="ignore"):
            formats.write(mixed_problem, path)
    if name == "p.mat":
        # Without compression, no checksum stands between the damage and the decoder.
        variables = scipy.io.loadmat(path)
        scipy.io.savemat(path, {key: variables[key] for key in ("At", "b", "c", "K")})
    original, rng, refused = path.read_bytes(), np.random.default_rng(0), 0
    for _ in range(500):
        path.write_bytes(damage(original, rng))
        with warnings.catch_warnings(action="error"):
            warnings.simplefilter("ignore", SdpgridWarning)
            try:
                assert isinstance(formats.read(path), Problem)
            except InputError as error:
                refused += 1
                assert len(str(error).splitlines()) == 1  # noqa: PT017
    assert refused > 100


def damage(content, rng):
    content = bytearray(content)
    for _ in range(rng.integers(1, 4)):
        at = int(rng.integers(len(content) + 1))
        telling = bytes([rng.choice(list(b'\0\xff\x80\x01\n *",{-.e09'))])
        match rng.integers(6):
            case 0:
                del content[at:]
            case 1:
                del content[at : at + int(rng.integers(1, 9))]
            case 2:
                content[at:at] = telling * int(rng.integers(1, 12))
            case 3:
                content[at : at + 1] = telling
            case _:
                content[at : at + 1] = rng.bytes(1)
    return content


def test_sdpa_holds_equalities_as_pairs_of_inequalities(tmp_path, mixed_problem):
    with pytest.warns(SdpgridWarning, match="two inequalities"):
        formats.write(mixed_problem, tmp_path / "p.dat-s")
    ours, theirs = formats.read(tmp_path / "p.dat-s"), mixed_problem
    assert (ours.G - sp.vstack([theirs.G, theirs.A, -theirs.A])).nnz == 0
    assert ours.g.tolist() == [*theirs.g, *theirs.a, *-theirs.a]


@pytest.mark.skipif(not shutil.which("csdp"), reason="CSDP is not installed")
def test_csdp_solves_what_we_write(tmp_path, mixed_problem):
    with pytest.warns(SdpgridWarning):
        formats.write(mixed_problem, tmp_path / "p.dat-s")
    run = subprocess.run(["csdp", "p.dat-s"], cwd=tmp_path, capture_output=True, text=True)
    value = float(re.search(r"Dual objective value: (\S+)", run.stdout)[1])
    assert value == pytest.approx(solve(mixed_problem, "clarabel").objective, abs=1e-6)


def test_a_failed_write_keeps_the_old_file(tmp_path):
    path = tmp_path / "p.dat-s"
    path.write_text("old")
    with pytest.raises(InputError, match="without variables"):
        formats.write(Problem([], [np.eye(2)]), path)
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "old")


def test_convert_through_every_format(cli, cases_dir, tmp_path):
    first = source = cases_dir / "diagonal-first.dat-s"
    for name, *options in (
        ["a.mat"],
        ["a.cbf.gz"],
        ["b.NPZ"],
        ["c.sdpa.bz2"],
        ["d", "--format", "sedumi"],
    ):
        assert cli("convert", source, tmp_path / name, *options)[0] == 0
        source = tmp_path / name
    problem, format = formats.load(source)
    assert (problem.fingerprint(), format) == (formats.read(first).fingerprint(), "sedumi")


@pytest.mark.parametrize(
    ("source", "target", "cause"),
    [
        ("clean.dat-s", "out.txt", "does not tell the format"),
        ("clean.dat-s", "clean.dat-s", "is the input"),
        ("clean.dat-s", "missing/out.mat", "missing"),
        ("absent.dat-s", "out.mat", "absent"),
        ("cut-short.dat-s", "out.mat", "line 14"),
    ],
)
def test_convert_refuses_in_one_line(cli, cases_dir, tmp_path, source, target, cause):
    shutil.copytree(cases_dir, tmp_path, dirs_exist_ok=True)
    code, _, errors = cli("convert", tmp_path / source, tmp_path / target)
    assert (code, len(errors.splitlines())) == (2, 1)
    assert cause in errors
    assert not list(tmp_path.glob("out*"))
