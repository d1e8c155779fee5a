"""What a suite has stored, and so what is still to do, what is skipped, and why."""

import warnings
from collections import defaultdict
from collections.abc import Sequence

from sdpgrid.exceptions import SdpgridWarning
from sdpgrid.harness.record.rows import make_record
from sdpgrid.harness.record.store import Index, Slot
from sdpgrid.harness.suite.plan import NAMING, Run
from sdpgrid.harness.task import LIMIT_STATUSES, Record, Task

Turn = tuple[Run, int]
"""A run and the number of one of its repeats."""
_FAILURES = (*LIMIT_STATUSES, "too_large", "crashed", "error")


class Ledger:
    """The current row of each repeat of a suite's runs, kept up to date while it runs."""

    def __init__(self, runs: Sequence[Run], index: Index, records: Sequence[Record]) -> None:
        self._runs = runs
        self._rows = index.current(records)
        self._stopped: dict[str, list[Record]] = defaultdict(list)
        self._due: set[Slot] = set()
        self.renamed = self._carry_over(index, records)
        """Stored measurements under their new names. The caller stores them."""
        self._warn_of_other_machines(index, records)

    def schedule(self, chosen: Sequence[Run], rerun: bool, retry_failed: bool) -> list[Turn]:
        """Every run once, then every run again: a slow hour touches all solvers alike."""
        turns = []
        for run, repeat in all_turns(chosen):
            row = self.row(run, repeat)
            if rerun or not _is_measured(row) or (retry_failed and row["status"] in _FAILURES):
                turns.append((run, repeat))
        self._due = {(run.id, repeat) for run, repeat in turns}
        for run in self._runs:
            self._note_limit(run)
        return turns

    def row(self, run: Run, repeat: int) -> Record:
        return self._rows.get((run.id, repeat), {})

    def start(self, turn: Turn) -> Task | Record:
        """The turn's task, or the fields that say why it is not run."""
        run, repeat = turn
        if run.task is None:
            assert run.obstacle is not None
            return run.obstacle
        first = self._first_row(run)
        if repeat and first.get("status") in LIMIT_STATUSES:
            return _skipped_after(first, "not repeated, since the first repeat")
        if not _is_measured(first) and run.series:
            for smaller in self._stopped[run.series]:
                if _is_smaller(smaller, run.fields):
                    return _skipped_after(
                        smaller, f"not run, since the smaller {smaller['instance']}"
                    )
        return run.task

    def enter(self, turn: Turn, record: Record) -> bool:
        """Take note of a new row. False if the record holds the same skip already."""
        run, repeat = turn
        old = self.row(run, repeat)
        self._rows[run.id, repeat] = record
        self._due.discard((run.id, repeat))
        if repeat == 0:
            self._note_limit(run)
        return "started" in record or any(
            old.get(k) != record.get(k) for k in ("status", "message")
        )

    def _first_row(self, run: Run) -> Record:
        return {} if (run.id, 0) in self._due else self.row(run, 0)

    def _note_limit(self, run: Run) -> None:
        if run.series and (first := self._first_row(run)).get("status") in LIMIT_STATUSES:
            self._stopped[run.series].append(first)

    def _carry_over(self, index: Index, records: Sequence[Record]) -> list[Record]:
        """A new label, group, file name or reference is no reason to measure again."""
        # A measurement that is in use under one name is not shown under a second.
        in_use = {_measurement(row) for row in self._rows.values()}
        spare: dict[tuple[str, int], dict[str, Record]] = defaultdict(dict)
        for record in records:
            if (
                record["run"] not in index.runs
                and _is_measured(record)
                and index.is_from_here(record)
            ):
                spare[record.get("key", ""), record["repeat"]][record["run"]] = record
        renamed = []
        for run, repeat in all_turns(self._runs):
            candidates = spare.get((run.fields["key"], repeat), {})
            while candidates and not _is_measured(self.row(run, repeat)):
                old = candidates.popitem()[1]
                if _measurement(old) not in in_use:
                    in_use.add(_measurement(old))
                    kept = {name: value for name, value in old.items() if name not in NAMING}
                    self._rows[run.id, repeat] = make_record(kept, run.fields)
                    renamed.append(self._rows[run.id, repeat])
        return renamed

    def _warn_of_other_machines(self, index: Index, records: Sequence[Record]) -> None:
        elsewhere = {
            (record["run"], record["repeat"]): record
            for record in records
            if record["run"] in index.runs
            and not index.is_from_here(record)
            and (record["run"], record["repeat"]) not in self._rows
        }
        if elsewhere:
            cpu = next(iter(elsewhere.values())).get("machine", {}).get("cpu", "unknown")
            warnings.warn(
                f"{len(elsewhere)} stored rows were measured on another machine ({cpu}): they stay "
                "in runs.jsonl, but are left out of the table and measured again here",
                SdpgridWarning,
                stacklevel=2,
            )


def all_turns(runs: Sequence[Run]) -> list[Turn]:
    turns = ((run, repeat) for run in runs for repeat in range(run.repeats))
    return sorted(turns, key=lambda turn: turn[1])


def _is_measured(row: Record) -> bool:
    """A skip is decided anew each time, since its cause may have gone."""
    return "started" in row and row["status"] != "skipped"


def _measurement(row: Record) -> tuple[object, ...]:
    return tuple(row.get(name) for name in ("key", "repeat", "started", "wall_seconds"))


def _is_smaller(one: Record, other: Record) -> bool:
    sizes = [(fields["n"], fields.get("m", 0)) for fields in (one, other)]
    return sizes[0] != sizes[1] and all(a <= b for a, b in zip(*sizes, strict=True))


def _skipped_after(row: Record, lead: str) -> Record:
    message = f"{lead} passed the {row['status'].replace('_', ' ')}"
    return {"status": "skipped", "skipped_after": row["status"], "message": message}
