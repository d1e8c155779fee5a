"""Suite files that are too large, or written with another system's habits."""

import os
import shutil
import sys

import pandas as pd
import pytest

from sdpgrid import InputError, harness
from sdpgrid.harness.suite import size
from sdpgrid.harness.suite.schema import read_suite
from sdpgrid.harness.suite.selection import select

PLANTED = '[[instances]]\nfamily = "planted"\nn = 3\nm = 2\n'
GRID = '[[solvers]]\nname = "grid"\n'
MANY = list(range(1, 1001))


@pytest.fixture
def suite(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "suite.toml").write_bytes(text.encode(encoding))
        return tmp_path / "suite.toml"

    return write


@pytest.fixture
def refusal(suite, tasks, tmp_path):
    def refusal(*arguments):
        with pytest.raises(InputError, match=r"^suite\.toml[^\n]{1,300}$") as caught:
            harness.run(suite(*arguments), tmp_path)
        assert not tasks
        return str(caught.value)

    return refusal


@pytest.mark.parametrize(
    ("text", "count"),
    [
        (f"repeats = 100000000\n{PLANTED}{GRID}", "100,000,000"),
        (f"{PLANTED}{GRID}repeats = 0x{'f' * 9999}", f"{10**18:,}"),
        (f'[[instances]]\nfamily = "planted"\nn = {MANY}\nm = {MANY}\n{GRID}', "1,000,000"),
        (f"{PLANTED}seed = {MANY}\n{GRID}h = {MANY}", "1,000,000"),
        (f"time_limit = {MANY}\nthreads = {MANY}\n{PLANTED}{GRID}", "1,000,000"),
        (f"repeats = 60000\n{PLANTED}{GRID}{GRID}h = 2", "120,000"),
    ],
    ids=["repeats", "endless", "instances", "pairs", "conditions", "tables"],
)
def test_too_many_runs_are_refused_by_counting(refusal, text, count):
    assert f"{count} runs, counting repeats, over the limit of 100,000" in refusal(text)


def test_the_count_is_exact_with_groups_and_files(suite, refusal, tasks, cases_dir, monkeypatch):
    files = f"[[instances]]\nfiles = '{cases_dir}/unused-*'\ngroup = 'a'\n"
    text = f"repeats = 2\n{PLANTED}{files}{GRID}{GRID}h = [2, 3]\ngroups = 'a'"
    monkeypatch.setattr(size, "MAX_RUNS", 13)
    assert "14 runs" in refusal(text)
    monkeypatch.setattr(size, "MAX_RUNS", 14)
    assert len(harness.run(suite(text), dry_run=True)) == 14


@pytest.mark.parametrize("depth", [20, 1500])
@pytest.mark.parametrize("kind", ["lists", "tables", "dotted keys"])
def test_deep_nesting_is_refused(refusal, kind, depth):
    line = {
        "lists": f"h = {'[' * depth}{']' * depth}",
        "tables": f"h = {'{a = ' * depth}1{'}' * depth}",
        "dotted keys": f"h{'.a' * depth} = 1",
    }[kind]
    assert "nested deeper than the limit of 16" in refusal(PLANTED + GRID + line)


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        (r'files = "C:\Users\me\a.dat-s"', "line 4, column 14); between double quotes a backslash"),
        (r"""files = ['a', "b", "data\a.dat-s"]""", "in single quotes"),
        (r'files = "data\test.dat-s"', "in single quotes"),
        (r'files = "data\"', "in single quotes"),
        ("files = \u201ca.dat-s\u201d", "straight quotes"),
        (f"repeats = {'9' * 5000}", "too many digits"),
    ],
    ids=["drive", "list", "valid escape", "last", "typographic", "digits"],
)
def test_a_slip_in_toml_is_explained(refusal, line, advice):
    assert advice in refusal(f"{GRID}[[instances]]\n{line}\n")


def test_a_backslash_is_not_blamed_for_another_slip(refusal):
    assert "backslash" not in refusal(r"""files = ["a", 'b\c' "d"]""")


@pytest.mark.parametrize(("label", "encoding"), [("L\xf6ser", "cp1252"), ("\u89e3", "shift_jis")])
def test_a_code_page_is_explained(refusal, label, encoding):
    message = refusal(f'{PLANTED}{GRID}label = "{label}"', encoding)
    assert all(words in message for words in ("line 7 ", "code page", "save it again as UTF-8"))


@pytest.mark.parametrize("end", ["\r", "\r\n", "\r\r\n"], ids=ascii)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16-le", "utf-16-be", "utf-32"])
def test_any_unicode_and_line_end_is_read(suite, encoding, end):
    text = f'{PLANTED}{GRID}label = "L\xf6ser"\n'.replace("\n", end)
    assert read_suite(suite(text, encoding)).solvers[0].label == "L\xf6ser"


@pytest.mark.parametrize(
    "pattern", [r"data\a.dat-s", r".\data\*.dat-s", r"**\a.*", r"${HERE}\data\a.dat-s"]
)
def test_backslashes_separate_folders_on_any_system(suite, tmp_path, monkeypatch, pattern):
    monkeypatch.setenv("HERE", str(tmp_path))
    (tmp_path / "data").mkdir()
    (tmp_path / "data/a.dat-s").touch()
    tables = read_suite(suite(f"{GRID}[[instances]]\nfiles = '{pattern}'")).instances
    (subject,) = select(tables, tmp_path)
    assert (subject.name, subject.source.path) == ("a", str(tmp_path / "data/a.dat-s"))


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere file names are always Unicode")
@pytest.mark.slow
def test_names_survive_an_ascii_locale(suite, start_python, cases_dir, tmp_path):
    shutil.copy(cases_dir / "clean.dat-s", tmp_path / "gr\xf6\xdfe.dat-s")
    text = f'prove = false\n[[instances]]\nfiles = "gr\xf6*"\n{GRID}label = "\u89e3"'
    path = suite(text).rename(tmp_path / "\xfcbung.toml")
    locale = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    # All but the report, which takes seconds to draw.
    code = (
        "import sys, types; from sdpgrid.cli import main;"
        "sys.modules['sdpgrid.report'] = types.SimpleNamespace(write_report=lambda _, page: page);"
        "main()"
    )
    process = start_python("-c", code, "run", path, "--only", "\u89e3", env=os.environ | locale)
    output = process.communicate(timeout=180)[0]
    assert process.returncode == 0, output
    assert r"gr\xf6\xdfe \u89e3 h=10" in " ".join(output.split())
    assert "reports/\xfcbung.html" in output
    row = pd.read_csv(tmp_path / "results/\xfcbung/runs.csv").iloc[0]
    assert list(row[["suite", "instance", "label"]]) == ["\xfcbung", "gr\xf6\xdfe", "\u89e3"]
    assert (row["status"], row["command"]) == ("bound", "sdpgrid run '\xfcbung.toml'")
