"""DSDP and SDPT3 in suites, where their own processes must be measured, limited and ended."""

import sys

import psutil
import pytest

import sdpgrid
from installed import need
from sdpgrid.harness.suite.schema import find_suite, read_suite

PAPERS = ("paper", "paper-sdpt3")
SMALL = {"family": "planted", "n": 3, "m": 2}
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's facilities")


def test_the_paper_suite_with_sdpt3_differs_in_nothing_else():
    plain, full = (find_suite(name).read_text().split("\n", 1)[1] for name in PAPERS)
    assert full == f'{plain}\n[[solvers]]\nname = "sdpt3"\n'
    assert {read_suite(find_suite(name)).name for name in PAPERS} == {"paper"}


@pytest.mark.slow
def test_paper_shows_the_papers_own_comparison(cli, tmp_path):
    need("sdpt3")
    code, printed, _ = cli("paper", "--out", tmp_path)
    rows = [line.split() for line in printed.splitlines()]
    assert code == 0
    assert ["sdpt3", "computed", "1.0000", "4.0000", "-0.6667"] in rows


@on_linux
@pytest.mark.slow
def test_octave_is_in_the_baseline_of_every_run(write_suite, tmp_path):
    need("sdpt3")
    need("dsdp")
    table = sdpgrid.run(write_suite([SMALL], [{"name": ["sdpt3", "dsdp"]}], repeats=2), tmp_path)
    assert table["verified"].all()
    sdpt3, dsdp = (table[table["solver"] == name] for name in ("sdpt3", "dsdp"))
    assert sdpt3["baseline_mib"].min() > dsdp["baseline_mib"].max() + 20
    assert sdpt3["baseline_mib"].max() < sdpt3["baseline_mib"].min() + 10
    assert (sdpt3["peak_mib"] - sdpt3["baseline_mib"]).max() < 10


@on_linux
@pytest.mark.slow
@pytest.mark.parametrize("name", ["dsdp", "sdpt3"])
@pytest.mark.parametrize(
    ("limit", "status"),
    [({"time_limit": 1}, "time_limit"), ({"memory_limit": "220MB"}, "memory_limit")],
    ids=str,
)
def test_a_limit_ends_the_program(name, limit, status, write_suite, tmp_path, data_dir):
    need(name)
    instances = [{"files": str(data_dir / "sdplib" / "maxG60.dat-s")}]
    table = sdpgrid.run(write_suite(instances, [{"name": name}], repeats=1, **limit), tmp_path)
    assert list(table["status"]) == [status]
    left = {child.name() for child in psutil.Process().children(recursive=True)}
    assert not left & {"dsdp5", "octave-cli"}
