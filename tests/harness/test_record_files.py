"""A record as editors, shells and crashes leave it: it is read whole, and no byte is lost."""

import json

import pytest

from sdpgrid import InputError, SdpgridError, SdpgridWarning, harness
from sdpgrid.harness.record import store
from sdpgrid.harness.record.store import locked, read_records

# In UTF-16 and UTF-32, the last two letters hold the bytes of a line feed and a carriage return.
LABEL = "Löser \u010a\u0d0a"
ENCODINGS = ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"]


def row(number, **more):
    fields = {"format": 2, "run": f"r{number}", "repeat": 0, "instance": f"p{number}"}
    return {**fields, "status": "optimal", "label": LABEL, **more}


def saved(numbers, encoding="utf-8", end="\n", mark=""):
    text = "".join(json.dumps(row(number), ensure_ascii=False) + end for number in numbers)
    return (mark + text).encode(encoding)


def numbers_in(path):
    records = read_records(path)
    assert {record["label"] for record in records} <= {LABEL}
    return [int(record["run"][1:]) for record in records]


def append(path, number):
    with locked(path.parent) as writer:
        writer.append(row(number))


@pytest.fixture
def record(tmp_path):
    return tmp_path / "runs.jsonl"


@pytest.mark.parametrize("mark", ["", "\ufeff"], ids=["no mark", "mark"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n", "\n\n"], ids=ascii)
@pytest.mark.parametrize("encoding", ENCODINGS)
def test_any_encoding_and_line_end_is_read_whole_and_continued(record, encoding, end, mark):
    record.write_bytes(before := saved([0, 1, 2], encoding, end, mark))
    assert numbers_in(record) == [0, 1, 2]
    append(record, 3)
    assert numbers_in(record) == [0, 1, 2, 3]
    assert list(record.parent.iterdir()) == [record]
    assert record.read_bytes().startswith(before)
    assert json.loads(record.read_bytes()[len(before) :].decode(encoding)) == row(3)


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_wherever_a_record_is_cut_every_byte_stays_in_it_or_beside_it(record, encoding):
    first, whole = saved([0], encoding, "\r\n"), saved([0, 1], encoding, "\r\n")
    complete = len(first + saved([1], encoding, ""))
    for size in [*range(len(first) - 1, len(first) + 12), *range(complete - 24, len(whole))]:
        record.write_bytes(whole[:size])
        append(record, 2)
        assert numbers_in(record) == ([0, 1, 2] if size >= complete else [0, 2]), size
        aside = record.with_name("runs.removed-1.jsonl")
        torn = aside.read_bytes() if aside.exists() else b""
        assert record.read_bytes()[: size - len(torn)] + torn == whole[:size]
        aside.unlink(missing_ok=True)


def test_joined_records_of_different_encodings_are_read_whole(record):
    parts = [saved([n], encoding, "\r\n", "\ufeff") for n, encoding in enumerate(ENCODINGS * 2)]
    record.write_bytes(b"".join(parts))
    assert numbers_in(record) == list(range(10))


@pytest.mark.parametrize("end", ["\n", "\r\n"], ids=ascii)
def test_so_is_one_in_utf_16_that_the_first_release_appended_to(record, end):
    record.write_bytes(saved([0, 1], "utf-16", end)[:-1] + saved([2]))
    assert numbers_in(record) == [0, 1, 2]


@pytest.mark.parametrize(
    "last", [b"a note", saved([1], end="") + saved([2], end=""), b"[" * 5000], ids=len
)
def test_a_last_line_that_is_not_torn_is_reported_and_stays(record, last):
    record.write_bytes(before := saved([0]) + last)
    with pytest.warns(SdpgridWarning, match="1 damaged line.*line 2"):
        append(record, 3)
    assert record.read_bytes().startswith(before + b"\n{")


@pytest.mark.parametrize("content", [b'{"other": 1}', b"a,b\r1,2\r"])
def test_a_file_that_is_no_record_is_left_alone(record, content):
    record.write_bytes(content)
    with pytest.raises(InputError, match=r"runs\.jsonl is not a record"):
        append(record, 0)
    assert record.read_bytes() == content


@pytest.mark.filterwarnings("ignore:.*damaged line")
def test_pruning_moves_what_it_drops_to_a_new_file_each_time(record):
    for number in (1, 2):
        dropped = saved([0], "utf-16") + f"note {number}\n".encode()
        record.write_bytes(dropped + saved([0]))
        with locked(record.parent) as writer:
            assert writer.prune() == (1, 1)
        assert record.read_bytes() == saved([0])
    aside = [path.read_bytes() for path in sorted(record.parent.glob("runs.removed-*"))]
    assert aside == [dropped.replace(b"note 2", b"note 1"), dropped]


def test_nothing_is_cut_if_it_cannot_be_kept(record, monkeypatch):
    record.write_bytes(before := saved([0, 1])[:-9])
    monkeypatch.setattr(store, "REMOVED", "runs.jsonl/{}")
    with pytest.raises(SdpgridError, match=r"cannot write .*runs\.jsonl"):
        append(record, 2)
    assert record.read_bytes() == before


@pytest.mark.parametrize(("encoding", "end"), [("utf-8", "\r"), ("utf-16", "\r\n")])
def test_a_suite_resumes_from_such_a_record(write_suite, tasks, tmp_path, encoding, end):
    harness.run(write_suite(repeats=2), tmp_path)
    for name in ("runs.jsonl", "current.json"):
        path = tmp_path / "results/suite" / name
        path.write_text(path.read_text(), encoding, newline=end)
    tasks.clear()
    assert list(harness.run(write_suite(repeats=3), tmp_path)["repeat"]) == [0, 1, 2]
    assert len(tasks) == 1


def test_stored_cases_replace_only_their_own_rows_if_asked(tmp_path):
    def table(rows, **options):
        folder = harness.store_records(rows, tmp_path, "benchmark", **options)
        return harness.load_results(folder)[["instance", "status"]].to_numpy().tolist()

    table([row(0), row(1), row(1)])
    changed = row(1, run="of a new version", status="error")
    assert table([changed], keep_others=True) == [["p0", "optimal"], ["p1", "error"]]
    assert table([row(2)]) == [["p2", "optimal"]]
    assert len(read_records(tmp_path / "results/benchmark/runs.jsonl")) == 5
