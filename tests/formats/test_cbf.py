import bz2
import gzip
import math
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sdpgrid import InputError, Problem, SdpgridWarning, formats, solve
from sdpgrid.formats import text as text_module

pytestmark = pytest.mark.filterwarnings("error")


def cbf(text):
    """A bar stands for a line break."""
    return text.replace("|", "\n") + "\n"


# Maximise 1.5 + 2 x0 - <[1 .5; .5 0], X>, with x0 = 3 + 8 X10, x1 <= 0 and an LMI.
EVERYTHING = cbf(
    "VER|3|POWCONES|1 2|2|3|1|OBJSENSE|MAX|PSDVAR|1|2|VAR|2 2|F 1|L- 1|PSDCON|1|2|"
    "CON|5 3|L= 1|F 1|@0:POW 3|OBJFCOORD|2|0 0 0 -1|0 1 0 -0.5|OBJACOORD|1|0 2|OBJBCOORD|1.5|"
    "FCOORD|1|0 0 1 0 4|ACOORD|3|0 0 -1|1 1 7|4 0 1|BCOORD|3|0 3|2 16|3 1|"
    "HCOORD|2|0 1 1 0 0.25|0 0 1 1 1|DCOORD|1|0 0 0 6"
)


@pytest.fixture(scope="module")
def expected():
    from sdpgrid.cones.power import Power

    zero, edge = np.zeros((2, 2)), np.array([[0, 1], [1, 0]])
    return Problem(
        [-2, 0, 1, 1, 0],
        [zero, zero, zero, np.diag([1, 0]), edge, np.diag([0, 1])],
        [np.diag([6, 0]), np.diag([0, 1]), edge / 4, zero, zero, zero],
        inequalities=([[0, -1, 0, 0, 0]], [0]),
        equalities=([[-1, 0, 0, 8, 0]], [3]),
        cones=(np.eye(3, 5, -2), [16, 1, 0], [Power([3], [0.75, 0.25, 0])]),
        sense="max",
        constant=1.5,
    ).fingerprint()


FORMS = {
    "plain": EVERYTHING,
    "comments": "# Größe 1\n\n" + EVERYTHING.replace("\n", " # 1 2\n#VAR\n"),
    "padding": EVERYTHING.replace(" ", " \t").replace("\n", " \n\n\t"),
    "CRLF, with a mark": "\ufeff" + EVERYTHING.replace("\n", "\r\n"),
    "UTF-16": EVERYTHING.encode("utf-16"),
    "Latin-1": ("# Größe\n" + EVERYTHING).encode("latin-1"),
    "gzip": gzip.compress(EVERYTHING.encode()),
    "bzip2": bz2.compress(EVERYTHING.encode()),
    "no last newline": EVERYTHING.rstrip(),
    "small letters": EVERYTHING.lower(),
    "Fortran exponent": EVERYTHING.replace("0.25", "+2.5D-01"),
    "real indices": EVERYTHING.replace("0 0 1 0 4", "0.0 0 1.0 0 4"),
    "upper triangle": EVERYTHING.replace("0 1 1 0 0.25", "0 1 0 1 0.25").replace("1 0 4", "0 1 4"),
    "explicit zero": EVERYTHING.replace("DCOORD\n1", "DCOORD\n2\n0 1 1 0"),
    "no integers": EVERYTHING + "INT\n0\nPOW*CONES\n0 0\n",
    "another order": EVERYTHING.replace("OBJSENSE\nMAX\n", "") + "OBJSENSE\nMAX\n",
}


@pytest.mark.parametrize("content", FORMS.values(), ids=FORMS)
def test_form_gives_the_same_problem(read, expected, content):
    assert read(content).fingerprint() == expected


def test_small_lmi_has_its_largest_eigenvalue(cases_dir):
    problem, format = formats.load(cases_dir / "small-lmi.cbf")
    assert (format, problem.statement.form) == ("cbf", "model")
    assert solve(problem, "clarabel").objective == pytest.approx(4, abs=1e-5)


# The least first entry that each cone allows beside the others, by the format's definitions.
LEAST = {
    "Q": ([3, -4], 5),
    "QR": ([2, 3, -1], 10 / 4),
    "EXP": ([2, 3], 2 * math.exp(3 / 2)),
    "EXP*": ([-3, -2], 2 / math.e * math.exp(3 / 2)),
    "@0:POW": ([2, -3], (3 / 2**0.25) ** (4 / 3)),
    "@1:POW": ([2, 3, 3, -4], (5 / 2**0.25 / 3**0.25) ** 2),
    "@2:POW": ([3, -4], 5),
    "@0:POW*": ([2, -3], 0.2 * (3 / (2 / 0.8) ** 0.8) ** 5),
    "@1:POW*": ([2, 3, 3, -4], 0.5 * (5 / 8**0.25 / 12**0.25) ** 2),
}
POWERS = "POWCONES|3 6|2|3|1|3|2|1|1|1|7|POW*CONES|2 5|2|1|4|3|.5|.25|.25"


