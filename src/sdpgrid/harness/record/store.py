"""A results folder: runs.jsonl, which only grows, and current.json, which says what still holds."""

import itertools
import json
import os
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path

from sdpgrid.exceptions import InputError, SdpgridError, SdpgridWarning
from sdpgrid.formats import atomic
from sdpgrid.harness.record import lines
from sdpgrid.harness.record.lines import Line
from sdpgrid.harness.record.rows import FORMAT, check_format, migrated
from sdpgrid.harness.task import Record

RECORD, INDEX, TABLE = "runs.jsonl", "current.json", "runs.csv"
REMOVED = "runs.removed-{}.jsonl"
_REQUIRED = {"format": int, "run": str, "repeat": int, "instance": str, "status": str}
_SLOT = ("suite", "instance", "group", "label", "h", "tol", "threads")
_SAFE = "the stored runs are safe, and the same command will resume"

Slot = tuple[str, int]
"""A run's identity and the number of a repeat."""


@dataclass(frozen=True)
class Index:
    """The suite as it was last run."""

    runs: dict[str, int] = field(default_factory=dict)
    """The number of repeats of each run."""
    machines: list[str] = field(default_factory=list)
    cluster: bool = False
    problems: dict[str, Record] = field(default_factory=dict)
    """Size and fingerprint by recipe, so that resuming reads and generates nothing."""
    planned_runs: int | None = None
    """The number of rows of the whole suite. A table with fewer is partial."""

    def is_from_here(self, record: Record) -> bool:
        """A cluster's nodes come and go, so there any node's rows count."""
        if "machine_id" not in record or record["machine_id"] in self.machines:
            return True
        return self.cluster and bool(record.get("cluster"))

    def current(self, records: Iterable[Record]) -> dict[Slot, Record]:
        """The last row of each repeat of the suite's runs."""
        return {
            (record["run"], record["repeat"]): record
            for record in records
            if record["repeat"] < self.runs.get(record["run"], 0) and self.is_from_here(record)
        }


def read_records(path: Path) -> list[Record]:
    """Every whole row. A last line that a crash cut short is no row, and no cause for alarm."""
    return [record for record in _records(_split(path)[0], path) if record is not None]


def _split(path: Path) -> tuple[list[Line], bytes]:
    """The record's lines, and the bytes of its torn end."""
    whole, torn = list(lines.split(path.read_bytes())), b""
    while whole and not whole[-1].end and _is_torn(whole[-1]):
        torn = whole.pop().content + torn
    return whole, torn


def _records(whole: list[Line], path: Path) -> list[Record | None]:
    """The row on each line, where there is one."""
    records = [_parse(line, path) for line in whole]
    numbered = enumerate(zip(whole, records, strict=True), 1)
    damaged = [number for number, (line, row) in numbered if not row and not line.is_blank]
    if damaged and not any(records):
        raise InputError(f"{path} is not a record of sdpgrid runs: line {damaged[0]} is no run")
    if damaged:
        message = f"{path}: left out {len(damaged)} damaged line(s), first line {damaged[0]}"
        warnings.warn(message, SdpgridWarning, stacklevel=3)
    return records


def is_record(value: object, path: Path) -> bool:
    if not isinstance(value, dict):
        return False
    check_format(value.get("format"), path)
    return all(isinstance(value.get(name), kind) for name, kind in _REQUIRED.items())


def _parse(line: Line, path: Path) -> Record | None:
    try:
        value = json.loads(line.text())
    except (ValueError, RecursionError):
        return None
    return migrated(value) if is_record(value, path) else None


def _is_torn(line: Line) -> bool:
    """Whether it is the start of a row, or holds no character of one."""
    text = line.text("ignore")
    try:
        json.JSONDecoder().raw_decode(text)
    except (ValueError, RecursionError):
        return text[:1] in ("{", "")
    return False


def read_index(folder: Path) -> Index | None:
    path = folder / INDEX
    try:
        stored = json.loads(path.read_bytes())
        version = stored.pop("format")
    except FileNotFoundError:
        return None
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        stored, version = None, None
    check_format(version, path)
    with suppress(TypeError):
        index = Index(**stored)
        counts = [*dict.values(index.runs), index.planned_runs or 0]
        if all(isinstance(count, int) for count in counts) and isinstance(index.problems, dict):
            return index
    warnings.warn(f"{path} is damaged, and is ignored", SdpgridWarning, stacklevel=2)
    return None


