import bz2
import gzip
import lzma

import numpy as np
import pytest

from sdpgrid import Problem, SdpgridWarning

pytestmark = pytest.mark.filterwarnings("error")

HEADER = "2\n2\n2 -1\n1.5 -2\n"
ENTRIES = "0 1 1 1 -1\n0 1 1 2 0.25\n1 1 2 2 3\n2 1 1 2 -4\n0 2 1 1 7\n2 2 1 1 0.5\n"
CLEAN = HEADER + ENTRIES
DENSE = (
    HEADER + "{ {{-1, 0.25}, {0.25, 0}} {7} }\n{ {{0,0},{0,3}} {0} }\n{ {{0,-4},{-4,0}} {0.5} }\n"
)
EXPECTED = Problem(
    [1.5, -2],
    [[[1, -0.25], [-0.25, 0]], [[0, 0], [0, 3]], [[0, -4], [-4, 0]]],
    inequalities=([[0, 0.5]], [-7]),
).fingerprint()


def entry(line):
    """The clean file with this in place of its third entry, which is line 7."""
    return CLEAN.replace("1 1 2 2 3", line)


SPELLINGS = {
    "clean": CLEAN,
    "comments first": '"m = 9, {1, 2}\n" closed "\n* 3 4\n# 5\n% 6\n****\n*** 7 ***\n' + CLEAN,
    "comment on every line": CLEAN.replace("\n", ' * 1,5 "x"\n'),
    "comment lines between": CLEAN.replace("\n", "\n*1 1 1 1 9\n"),
    "glued comments": CLEAN.replace("\n", "*note\n"),
    "starred comments": CLEAN.replace("\n", " ** note **\n"),
    "labels": "2 = mDIM\n2=nBLOCK 3\n2 -1 block sizes (2)\n1.5 -2 = c, 2 of them\n" + ENTRIES,
    "glued labels": "2mDIM\n2blocks\n2 -1sizes\n1.5 -2\n" + ENTRIES,
    "braces": "2\n2\n{2, -1}\n{+1.5,-2.0}\n" + ENTRIES,
    "parentheses and brackets": "2\n2\n(2,-1)\n[1.5; -2]\n" + ENTRIES,
    "header over many lines": "2\n2\n{\n2\n-1\n}\n1.5\n-2\n" + ENTRIES,
    "commas": CLEAN.replace(" ", ","),
    "commas and spaces": CLEAN.replace(" ", ", "),
    "tabs": CLEAN.replace(" ", "\t"),
    "padding and blank lines": "\n" + CLEAN.replace("\n", " \t\n \n\n   "),
    "any order": HEADER + "".join(reversed(ENTRIES.splitlines(keepends=True))),
    "lower triangle": CLEAN.replace("2 1 1 2", "2 1 2 1"),
    "both triangles": CLEAN + "2 1 2 1 -4\n",
    "three times": CLEAN + "2 1 1 2 -4\n2 1 1 2 -4.0\n",
    "explicit zero": CLEAN + "1 1 1 1 0\n",
    "Fortran exponent": entry("1 1 2 2 0.3D+01").replace("1.5", "15d-1"),
    "indices as reals": entry("1.0 1.000e+00 2. +2 3").replace("2\n2\n", "2.0\n2e0\n"),
    "no last newline": CLEAN[:-1],
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "Ctrl-Z": CLEAN + "\x1a",
    "typographic": "\u201ctitle\n" + CLEAN.replace(" ", "\xa0").replace("-", "\u2212"),
    "line separators in a comment": "* a\u2028 9 \x85 9\n" + CLEAN,
    "a comment about integers": "* integer programs relax to this\n" + CLEAN,
    "full-width characters": CLEAN.replace("2 -1", "\uff08\uff12\uff0c\uff0d1\uff09"),
    "code fence": f"```text\n{CLEAN}```\n",
    "numbers in comments after entries": CLEAN.replace("\n", " * 12\n"),
    "formulas in comments": CLEAN.replace("\n", " * 10^2 is the bound\n* 10^2\n* sqrt(2)\n"),
    "entries in braces": HEADER + "".join(f"{{{line}}}\n" for line in ENTRIES.splitlines()),
    "entries commented out": CLEAN + '"1 1 1 1 9"\n# 1 1 1 1 9\n#### 2 ####\n',
    "dense": DENSE,
    "dense, bare": DENSE.translate(str.maketrans("{},", "   ")),
    "dense, a number a line": HEADER + "-1 .25 .25 0 7 0 0 0 3 0 0 -4 -4 0 .5".replace(" ", "\n"),
    "dense, with comments": DENSE.replace("}\n", "} * F 1\n"),
}