@pytest.mark.parametrize("place", ["VAR", "CON"])
@pytest.mark.parametrize("cone", LEAST)
def test_each_cone_means_what_the_format_says(read, cone, place):
    others, least = LEAST[cone]
    n, numbered = len(others) + 1, list(enumerate(others, 1))
    if place == "VAR":
        body = f"VAR|{n} 1|{cone} {n}|CON|{n} 2|F 1|L= {n - 1}|ACOORD|{n - 1}"
        body += "".join(f"|{row} {row} -1" for row, _ in numbered)
    else:
        body = f"VAR|1 1|F 1|CON|{n} 1|{cone} {n}|ACOORD|1|0 0 1"
    body += f"|BCOORD|{n - 1}" + "".join(f"|{row} {value}" for row, value in numbered)
    problem = read(cbf(f"VER|3|{POWERS}|OBJSENSE|MAX|OBJACOORD|1|0 -1|OBJBCOORD|7|{body}"))
    value = problem.statement.value(solve(problem, "clarabel").objective)
    assert value == pytest.approx(7 - least, abs=1e-4)


def test_cones_that_alternate_are_gathered_with_their_rows(read):
    domains = "EXP 3|Q 2|L- 1|@1:POW 4|EXP* 3|QR 2|L+ 1|@0:POW 3|Q 1|EXP 3"
    constants = "".join(f"|{row} {row + 1}" for row in range(23))
    problem = read(
        cbf(f"VER|3|{POWERS}|OBJSENSE|MIN|VAR|0 0|CON|23 10|{domains}|BCOORD|23{constants}")
    )
    assert problem.g.tolist() == [-6, 16]
    second_order, exponential = [4, 5, 20, 14, 15], [3, 2, 1, 23, 22, 21, 13 - 12, -13, 11]
    assert problem.h.tolist() == [*second_order, *exponential, 17, 18, 19, 7, 8, 9, 10]
    assert [cones.count for cones in problem.cones.parts] == [2, 1, 3, 1, 1]


# What is replaced in EVERYTHING and by what, where a ! marks the line to be named, and the cause.
FAULTS = {
    "title": ("VER", "!My problem|VER", "begin any text"),
    "no version": ("VER|3|", "!", "begins with VER"),
    "version beside VER": ("VER|3", "!VER 3", "line of its own"),
    "version 4": ("VER|3", "VER|!4", "only 1 to 3"),
    "sense": ("MAX", "!MAXIMUM", "MIN or MAX"),
    "unknown keyword": ("FCOORD|1", "!QCOORD|1", "expected a CBF keyword"),
    "unknown keyword after cones": ("PSDCON", "!PSDCONE", "expected a CBF keyword"),
    "keyword twice": ("DCOORD|1|0 0 0 6", "!BCOORD|0", "give it once"),
    "unknown cone": ("L- 1", "!GMEAN 1", "no cone 'GMEAN'"),
    "unlisted power cone": ("@0:POW 3", "!@1:POW 3", "POWCONES has no cone 1"),
    "unlisted dual power cone": ("@0:POW 3", "!@0:POW* 3", "POW*CONES has no cone 0"),
    "cone without a size": ("L- 1", "!L-", "`cone size`"),
    "negative size": ("L- 1", "!L- -1", "`cone size`"),
    "short exponential cone": ("L- 1", "!EXP 1", "3 entries"),
    "short rotated cone": ("L- 1", "!QR 1", "at least 2"),
    "short power cone": ("L- 1", "!@0:POW 1", "each of its parameters"),
    "sizes": ("VAR|2 2", "VAR|!3 2", "add up to 2, not 3"),
    "too many cones": ("2 2|F 1|L- 1", "2 1|F 1|!L- 1", "mend the count"),
    "too few cones": ("5 3|L= 1", "!5 3", "has 2"),
    "negative parameter": ("2|3|1|", "2|!-3|1|", "positive"),
    "vanishing parameter": ("2|3|1|", "2|1e300|!1e-300|", "out of range"),
    "overflowing parameters": ("2|3|1|", "2|!1e308|1e308|", "out of range"),
    "parameter count": ("1 2|2|", "1 2|!3|", "do not fit"),
    "parameters left over": ("1 2|2|", "!1 2|1|", "1 parameters, not 2"),
    "order 0": ("PSDCON|1|2", "PSDCON|1|!0", "from 1 up"),
    "count": ("DCOORD|1", "DCOORD|!1.5", "the number of entries"),
    "cut short": ("DCOORD|1|0 0 0 6", "DCOORD|!1", "cut short"),
    "cut after a keyword": ("DCOORD|1|0 0 0 6", "!DCOORD", "lacks"),
    "cut inside a line": ("0 0 0 6", "!0 0 0", "`block row column value`"),
    "too many entries": ("0 0 0 6", "0 0 0 6|!0 1 1 6", "mend the count"),
    "no such variable": ("1 1 7", "!1 2 7", "VAR declares 2"),
    "no such constraint": ("2 16", "!-1 16", "CON declares 5"),
    "no such matrix": ("0 0 1 0 4", "!0 1 1 0 4", "PSDVAR declares 1"),
    "no such block": ("0 0 0 6", "!1 0 0 6", "PSDCON declares 1"),
    "outside a matrix": ("0 1 0 -0.5", "!0 2 0 -0.5", "outside its matrix"),
    "index with a fraction": ("1 1 7", "!1 0.5 7", "no index"),
    "index past 32 bits": ("1 1 7", "!1 4294967297 7", "no index"),
    "repeat": ("4 0 1", "!1 1 7", "already"),
    "both triangles": ("0 0 1 1 1", "!0 1 0 1 0.25", "one triangle"),
    "repeat in D": ("1|0 0 0 6", "2|0 0 0 6|!0 0 0 5", "already"),
    "NaN": ("2 16", "!2 nan", "not a finite number"),
    "infinity on Windows": ("2 16", "!2 1.#INF", "not a finite number"),
    "spreadsheet error": ("2 16", "!2 #N/A", "`constraint value`"),
    "decimal comma": ("|1.5", "|!1,5", "comma"),
    "overflow": ("2 16", "!2 1e999", "too large"),
    "overflow when doubled": ("0 0 1 0 4", "!0 0 1 0 1e308", "too large"),
    "count of 309 digits": ("VAR|2 2", "VAR|!1e308 2", "(found 1e+308)"),
    "integers": ("PSDCON", "!INT|1|0|PSDCON", "--relax"),
}


