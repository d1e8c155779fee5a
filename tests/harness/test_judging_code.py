"""A change to any code that judges a run makes every solver's stored rows stale."""

import shutil
import sys
from pathlib import Path

import pytest

import sdpgrid
from sdpgrid import harness, source_hash
from sdpgrid.harness.measure.judging_code import PROVER, VERIFIER
from sdpgrid.source_hash import PACKAGE, source_files


@pytest.fixture
def edit(tmp_path, monkeypatch):
    """Changes a file in a copy of the package, which is hashed in place of the real one."""
    copy = shutil.copytree(PACKAGE, tmp_path / "copy", ignore=shutil.ignore_patterns("*.pyc"))
    monkeypatch.setattr(source_hash, "PACKAGE", copy)

    def edit(name, change=lambda code: code + b"# changed\n"):
        (copy / name).write_bytes(change((copy / name).read_bytes()))

    yield edit
    source_hash.source_hash.cache_clear()


def test_a_plug_ins_rows_last_as_long_as_the_code_that_judged_them(
    edit, write_suite, tasks, tmp_path
):
    suite = write_suite(None, [{"name": "faulty"}, {"name": "faulty", "prove": True}])
    assert harness.run(suite, tmp_path)["verifier_hash"].nunique() == 2

    def actions():
        return list(harness.run(suite, tmp_path, dry_run=True)["action"])

    edit("report/page.py")
    edit("discretize/moving/sweeps.py")
    edit("certify/verifier.py", lambda code: code.replace(b"\n", b"\r\n"))
    assert actions() == ["stored", "stored"]
    edit("diagnosis/proving.py")
    assert actions() == ["stored", "run"]
    edit("linalg/spectrum.py")
    assert actions() == ["run", "run"]


def files_run_by(call, *arguments):
    names = set()
    sys.setprofile(lambda frame, *_: names.add(frame.f_code.co_filename))
    try:
        call(*arguments)
    finally:
        sys.setprofile(None)
    paths = (Path(name) for name in names)
    return {path.relative_to(PACKAGE).as_posix() for path in paths if PACKAGE in path.parents}


@pytest.mark.parametrize("case", ["clean", "infeasible", "duality-gap"])
def test_the_hashes_cover_the_code_that_runs(cases_dir, case):
    problem = sdpgrid.read(cases_dir / f"{case}.dat-s")
    solution = sdpgrid.solve(problem, "interior")
    suggesting = ("discretize/", "interior/", "tracking/", "solvers/")
    for call, hashed in ((sdpgrid.verify, VERIFIER), (sdpgrid.prove, PROVER + suggesting)):
        call(problem, solution)  # A first call would also run the modules that it imports.
        run = files_run_by(call, problem, solution)
        assert any(name.startswith("certify/") for name in run)
        assert run <= set(source_files(hashed))