@pytest.mark.parametrize("text", SPELLINGS.values(), ids=SPELLINGS)
def test_spelling_gives_the_same_problem(read, text):
    assert read(text).fingerprint() == EXPECTED


@pytest.mark.parametrize("text", [CLEAN, DENSE], ids=["sparse", "dense"])
@pytest.mark.parametrize(
    ("encoding", "comment"),
    [
        *((name, "é 半正定") for name in ("utf-8", "utf-8-sig", "utf-16", "utf-32")),
        *((name, "é 半正定") for name in ("utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be")),
        ("cp1252", "Müller… ½"),
        ("cp437", "ü à"),
        ("cp1251", "задача"),
        ("gbk", "半正定规划"),
        ("shift_jis", "半正定値 表"),
    ],
)
def test_encoding_gives_the_same_problem(read, text, encoding, comment):
    content = f"* {comment}\n{text}".replace("\n", "\r\n").encode(encoding)
    assert read(content).fingerprint() == EXPECTED


@pytest.mark.parametrize("module", [gzip, bz2, lzma])
def test_compression_is_recognised_and_checked(read, refusal, module):
    packed = module.compress(CLEAN.encode("utf-16"))
    assert read(packed).fingerprint() == EXPECTED
    assert read(gzip.compress(packed)).fingerprint() == EXPECTED
    in_two_streams = module.compress(HEADER.encode()) + module.compress(ENTRIES.encode())
    assert read(in_two_streams).fingerprint() == EXPECTED
    assert "cut short" in refusal(packed[:-5])
    second = module.compress(b"1 1 1 1 1\n")
    assert "damaged" in refusal(module.compress(CLEAN.encode()) + second[:8] + bytes(40))


@pytest.mark.parametrize("module", [gzip, bz2, lzma])
def test_no_stream_of_many_is_lost(read, refusal, module):
    noise = np.random.default_rng(0).bytes(40_000).hex()
    first, second = (module.compress(f"* {noise}\n{part}".encode()) for part in (HEADER, ENTRIES))
    padding = b"" if module is bz2 else bytes(40_000)
    assert read(first + padding + second + padding).fingerprint() == EXPECTED
    for damaged in (b"?" + second[1:], second[:2], second[:-1]):
        assert "damaged" in refusal(first + second + damaged)


