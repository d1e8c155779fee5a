"""Outputs on a full disk, and with names outside ASCII."""

import json
import os
import subprocess
import sys
import warnings
from contextlib import contextmanager

import pandas as pd
import pytest

from sdpgrid import InputError
from sdpgrid.exceptions import SdpgridWarning
from sdpgrid.report import fonts, words, write_report
from sdpgrid.report.chart import render

# Matplotlib's own font has these letters.
SUITE, INSTANCE, LABEL = "Größe", "задача", "λύτης"
HAN = "求解"


@pytest.fixture
def rows(runs):
    def named(label="mine", instance="a", suite="test"):
        common = {"suite": suite, "max_error": 1e-8}
        return runs(instance, "mine", label=label, **common) + runs(instance, "scs", **common)

    return named


@pytest.fixture
def only_usual_font(monkeypatch):
    monkeypatch.setattr(fonts, "_installed", list)


@contextmanager
def room_for(size):
    """A write beyond this many bytes of a file fails midway, as it does on a full disk."""
    resource = pytest.importorskip("resource", reason="there are no limits on file sizes here")
    old = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, old[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, old)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("name", ["page.html", "figure.svg", "figure.pdf", "figure.png"])
def test_a_full_disk_keeps_the_good_file_and_names_it(rows, report, tmp_path, name):
    path = tmp_path / name
    path.write_bytes(b"good")
    if name == "page.html":
        write, arguments = write_report, (pd.DataFrame(rows()), path)
    else:
        write, arguments = report(rows()).save_figure, ("test-accuracy", path)
    with pytest.raises(InputError, match=f"cannot write .*{name}"), room_for(2000):
        write(*arguments)
    assert contents(tmp_path) == {name: b"good"}


@pytest.mark.parametrize("suffix", ["csv", "tex"])
def test_a_full_disk_keeps_each_exported_table(runs, report, tmp_path, suffix):
    # Without figures, since they would be the first to fail.
    made = report(runs("a", "scs", status="skipped"))
    made.export(tmp_path)
    before = contents(tmp_path)
    name = f"test-statuses.{suffix}"
    with pytest.raises(InputError, match=name), room_for(len(before[name]) - 1):
        made.export(tmp_path)
    assert contents(tmp_path) == before


def test_names_that_differ_only_outside_ascii_get_their_own_files(runs, report):
    made = report(*(runs("a", "scs", suite=name) for name in ("小", "大", "é", "e", "É")))
    assert [part.study.key for part in made.chapters] == ["小", "大", "é", "e", "é-2"]


@pytest.mark.parametrize("text", ["求" * 200, "../a\\b:c*?", "\udcff", "  "])
def test_a_slug_is_a_short_and_plain_file_name(text):
    slug = words.slug(text)
    assert 0 < len(slug.encode()) <= 80
    assert slug.replace("-", "").isalnum()


def test_names_that_the_font_draws_get_no_warning(rows, tmp_path):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        table = pd.DataFrame(rows(LABEL, INSTANCE, SUITE))
        write_report(table, tmp_path / "page.html", export_dir=tmp_path)
    for name in ("größe-statuses.csv", "größe-statuses.tex", "runs.csv", "page.html"):
        text = (tmp_path / name).read_text(encoding="utf-8")
        assert LABEL in text
        assert INSTANCE in text


@pytest.mark.usefixtures("only_usual_font")
def test_names_that_no_font_draws_get_one_warning_and_stay_text(rows, tmp_path):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        write_report(pd.DataFrame(rows(HAN)), tmp_path / "page.html", export_dir=tmp_path)
    (warning,) = caught
    assert warning.category is SdpgridWarning
    assert "draws 求 (U+6C42), 解 (U+89E3)." in str(warning.message)
    for name in ("page.html", "test-accuracy.svg"):
        assert f">{HAN}</text>" in (tmp_path / name).read_text(encoding="utf-8")


@pytest.mark.usefixtures("only_usual_font")
def test_a_picture_spells_what_no_font_draws(rows, report):
    made, spelled = report(rows(HAN)), report(rows("[U+6C42][U+89E3]"))
    styles = made.styles | {"[U+6C42][U+89E3]": made.styles[HAN]}
    first, second = (render(x.figures["test-accuracy"], styles, "png") for x in (made, spelled))
    assert first == second


def test_another_font_fills_the_gaps_of_the_usual_one(rows, report, monkeypatch):
    # Matplotlib ships this font too, and only it has the letter.
    monkeypatch.setattr(fonts, "_installed", lambda: ["STIXGeneral"])
    label = "\N{SCRIPT SMALL G}"
    assert fonts.lettering([label]) == (["DejaVu Sans", "STIXGeneral"], [])
    made = report(rows(label))
    assert b"STIXGeneral" in render(made.figures["test-accuracy"], made.styles, "pdf")


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only here does the locale rule file names")
def test_names_survive_an_ascii_locale(rows, tmp_path):
    folder = tmp_path / "données"
    folder.mkdir()
    records = [x | {"format": 2, "run": x["solver"]} for x in rows(LABEL, INSTANCE, SUITE)]
    (folder / "runs.jsonl").write_text("".join(f"{json.dumps(x)}\n" for x in records))

    def command(*arguments):
        ascii_only = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
        done = subprocess.run(
            [sys.executable, "-m", "sdpgrid", "report", "données", *arguments],
            cwd=tmp_path,
            env=os.environ | ascii_only,
            capture_output=True,
            timeout=120,
        )
        assert (done.returncode, done.stderr) == (0, b"")
        return done.stdout.decode()

    printed = command("-o", "données/é.html", "--export", "données/à", "--title", "Отчёт")
    assert "données/é.html" in printed
    page = (folder / "é.html").read_text(encoding="utf-8")
    assert "<h1>Отчёт</h1>" in page
    assert f">{LABEL}</text>" in page
    table = (folder / "à" / "größe-statuses.csv").read_text(encoding="utf-8")
    assert table.splitlines() == [
        f"Instance,n,m,{LABEL},scs,{LABEL} (s),scs (s)",
        f"{INSTANCE},,,verified,verified,1.0,1.0",
    ]
    command("--figure", "größe-accuracy")
    exported = (folder / "à" / "größe-accuracy.svg").read_bytes()
    assert (tmp_path / "größe-accuracy.svg").read_bytes() == exported
