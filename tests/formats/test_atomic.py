"""A write that fails leaves the old file whole, and its error names the file."""

import errno
import os
import stat
import sys

import pytest

import sdpgrid
from sdpgrid import SdpgridError, harness
from sdpgrid.formats.atomic import write_whole
from sdpgrid.formats.solution_file import write_solution
from sdpgrid.harness.record import store, table

ROW = {"format": 2, "run": "r", "repeat": 0, "instance": "p", "status": "optimal"}


@pytest.fixture
def fill_disk(monkeypatch):
    """From then on no data reaches the disk, as a full one says at the latest when it is synced."""

    def refuse(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    return lambda: monkeypatch.setattr(os, "fsync", refuse)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("name", ["p.dat-s", "p.dat-s.gz", "p.mat", "p.npz", "answer.npz"])
def test_problems_and_solutions_on_a_full_disk(cases_dir, tmp_path, fill_disk, name):
    problem, path = sdpgrid.read(cases_dir / "clean.dat-s"), tmp_path / name
    write, content = sdpgrid.write, problem
    if name == "answer.npz":
        write, content = write_solution, sdpgrid.Solution(sdpgrid.Status.ERROR)
    path.write_bytes(b"old")
    fill_disk()
    with pytest.raises(SdpgridError) as caught:
        write(content, path)
    assert str(caught.value) == f"cannot write {path}: {os.strerror(errno.ENOSPC)}"
    assert contents(tmp_path) == {name: b"old"}


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("runs.jsonl", lambda writer: writer.append(ROW)),
        ("runs.jsonl", lambda writer: writer.prune()),
        ("current.json", lambda writer: writer.write_index(store.Index())),
        ("runs.csv", lambda writer: table.write_csv(table.to_table([]), writer.folder)),
    ],
    ids=["append", "prune", "index", "table"],
)
def test_results_on_a_full_disk(tmp_path, fill_disk, name, write):
    folder = harness.store_records([ROW], tmp_path, "suite")
    before = contents(folder)
    fill_disk()
    with store.locked(folder) as writer, pytest.raises(SdpgridError) as caught:
        write(writer)
    assert str(caught.value).startswith(f"cannot write {folder / name}: ")
    assert contents(folder) == before


@pytest.mark.skipif(sys.platform == "win32", reason="links and modes are POSIX's")
def test_a_link_is_followed_and_the_mode_is_kept(tmp_path):
    file, link = tmp_path / "file", tmp_path / "link"
    file.touch(0o600)
    link.symlink_to(file)
    write_whole(link, "n\xe9w\r\n")
    assert link.is_symlink()
    assert (file.read_bytes(), stat.S_IMODE(file.stat().st_mode)) == (b"n\xc3\xa9w\r\n", 0o600)
