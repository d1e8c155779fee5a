"""Single runs outside a suite file, for the cases of `pytest --benchmark`."""

import atexit
import os
from collections import Counter
from collections.abc import Iterable, Mapping
from functools import cache
from operator import itemgetter
from pathlib import Path
from typing import Any

from sdpgrid.exceptions import InputError
from sdpgrid.harness.measure.isolation import Isolator
from sdpgrid.harness.record import store, table
from sdpgrid.harness.record.rows import make_record, migrated
from sdpgrid.harness.suite import plan
from sdpgrid.harness.suite.schema import check_name, parse_suite
from sdpgrid.harness.suite.selection import select
from sdpgrid.harness.suite.variants import describe_solvers, expand_solvers
from sdpgrid.harness.task import Record, Task
from sdpgrid.names import for_system

_COMMAND = "pytest --benchmark"


def measure_once(
    instance: Mapping[str, Any], solver: Mapping[str, Any], **conditions: Any
) -> Record:
    """One isolated run's record, from an [[instances]] table, a [[solvers]] table and the keys
    of a suite, such as time_limit."""
    tables = {"instances": [dict(instance)], "solvers": [dict(solver)]}
    suite = parse_suite({"name": "benchmark", **conditions, **tables})
    subjects, variants = select(suite.instances, Path.cwd()), expand_solvers(suite.solvers)
    if suite.instances[0].model:
        raise InputError("measure_once takes no model; use sdpgrid.benchmark")
    subjects = [
        plan.with_facts(subject, _isolator().run(Task(subject.source)))
        if subject.source
        else subject
        for subject in subjects
    ]
    solvers = describe_solvers(variant.name for variant in variants)
    run, *others = plan.make_runs(suite, subjects, variants, solvers)
    if others:
        raise InputError(f"measure_once makes one run, but the tables describe {len(others) + 1}")
    fields = {**_isolator().run(run.task), "jobs": 1} if run.task else run.obstacle or {}
    origin = {"suite": suite.name, "repeat": 0, "command": _COMMAND}
    record = make_record(run.fields, origin, fields)
    # A reference from proofs is not stored: it depends on the rows that a table joins.
    (row,) = table.with_errors([record])
    if "objective_error" in row:
        record["objective_error"] = row["objective_error"]
    return record


def store_records(
    records: Iterable[Record], out: str | os.PathLike[str], name: str, *, keep_others: bool = False
) -> Path:
    """Make these records the table of `out`/results/`name`, and return that folder.

    With `keep_others`, they take the place only of their own cases' rows. Superseded rows stay in
    the record, as a suite's do.
    """
    check_name(name)
    repeats: Counter[str] = Counter()
    rows = []
    for record in map(migrated, records):
        rows.append({**record, "suite": name, "repeat": repeats[record["run"]]})
        repeats[record["run"]] += 1
    with store.locked(Path(out, "results", for_system(name))) as writer:
        cases = set(map(store.setting_of, rows))
        earlier = store.current_records(writer.path) if keep_others else []
        current = [row for row in earlier if store.setting_of(row) not in cases] + rows
        runs = {row["run"]: row["repeat"] + 1 for row in sorted(current, key=itemgetter("repeat"))}
        machines = sorted({row["machine_id"] for row in current if "machine_id" in row})
        writer.append(*rows)
        writer.write_index(store.Index(runs, machines, planned_runs=len(current)))
        table.write_csv(table.to_table(store.current_records(writer.path)), writer.folder)
    return writer.folder


@cache
def _isolator() -> Isolator:
    isolator = Isolator()
    atexit.register(isolator.close)
    return isolator
