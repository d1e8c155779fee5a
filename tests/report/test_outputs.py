"""The page, the figures and the exported files."""

import csv
import io
import re
import shutil
import subprocess
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sdpgrid import InputError
from sdpgrid.discretize.lattice import all_points
from sdpgrid.instances.families import generate
from sdpgrid.report import write_report
from sdpgrid.report.chart import Chart
from sdpgrid.report.content import Table
from sdpgrid.report.export import as_csv
from sdpgrid.report.latex import as_latex
from sdpgrid.report.page import Report
from sdpgrid.report.sections.polygon import clipped


def drawn(report, name):
    chart = Chart(report.styles)
    report.figures[name].draw(chart)
    return chart.axes


def titles(report):
    return [section.title for chapter in report.chapters for section in chapter.sections]


def test_only_the_sections_that_the_data_supports(runs, report, full_table):
    assert titles(report(runs("a", "scs"))) == ["Accuracy and statuses"]
    assert titles(Report(full_table))[:5] == [
        "Performance profiles",
        "Time and memory against size",
        "The winner over n and m",
        "Error against h",
        "The paper's findings",
    ]


def test_no_runs_give_a_page_that_says_so(tmp_path):
    path = write_report(pd.DataFrame(), tmp_path / "new" / "page.html")
    assert "These results hold no runs." in path.read_text(encoding="utf-8")


def test_a_table_of_something_else_is_refused(tmp_path):
    with pytest.raises(InputError, match="no column 'instance'"):
        write_report(pd.DataFrame({"a": [1]}), tmp_path / "page.html")


@pytest.mark.parametrize("status", ["crashed", "time_limit", "skipped"])
def test_results_without_an_answer_name_no_winner(full_table, status):
    page = Report(full_table.assign(status=status, verified=False, history=None)).html()
    assert ("Nothing was run" if status == "skipped" else "No solver reached") in page
    assert "is fastest" not in page


def test_any_other_column_may_be_absent(full_table):
    whole = len(Report(full_table).runs.rows)
    for column in set(full_table) - {"instance", "solver", "status"}:
        assert len(Report(full_table.drop(columns=column)).runs.rows) == whole
    assert "Accuracy and statuses" in Report(full_table[["instance", "solver", "status"]]).html()


def test_a_run_at_its_limit_is_drawn_and_not_joined_to_the_curve(sized, report):
    parts = [sized("scs", n, 5, [n]) for n in (10, 20)]
    made = report(*parts, sized("scs", 40, 5, [60], status="time_limit"))
    axes = drawn(made, "test-time-against-n-eigenvalue-m-5")
    np.testing.assert_array_equal(axes.lines[0].get_ydata(), [10, 20, np.nan])
    assert [(text.get_text(), text.xy[0]) for text in axes.texts] == [("T", 40)]
    assert axes.get_xlim()[1] > 40


def test_a_profile_never_counts_a_failure(runs, report):
    parts = [runs(name, "scs", [4]) for name in "abcd"]
    parts += [runs(name, "moving", [1], verified=name != "d") for name in "abcd"]
    moving, scs = drawn(report(*parts), "test-profile-of-time").lines
    assert scs.get_xydata().tolist() == [[1, 25], [4, 100], [8, 100]]
    assert moving.get_xydata().tolist() == [[1, 75], [8, 75]]


def test_a_profile_of_memory_does_not_hold_a_programs_code_against_it(runs, report):
    parts = [runs(name, "auto", added_mib=0.5) for name in "abcd"]
    parts += [runs(name, "csdp", added_mib=80.0 if name == "d" else 6.0) for name in "abcd"]
    _, csdp = drawn(report(*parts), "test-profile-of-memory").lines
    assert csdp.get_xydata().tolist() == [[1, 75], [10, 100], [20, 100]]


def test_each_solver_keeps_one_style_and_every_axis_has_a_label(full_table):
    made = Report(full_table)
    assert len({style.marker for style in made.styles.values()}) == len(made.styles) == 4
    markers, used = {style.marker for style in made.styles.values()}, set()
    for name in made.figures.keys() - {"test-leaderboard"}:
        axes = drawn(made, name)
        assert axes.get_xlabel()
        assert axes.get_ylabel() or name == "test-solve-times"
        marks = {(line.get_color(), line.get_marker()) for line in axes.lines}
        used |= {mark for mark in marks if mark[1] in markers}
    assert used == set(made.styles.values())


@pytest.mark.parametrize(("example", "value"), [(2, 3.9977349943), (3, -0.6670061100)])
def test_the_polygon_has_the_papers_value_at_a_corner(example, value):
    problem = generate("paper", example=example).problem
    square = 20.0 * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])
    polygon = clipped(square, problem.blocks[0].quadratic_forms(all_points(3, 10)))
    assert (polygon @ problem.c).min() == pytest.approx(value, abs=1e-8)