FAULTS = {
    "decimal comma": (entry("1 1 2 2 3,5"), 7, "decimal point"),
    "decimal comma hiding a lost index": (entry("1 1 2 2,5"), 7, "decimal point"),
    "decimal comma among commas": (entry("1,1,2,2,3,5"), 7, "decimal point"),
    "thousands": (entry("1 1 2 2 3,000.5"), 7, "thousands"),
    "decimal comma in c": (CLEAN.replace("1.5", "1,5"), 4, "decimal point"),
    "decimal comma in a short c": (
        CLEAN.replace("2\n", "3\n", 1).replace("1.5", "1,5"),
        4,
        "comma",
    ),
    "decimal comma, dense": (DENSE.replace("0.25", "0,25"), 7, "decimal point"),
    "NaN": (entry("1 1 2 2 NaN"), 7, "finite"),
    "Windows infinity": (entry("1 1 2 2 1.#INF"), 7, "finite"),
    "infinity in c": (CLEAN.replace("1.5", "inf"), 4, "finite"),
    "NaN, dense": (DENSE.replace("3", "nan"), 6, "finite"),
    "overflow": (entry("1 1 2 2 1e999"), 7, "too large"),
    "complex": (entry("1 1 2 2 3+2i"), 7, "complex"),
    "complex pair": (entry("1 1 2 2 (3.0, 2.0)"), 7, "real"),
    "fraction": (entry("1 1 2 2 1/3"), 7, "not a number"),
    "product": (entry("1 1 2 2 3*2"), 7, "not a number"),
    "spaced product": (entry("1 1 2 2 3 * 10^-2"), 7, "not a number"),
    "Mathematica's exponent": (entry("1 1 2 2 3.*^-7"), 7, "not a number"),
    "Mathematica's exponent in c": (CLEAN.replace("1.5 -2", "1.5 -2*^3"), 4, "not a number"),
    "Mathematica's exponent, dense": (DENSE.replace("{0.5} }", "{5*^-1} }"), 7, "not a number"),
    "root": (entry("1 1 2 2 3*Sqrt[2]"), 7, "not a number"),
    "multiple of pi": (entry("1\t1\t2\t2\t3*pi/4"), 7, "not a number"),
    "factor in parentheses": (entry("1 1 2 2 3*(1/2)"), 7, "not a number"),
    "imaginary": (entry("1 1 2 2 3*I"), 7, "complex"),
    "fields run together": (entry("1 1 2 2-0.3E+01"), 7, "wider format"),
    "exponent without its letter": (entry("1 1 2 2 0.3-100"), 7, "wider format"),
    "spreadsheet error": (entry("#N/A 1 2 2 3"), 7, "spreadsheet"),
    "spreadsheet column too narrow": (entry("####;1;2;2;3"), 7, "spreadsheet"),
    "quoted fields": (entry('"1","1","2","2","3"'), 7, "quotation"),
    "zero byte": (entry("1 1 2 2 3\0"), 7, "zero bytes"),
    "power": (entry("1 1 2 2 3**2"), 7, "not a number"),
    "per cent": (entry("1 1 2 2 3%"), 7, "not a number"),
    "underscore": (entry("1 1 2 2 3_0"), 7, "not a number"),
    "cut exponent": (entry("1 1 2 2 3e"), 7, "not a number"),
    "fraction in c": (CLEAN.replace("1.5 -2", "1.5 -2/3"), 4, "not a number"),
    "overflowed value": (entry("1 1 2 2 *******"), 7, "overflowed"),
    "overflowed matrix number": (entry("*** 1 2 2 3"), 7, "overflowed"),
    "overflowed c": (CLEAN.replace("-2", "*****"), 4, "overflowed"),
    "four fields": (entry("1 1 2 2"), 7, "complete the line"),
    "two entries on a line": (entry("1 1 2 2 3 1 1 1 1 1"), 7, "a line"),
    "fractional index": (entry("1 1 1.5 2 3"), 7, "no index"),
    "index that wraps round": (entry("1 1 4294967298 2 3"), 7, "no index"),
    "index 0": (entry("1 1 0 2 3"), 7, "counts from 1"),
    "outside the block": (entry("1 1 2 3 3"), 7, "order 2"),
    "no such block": (entry("1 3 1 1 3"), 7, "no block 3"),
    "no such matrix": (entry("3 1 1 1 3"), 7, "no matrix 3"),
    "off a diagonal block": (entry("1 2 1 2 3").replace("2 -1", "2 -2"), 7, "off the diagonal"),
    "conflict": (CLEAN + "* note\n\n2 1 2 1 4\n", 13, "line 8"),
    "conflict with zero": (CLEAN + "2 1 1 2 0\n", 11, "line 8"),
    "long c": (CLEAN.replace("1.5 -2", "1.5 -2 3"), 4, "found 3"),
    "short c": (CLEAN.replace("1.5 -2", "1.5"), 4, "line 5"),
    "extra size": (CLEAN.replace("2 -1", "2 -1 4"), 3, "found 3"),
    "size 0": (CLEAN.replace("2 -1", "2 0"), 3, "other than 0"),
    "negative m": ("-" + CLEAN, 1, "positive"),
    "bare title": ("Problem 1\n" + CLEAN, 1, "begin it with *"),
    "ends in the header": ("2\n2\n2 -1\n", 3, "ends before c"),
    "ends after c": (HEADER, 4, "no matrices"),
    "dense, cut short": (DENSE[:-12], 7, "need 15 numbers"),
    "integers": (CLEAN + "*INTEGER\n*1\n", 11, "--relax"),
    "integers, lower case": (CLEAN + "* integer\n*1\n", 11, "--relax"),
    "rank one": (CLEAN + "*RANK1\n*1\n", 11, "rank-one"),
    "indicator": (CLEAN + "-1 2 1 1 1\n", 11, "indicator"),
    "web page": ("<!DOCTYPE html>\n<html>", 1, "web page"),
}