def current_records(path: Path) -> list[Record]:
    """The rows of a record that hold now, in the order in which they were made.

    Each has the `planned_runs` of its suite's latest plan.
    """
    records = read_records(path)
    index = read_index(path.parent) if path.name == RECORD else None
    planned = {
        repr(record.get("suite")): index.planned_runs if index else record.get("planned_runs")
        for record in records
    }
    current = _current(records, index)
    for record in current:
        record["planned_runs"] = planned[repr(record.get("suite"))]
    return current


def _current(records: list[Record], index: Index | None) -> list[Record]:
    if index is None:
        # All that is left to go by: of runs under one name, the last one counts.
        last = {setting_of(record): record["run"] for record in records}
        held = (record for record in records if last[setting_of(record)] == record["run"])
        current = {(record["run"], record["repeat"]): record for record in held}
    else:
        current = index.current(records)
    kept = set(map(id, current.values()))
    return [record for record in records if id(record) in kept]


def setting_of(record: Record) -> str:
    """Shared by the rows that stand in one place of a table, whatever their version or limits."""
    return repr([record.get(name) for name in _SLOT])


class Store:
    """The writer of a folder. Only `locked` makes one."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.path = folder / RECORD
        self.path.touch()
        self._style: tuple[str, str] | None = None
        for draft in folder.glob(atomic.DRAFTS):
            draft.unlink(missing_ok=True)
        atomic.sync_folder(folder)

    def read(self) -> list[Record]:
        """Every row. Mends the record's end, so that the next row starts a line."""
        return [record for record in self._mended()[1] if record is not None]

    def append(self, *records: Record) -> None:
        """The rows are on the disk when this returns."""
        if self._style is None:
            self._mended()
        self._append(json.dumps(row, separators=(",", ":"), allow_nan=False) for row in records)

    def prune(self) -> tuple[int, int]:
        """Keep only the lines of current rows. Returns the rows kept and dropped."""
        whole, parsed = self._mended()
        records = [record for record in parsed if record is not None]
        current = set(map(id, _current(records, read_index(self.folder))))
        kept, dropped = [], []
        for line, record in zip(whole, parsed, strict=True):
            if id(record) in current:
                kept.append(line.text())
            else:
                dropped.append(line.content)
        if dropped:
            self._set_aside(b"".join(dropped))
        write_whole(self.path, "".join(f"{text}\n" for text in kept).encode())
        self._style = None
        return len(kept), len(records) - len(kept)

    def write_index(self, index: Index) -> None:
        text = json.dumps({"format": FORMAT, **asdict(index)}, separators=(",", ":"))
        write_whole(self.folder / INDEX, text.encode() + b"\n")

    def _mended(self) -> tuple[list[Line], list[Record | None]]:
        whole, torn = _split(self.path)
        records = _records(whole, self.path)
        if torn:
            self._set_aside(torn)
            os.truncate(self.path, sum(len(line.content) for line in whole))
        self._style = lines.style(whole)
        if whole and not whole[-1].end:
            self._append([""])
        return whole, records

    def _set_aside(self, content: bytes) -> Path:
        """Whatever leaves the record is first on the disk beside it."""
        paths = (self.folder / REMOVED.format(number) for number in itertools.count(1))
        path = next(path for path in paths if not path.exists())
        write_whole(path, content)
        return path

    def _append(self, texts: Iterable[str]) -> None:
        assert self._style is not None
        encoding, end = self._style
        if not (content := "".join(text + end for text in texts).encode(encoding)):
            return
        size = self.path.stat().st_size
        try:
            with self.path.open("ab") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            with suppress(OSError):
                os.truncate(self.path, size)
            raise SdpgridError(f"cannot write {self.path}: {error.strerror}; {_SAFE}") from error


@contextmanager
def locked(folder: Path) -> Iterator[Store]:
    """The system holds the lock, so it ends with the process, however that ends."""
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / ".lock"
    with path.open("ab") as file:
        try:
            _lock(file.fileno())
            ours = os.path.samestat(os.fstat(file.fileno()), path.stat())
        except (BlockingIOError, PermissionError, FileNotFoundError):
            ours = False
        except OSError as error:  # Some network file systems have no locks.
            message = f"{folder} cannot be locked ({error.strerror}): keep to one writer"
            warnings.warn(message, SdpgridWarning, stacklevel=3)
            ours = True
        if not ours:
            raise SdpgridError(
                f"another sdpgrid run is writing to {folder}: wait for it, or choose another --out"
            )
        try:
            yield Store(folder)
        finally:
            with suppress(OSError):
                path.unlink()


def write_whole(path: Path, content: bytes) -> None:
    try:
        atomic.write_whole(path, content)
    except atomic.WriteError as error:
        raise SdpgridError(f"{error}; {_SAFE}") from error


def _lock(descriptor: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
