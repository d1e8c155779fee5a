import csv
import gzip
import threading
from dataclasses import replace
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import pytest

import sdpgrid
from sdpgrid.bundled import bundled_folder
from sdpgrid.instances import catalogue

CONTENTS = {name: f"* {name}\n1\n1\n1\n1\n1 1 1 1 1\n".encode() for name in ("a1", "a2", "b1")}


def test_catalogue_marks_wrong_and_doubtful_values():
    entries = {entry.name: entry for entry in catalogue.entries()}
    assert len(entries) == len({entry.sha256 for entry in entries.values()}) == 92
    wrong = {name for name, entry in entries.items() if "wrong" in entry.note}
    assert wrong == {"maxG51", "maxG55", "qap10", "qpG51"}
    doubtful = [entry for entry in entries.values() if "doubtful" in entry.note]
    assert [(entry.name[:4], entry.reference) for entry in doubtful] == [("hinf", None)] * 11
    assert (entries["infd1"].expected_status, entries["infd1"].reference) == ("unbounded", None)
    assert (entries["truss1"].n, entries["arch0"].n) == (13, 335)


def test_the_other_catalogues_agree_with_the_files_and_their_listed_values(data_dir):
    listed = {}
    for name in ("other.csv", "more.csv"):
        with (data_dir / name).open(encoding="utf-8") as file:
            listed |= {row["file"]: row["expected"] for row in csv.DictReader(file)}
    files = [name for name in listed if name.startswith(("dimacs/", "kocvara/"))]
    assert len(files) > 20
    for name in files:
        entry = catalogue.entry_for_file(data_dir / "other" / name)
        assert name.startswith(f"{entry.collection}/{entry.name}.")
        if entry.reference is not None:
            assert entry.reference == pytest.approx(float(listed[name]), rel=5e-5)
        if entry.m < 4000:
            problem = sdpgrid.read(data_dir / "other" / name)
            assert (entry.n, entry.m) == (problem.n, problem.m)