@pytest.mark.parametrize(("text", "line", "cause"), FAULTS.values(), ids=FAULTS)
def test_fault_is_refused_with_its_line(refusal, text, line, cause):
    message = refusal(text)
    assert message.startswith(f", line {line}: ")
    assert cause in message


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (CLEAN.encode() + bytes(512), "zero bytes"),
        (CLEAN.encode("utf-16")[:-1], "UTF-16"),
        (b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM", "save -v7"),
        (bytes(257) + b"ustar\x0000", "tar"),
    ],
)
def test_other_content_is_named(refusal, content, cause):
    assert cause in refusal(content)


def test_line_of_a_fault_far_into_a_file(refusal):
    lines = [f"1 1 {i} {i} 1.0\n" for i in range(1, 40_001)]
    for fault in ("1 1 1 1 x", "1 1 1 1 2", "1 1 0 1 1"):
        assert refusal(f"1\n1\n40000\n1\n{''.join(lines)}{fault}\n").startswith(", line 40005:")


def test_relax_drops_integrality_with_a_warning(read):
    with pytest.warns(SdpgridWarning, match="relaxation"):
        assert read(CLEAN + "*INTEGER\n*1\n", relax=True).fingerprint() == EXPECTED


def test_relax_drops_the_whole_inequality_of_an_indicator(read):
    with pytest.warns(SdpgridWarning, match="relaxation"):
        problem = read(CLEAN + "-1 2 1 1 1\n", relax=True)
    assert (problem.G.nnz, problem.g.tolist()) == (0, [1])


def test_dense_matrix_that_is_not_symmetric_means_its_symmetric_part(read):
    with pytest.warns(SdpgridWarning, match="F2 of block 1"):
        assert read(DENSE.replace("{0,-4},{-4,0}", "{0,-8},{0,0}")).fingerprint() == EXPECTED


def test_dense_rows_of_five_numbers_are_not_entries(read):
    problem = read("1\n1\n-5\n1\n-1 -2 -3 -4 -5\n6 7 8 9 10\n")
    assert problem.g.tolist() == [1, 2, 3, 4, 5]
    assert np.array_equal(problem.G.toarray().ravel(), [6, 7, 8, 9, 10])


def test_a_file_valid_in_both_forms_is_not_read_silently(read):
    with pytest.warns(SdpgridWarning, match="valid as dense too"):
        assert read("1\n1\n-5\n1\n0 1 1 1 1\n1 1 2 2 1\n").G.nnz == 1
    assert read("1\n1\n-5\n1\n{0 1 1 1 1}\n{1 1 2 2 1}\n").G.nnz == 5


@pytest.mark.parametrize("last", ["1 1 9 9 1", "1 1 6 6 1"])
def test_damaged_entries_that_fill_a_dense_file_are_not_read_silently(read, last):
    with pytest.warns(SdpgridWarning, match="line 6"):
        read(f"1\n1\n-5\n1\n0 1 1 1 1\n{last}\n")


def test_entries_with_as_many_numbers_as_the_matrices_are_not_taken_for_them(read, refusal):
    header, places = "4\n1\n2\n1 1 1 1\n", [(1, 1, 1), (2, 1, 2), (3, 2, 2), (4, 1, 1)]
    in_braces = "".join(f"{{{k}, 1, {i}, {j}, 7}}\n" for k, i, j in places)
    assert read(header + in_braces).blocks[0].entries().value.tolist() == [7] * 4
    from_zero = "".join(f"{k} 0 {i - 1} {j - 1} 7\n" for k, i, j in places)
    assert "count from 1" in refusal(header + from_zero)


def test_an_entry_swallowed_by_a_short_c_is_not_silent(read):
    with pytest.warns(SdpgridWarning, match="line 5: read as the end of c"):
        read("7\n1\n2\n1 2\n0 1 1 1 1\n1 1 2 2 1\n")