def test_the_polygon_closes_from_coarser_grids_and_needs_a_corner_of_its_own(runs, report):
    common = {"family": "paper", "n": 3, "m": 2, "h": 10, "objective_error": 1e-4}
    made = report(
        *(runs(f"example{k}", "grid", parameters={"example": k}, **common) for k in (2, 3))
    )
    # Example 2 is optimal along a whole ray.
    assert [name for name in made.figures if "polygon" in name] == ["test-polygon-example3"]
    corners = drawn(made, "test-polygon-example3").lines[1:6:2]
    values = [line.get_xdata()[0] for line in corners]
    assert values == pytest.approx([-0.66700611, -0.67283951, -0.6875], abs=1e-8)


def test_the_export_has_each_figure_and_table_twice(runs, tmp_path):
    name = "../$\\bad{ <b>\x00"
    parts = runs(name, name, max_error=1e-8, suite=name) + runs("b", "scs", max_error=1, suite=name)
    write_report(pd.DataFrame(parts), tmp_path / "page.html", export_dir=tmp_path / "out")
    tables = ["bad-b-leaderboard", "bad-b-outcomes", "bad-b-statuses", "runs"]
    stems = {
        "svg pdf": ["bad-b-accuracy", "bad-b-solve-times", "bad-b-leaderboard"],
        "csv tex": tables,
    }
    expected = {f"{x}.{kind}" for kinds in stems for x in stems[kinds] for kind in kinds.split()}
    assert {path.name for path in (tmp_path / "out").iterdir()} == expected
    assert ElementTree.parse(tmp_path / "out" / "bad-b-accuracy.svg").getroot().tag.endswith("svg")
    assert (tmp_path / "out" / "bad-b-accuracy.pdf").read_bytes().startswith(b"%PDF")


def test_the_same_results_give_the_same_page(runs, report):
    parts = runs("a", "scs", max_error=1e-8) + runs("a", "auto", max_error=1e-7)
    assert report(parts).html() == report(parts).html()


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-A1", "@SUM(A1)", "  =A1", "\uff1dA1", "a;=A1"])
def test_a_name_cannot_become_a_formula(text):
    written = as_csv(Table("t", "", [text, "x"], [[text, -0.123456789012]]))
    header, row = csv.reader(io.StringIO(written))
    assert header[0] == row[0]
    assert all(cell[0] in "'a" for cell in row[0].split(";"))
    assert row[1] == "-0.123456789012"


def test_the_status_table_has_seconds_with_the_best_in_bold(runs, report):
    parts = [runs("a", "scs", [2e-5]), runs("a", "auto", [12.5], interior_point=True)]
    parts += [runs("b", "scs", status="time_limit"), runs("b", "auto", [0.25])]
    table = report(*parts).tables["test-statuses"]
    assert as_latex(table).splitlines()[3:-1] == [
        r"Instance & n & m & scs (s) & auto (s) \\",
        r"\hline",
        r"a &  &  & \textbf{\boldmath 2$\cdot10^{-5}$} & 12.5\dag{} \\",
        r"b &  &  & T & \textbf{\boldmath 0.25} \\",
        r"\hline",
        r"\multicolumn{5}{l}{\footnotesize T: time limit; \dag{}: by interior point} \\",
    ]
    assert as_csv(table).splitlines() == [
        "Instance,n,m,scs,auto,scs (s),auto (s)",
        "a,,,verified,verified†,2e-05,12.5",
        "b,,,time limit,verified,,0.25",
    ]


def test_a_long_table_is_cut_into_pages_and_loses_no_row():
    pages = as_latex(Table("t", "", ["k"], [[k] for k in range(92)])).split("\\par\n")
    numbers = [re.findall(r"^(\d+) ", page, re.M) for page in pages]
    assert list(map(len, numbers)) == [42, 42, 8]
    assert [int(k) for page in numbers for k in page] == list(range(92))


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="there is no pdflatex on PATH")
def test_every_table_compiles(full_table, tmp_path):
    made = Report(full_table.replace({"solver": {"csdp": r"[a_b] & 100% of #{c}^~\ <d>"}}))
    body = "\n".join(map(as_latex, made.tables.values()))
    (tmp_path / "all.tex").write_text(
        f"\\documentclass{{article}}\\begin{{document}}\n{body}\\end{{document}}", encoding="utf-8"
    )
    command = ["pdflatex", "-halt-on-error", "-draftmode", "all.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, timeout=120)
    assert done.returncode == 0, done.stdout.decode(errors="replace")[-1000:]


@settings(derandomize=True, deadline=None)
@given(st.text("\\{}$&#^_~%[*<>|ab ", max_size=12))
def test_a_name_cannot_become_latex(text):
    row = as_latex(Table("t", text, ["name"], [[text]])).splitlines()[5].removesuffix(r" \\")
    escapes = r"\\text(backslash|asciitilde|asciicircum|less|greater|bar)\{\}|\\[&%$#_{}]|\{[*[]\}"
    plain, count = re.subn(escapes, "", row)
    assert set(plain) <= set("ab ")
    assert len(plain) + count == len(text)