@pytest.mark.parametrize("piece_bytes", [4, 1 << 18])
@pytest.mark.parametrize(("old", "new", "cause"), FAULTS.values(), ids=FAULTS)
def test_fault_is_refused_with_its_line(refusal, monkeypatch, old, new, cause, piece_bytes):
    monkeypatch.setattr(text_module, "PIECE_BYTES", piece_bytes)
    old, new = cbf(old)[:-1], cbf(new)[:-1]
    marked = new.join(EVERYTHING.rsplit(old, 1))
    line = marked.count("\n", 0, marked.index("!")) + 1
    message = refusal(marked.replace("!", ""))
    assert message.startswith(f", line {line}: ")
    assert cause in message


def test_a_file_without_a_sense_or_variables_is_refused(refusal):
    assert "no OBJSENSE" in refusal(cbf("# cut|VER|3"))
    assert "no VAR or PSDVAR" in refusal(cbf("VER|3|OBJSENSE|MIN"))


def test_relaxing_drops_integers_with_a_warning(read, expected):
    with pytest.warns(SdpgridWarning, match="relaxation"):
        assert read(EVERYTHING + cbf("INT|1|0"), relax=True).fingerprint() == expected


def test_only_the_first_problem_of_a_sequence_is_read(read, expected):
    line = EVERYTHING.count("\n") + 1
    with pytest.warns(SdpgridWarning, match=f"line {line}: CHANGE"):
        assert read(EVERYTHING + cbf("CHANGE|OBJACOORD|1|0 5")).fingerprint() == expected


@pytest.mark.parametrize(("cone", "version"), [("QR", 1), ("EXP*", 2), ("@0:POW*", 3)])
def test_the_lowest_version_that_has_the_cones_is_written(read, tmp_path, cone, version):
    formats.write(read(cbf(f"VER|3|{POWERS}|OBJSENSE|MIN|VAR|3 1|{cone} 3")), tmp_path / "p.cbf")
    assert f"\nVER\n{version}\n" in (tmp_path / "p.cbf").read_text()


WORDS = st.sampled_from(
    [*sorted(set(EVERYTHING.split())), "", "\n", "#", "-1", "1e308", "1e-320", "99999", "9" * 400]
) | st.sampled_from(["INT", "CHANGE", "POW*CONES", "EXP", "EXP*", "Q", "QR", "@0:POW*"])


@settings(derandomize=True, deadline=None, max_examples=200)
@given(st.lists(st.tuples(st.integers(0, 200), st.integers(0, 4), WORDS), min_size=1, max_size=3))
def test_any_edit_gives_an_error_with_a_line_or_a_problem_that_is_kept(tmp_path_factory, edits):
    lines, path = [x.split() for x in EVERYTHING.split("\n")], tmp_path_factory.getbasetemp() / "e"
    for line, place, word in edits:
        words = lines[line % len(lines)]
        place %= max(len(words), 1)
        words[place : place + 1] = [word]
    path.write_text("\n".join(map(" ".join, lines)))
    with warnings.catch_warnings(action="ignore", category=SdpgridWarning):
        try:
            problem = formats.read(path, relax=True)
        except InputError as error:
            assert str(error).startswith(f"{path}, line ")  # noqa: PT017
            return
    formats.write(problem, path, "cbf")
    assert formats.read(path).fingerprint() == problem.fingerprint()
