import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import sdpgrid

ROOT = Path(__file__).parents[1]


@pytest.fixture
def checkout(tmp_path):
    """A copy, so that the real results/ and reports/ stay as they are."""
    for name in ("conftest.py", "pyproject.toml", "bench/test_solvers.py"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        shutil.copy(ROOT / name, tmp_path / name)
    (tmp_path / "bench/test_other.py").write_text("def test_sum(benchmark): benchmark(sum, [1])")
    (tmp_path / "tests").mkdir()
    (tmp_path / "tests/test_plain.py").write_text("def test_plain(): pass")
    return tmp_path


def run_pytest(folder, *arguments):
    command = [sys.executable, "-m", "pytest", *arguments]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_plain_pytest_runs_only_the_tests(checkout):
    output = run_pytest(checkout, "--collect-only", "-q")
    assert "test_plain" in output
    assert "bench/" not in output


@pytest.mark.slow
def test_the_flag_writes_the_table_the_report_and_the_json(checkout):
    chosen = "test_plain or test_sum or (example3 and grid)"
    output = run_pytest(checkout, "--benchmark", "-k", chosen, "--benchmark-json", "out.json")
    assert "3 passed" in output
    for name in ("results/benchmark/runs.csv", "reports/benchmark.html"):
        assert str(checkout / name) in output
        assert "example3" in (checkout / name).read_text(encoding="utf-8")
    cases = json.loads((checkout / "out.json").read_text())["benchmarks"]
    info = next(case["extra_info"] for case in cases if case["group"] == "example3")
    assert (info["status"], info["error"]) == ("bound", pytest.approx(2.0367e-4, rel=1e-3))
    assert info["peak_mib"] >= info["baseline_mib"] > 0
    assert len(sdpgrid.load_results(checkout / "out.json")) == 2
    run_pytest(checkout, "--benchmark", "-k", "example1 and literal", "--benchmark-disable")
    table = sdpgrid.load_results(checkout / "results/benchmark")
    assert list(table["instance"]) == ["example3", "example3", "example1"]
    assert table["timed_rounds"][0]["solve_seconds"]["rounds"] >= 5