@pytest.mark.parametrize(("collection", "count"), [("dimacs", 47), ("kocvara", 26)])
def test_a_reference_that_is_not_the_published_value_says_so(collection, count):
    with (bundled_folder("instances") / f"{collection}.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert len({row["sha256"] or row["git_blob"] for row in rows} - {""}) == count
    for row in rows:
        if not row["reference"]:
            assert row["note"]
        elif "/" not in row["published"] and "published value is" not in row["note"]:
            published, reference = (abs(float(row[key])) for key in ("published", "reference"))
            assert reference == pytest.approx(published, rel=1e-4)


@pytest.fixture
def mirror(tmp_path, monkeypatch):
    """A folder with a collection of three, which stands in for SDPLIB and its home."""
    folder = tmp_path / "mirror"
    folder.mkdir()
    entries = []
    for name, content in CONTENTS.items():
        (folder / f"{name}.dat-s").write_bytes(content)
        entries.append(catalogue.Entry(name, 1, 1, 0.0, "optimal", "", catalogue.checksum(content)))
    monkeypatch.setattr(catalogue, "_read_catalogue", lambda collection: entries)
    monkeypatch.setitem(catalogue.COLLECTIONS, "sdplib", "http://")
    monkeypatch.setenv("SDPGRID_CACHE", str(tmp_path / "cache"))
    return folder


class Handler(SimpleHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append(self.path)
        if self.path.startswith("/cut/"):
            self.send_response(200)
            self.send_header("Content-Length", "1000")
            self.end_headers()
        elif self.path.startswith("/busy/"):
            self.send_error(503)
        else:
            super().do_GET()

    def log_message(self, *arguments):
        pass


@pytest.fixture
def server(mirror, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), partial(Handler, directory=mirror)) as server:
        server.requests, server.url = [], f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def cached():
    return sorted(path.stem for path in catalogue.cache_folder("sdplib").glob("*"))


def test_fetch_downloads_once_and_mends_a_damaged_cache(cli, server, monkeypatch):
    monkeypatch.setitem(catalogue.COLLECTIONS, "sdplib", server.url)
    code, output, errors = cli("fetch", "sdplib")
    assert (code, cached()) == (0, list(CONTENTS))
    assert "3 fetched" in output
    assert "3/3" in errors
    entry = catalogue.entries()[0]
    catalogue.cached_path(entry).write_text("damaged")
    assert catalogue.cached_path(entry) is None
    assert "1 fetched, 2 already cached" in cli("fetch", "sdplib")[1]
    assert catalogue.cached_path(entry).read_bytes() == CONTENTS["a1"]
    assert len(server.requests) == 4


def test_wrong_and_missing_files_are_named_and_the_rest_kept(cli, server, mirror):
    (mirror / "a1.dat-s").write_text("another problem")
    (mirror / "a2.dat-s").unlink()
    code, _, errors = cli("fetch", "sdplib", "--from", server.url + "/")
    assert (code, cached()) == (1, ["b1"])
    assert "a1.dat-s: its checksum" in errors
    assert "not at the source: a2" in errors


@pytest.mark.parametrize(("place", "exit", "cause"), [("cut", 2, "--from"), ("busy", 1, "503")])
def test_failing_server_leaves_nothing_in_the_cache(cli, server, place, exit, cause):
    code, _, errors = cli("fetch", "sdplib", "--from", f"{server.url}/{place}")
    assert (code, cached()) == (exit, [])
    assert cause in errors


def test_fetch_by_pattern_from_a_folder(cli, mirror):
    (mirror / "a2.dat-s").unlink()
    (mirror / "a2.dat-s.gz").write_bytes(gzip.compress(CONTENTS["a2"]))
    assert cli("fetch", "sdplib", "a*", "--from", mirror)[0] == 0
    assert cached() == ["a1", "a2"]


@pytest.mark.parametrize("place", ["SET", "."])
def test_compressed_files_come_from_their_folders_or_from_none(
    cli, server, mirror, monkeypatch, place
):
    (mirror / place).mkdir(exist_ok=True)
    (mirror / place / "c1.mat.gz").write_bytes(gzip.compress(b"one"))
    (mirror / place / "c2.mat.gz").write_bytes(b"hello\n")
    first = catalogue.Entry("c1", 1, 1, None, None, "", catalogue.checksum(b"one"), "dimacs")
    # What `git hash-object` says of the second.
    blob = "ce013625030ba8dba906f756967f9e9ca394464a"
    entries = [
        replace(first, path="SET/c1.mat.gz"),
        replace(first, name="c2", path="SET/c2.mat.gz", sha256="", git_blob=blob),
    ]
    monkeypatch.setattr(catalogue, "_read_catalogue", lambda collection: entries)
    for source in (server.url, mirror):
        assert "2 fetched" in cli("fetch", "dimacs", "--from", source)[1]
        paths = list(map(catalogue.cached_path, entries))
        assert list(map(catalogue.entry_for_file, paths)) == entries
        for path in paths:
            path.write_bytes(b"damaged")


def test_bad_arguments(cli, mirror):
    assert "no collection" in cli("fetch", "sdplip", "--from", mirror)[2]
    assert "matches 'z*'" in cli("fetch", "sdplib", "z*", "--from", mirror)[2]
    assert "neither a folder" in cli("fetch", "sdplib", "--from", mirror / "absent")[2]


def test_file_is_known_by_its_content(mirror):
    path = mirror / "renamed"
    path.write_bytes(gzip.compress(CONTENTS["b1"].replace(b"\n", b"\r\n")))
    assert catalogue.entry_for_file(path).name == "b1"
    (mirror / "a1.dat-s").write_bytes(CONTENTS["a1"] + b"0 1 1 1 1\n")
    assert catalogue.entry_for_file(mirror / "a1.dat-s") is None
