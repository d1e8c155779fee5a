"""A results folder: runs.jsonl, which only grows, and current.json, which says what still holds."""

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
from sdpgrid.harness.record.rows import FORMAT, check_format, migrated
from sdpgrid.harness.task import Record

RECORD, INDEX, TABLE = "runs.jsonl", "current.json", "runs.csv"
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
    records, damaged = [], []
    lines = path.read_bytes().removeprefix(b"\xef\xbb\xbf").split(b"\n")
    for number, line in enumerate(lines, 1):
        if (record := _parse(line, path)) is not None:
            records.append(record)
        elif line.strip() and (number < len(lines) or not _is_torn(line)):
            damaged.append(number)
    if damaged and not records:
        raise InputError(f"{path} is not a record of sdpgrid runs: line {damaged[0]} is no run")
    if damaged:
        message = f"{path}: left out {len(damaged)} damaged line(s), first line {damaged[0]}"
        warnings.warn(message, SdpgridWarning, stacklevel=2)
    return records


def is_record(value: object, path: Path) -> bool:
    if not isinstance(value, dict):
        return False
    check_format(value.get("format"), path)
    return all(isinstance(value.get(name), kind) for name, kind in _REQUIRED.items())


def _parse(line: bytes, path: Path) -> Record | None:
    try:
        value = json.loads(line)
    except ValueError:
        return None
    return migrated(value) if is_record(value, path) else None


def _is_torn(line: bytes) -> bool:
    return line.lstrip(b"\0")[:1] in (b"{", b"")  # A power cut can leave zeros.


def read_index(folder: Path) -> Index | None:
    path = folder / INDEX
    try:
        stored = json.loads(path.read_bytes())
        version = stored.pop("format")
    except FileNotFoundError:
        return None
    except (ValueError, KeyError, TypeError, AttributeError):
        stored, version = None, None
    check_format(version, path)
    with suppress(TypeError):
        index = Index(**stored)
        if isinstance(index.runs, dict) and isinstance(index.problems, dict):
            return index
    warnings.warn(f"{path} is damaged, and is ignored", SdpgridWarning, stacklevel=2)
    return None


def current_records(path: Path) -> list[Record]:
    """The rows of a record that hold now, in the order in which they were made.

    Each has the `planned_runs` of its suite's latest plan.
    """
    records = read_records(path)
    index = read_index(path.parent) if path.name == RECORD else None
    if index is None:
        # All that is left to go by: of runs under one name, the last one counts.
        last = {_slot(record): record["run"] for record in records}
        held = (record for record in records if last[_slot(record)] == record["run"])
        current = {(record["run"], record["repeat"]): record for record in held}
        planned = {repr(record.get("suite")): record.get("planned_runs") for record in records}
    else:
        current = index.current(records)
        planned = {repr(record.get("suite")): index.planned_runs for record in records}
    kept = set(map(id, current.values()))
    return [
        record | {"planned_runs": count}
        if (count := planned[repr(record.get("suite"))])
        else record
        for record in records
        if id(record) in kept
    ]


def _slot(record: Record) -> str:
    return repr([record.get(name) for name in _SLOT])


class Store:
    """The writer of a folder. Only `locked` makes one."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.path = folder / RECORD
        self.path.touch()
        for draft in folder.glob(atomic.DRAFTS):
            draft.unlink(missing_ok=True)
        atomic.sync_folder(folder)

    def read(self) -> list[Record]:
        """Every row. Mends a torn end, so that the next row starts a line."""
        records = read_records(self.path)
        content = self.path.read_bytes()
        end = content.rpartition(b"\n")[2]
        if end and _parse(end, self.path) is None:
            os.truncate(self.path, len(content) - len(end))
        elif end:
            self._append(b"\n")
        return records

    def append(self, *records: Record) -> None:
        """The rows are on the disk when this returns."""
        if records:
            self._append(_encode(records))

    def replace(self, records: Iterable[Record]) -> None:
        write_whole(self.path, _encode(records))

    def write_index(self, index: Index) -> None:
        text = json.dumps({"format": FORMAT, **asdict(index)}, separators=(",", ":"))
        write_whole(self.folder / INDEX, text.encode() + b"\n")

    def _append(self, content: bytes) -> None:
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


def _encode(records: Iterable[Record]) -> bytes:
    lines = (json.dumps(record, separators=(",", ":"), allow_nan=False) for record in records)
    return "".join(f"{line}\n" for line in lines).encode()
