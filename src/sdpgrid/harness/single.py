"""Single runs outside a suite file, for the cases of `pytest --benchmark`."""

import atexit
import os
from collections import Counter
from collections.abc import Iterable, Mapping
from functools import cache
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

_COMMAND = "pytest --benchmark"


def measure_once(
    instance: Mapping[str, Any], solver: Mapping[str, Any], **conditions: Any
) -> Record:
    """One isolated run's record, from an [[instances]] table, a [[solvers]] table and the keys
    of a suite, such as time_limit."""
    tables = {"instances": [dict(instance)], "solvers": [dict(solver)]}
    suite = parse_suite({"name": "benchmark", **conditions, **tables})
    subjects, variants = select(suite.instances, Path.cwd()), expand_solvers(suite.solvers)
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


def store_records(records: Iterable[Record], out: str | os.PathLike[str], name: str) -> Path:
    """Make these records the whole of `out`/results/`name`, and return that folder."""
    check_name(name)
    repeats: Counter[str] = Counter()
    numbered = []
    for record in map(migrated, records):
        numbered.append({**record, "suite": name, "repeat": repeats[record["run"]]})
        repeats[record["run"]] += 1
    machines = sorted({record["machine_id"] for record in numbered if "machine_id" in record})
    with store.locked(Path(out, "results", name)) as writer:
        writer.replace(numbered)
        writer.write_index(store.Index(dict(repeats), machines, planned_runs=len(numbered)))
        table.write_csv(table.load_results(writer.folder), writer.folder)
    return writer.folder


@cache
def _isolator() -> Isolator:
    isolator = Isolator()
    atexit.register(isolator.close)
    return isolator
