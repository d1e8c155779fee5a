"""`sdpgrid.benchmark`: a suite made of its arguments, which ends with the leaderboard."""

import os
import re
import shlex
import sys
import tempfile
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
import psutil

from sdpgrid.exceptions import InputError
from sdpgrid.harness import sweep
from sdpgrid.harness.measure import pickled
from sdpgrid.harness.record.rows import plain
from sdpgrid.harness.suite import paths, selection
from sdpgrid.harness.suite.schema import Conditions, InstanceTable, parse_suite, refuse_unknown
from sdpgrid.harness.suite.selection import Subject
from sdpgrid.harness.suite.variants import expand_solvers
from sdpgrid.instances import user_models
from sdpgrid.names import readable
from sdpgrid.solvers.registry import get_solver, solver_names
from sdpgrid.suites import with_report

_TIME_LIMIT = 60.0
_PROOF_TIME_LIMIT = 10.0
_MEMORY_SHARE, _MOST_MIB = 0.5, 8192
_OF_INSTANCES = ("references", "relax")
_OF_THE_CALL = ("name", "jobs", "scheduler", "rerun", "progress")


def benchmark(
    problems: object,
    solvers: str | Iterable[str | Mapping[str, Any]] | None = None,
    out: str | os.PathLike[str] | None = None,
    **conditions: Any,
) -> pd.DataFrame:
    """Time solvers on your problems, print the leaderboard, and return a row for each run.

    A problem is a CVXPY problem, a `Problem`, a file's path or "file.py:build". Give one, a list,
    or a dictionary by name. A solver is a name, or a dictionary like a suite's [[solvers]] table;
    by default every installed one that suits is run. The results and the report go under `out`, or
    else to a new temporary folder. The table's `attrs` has their paths, as "folder" and "report".

    The keywords are a suite's conditions, such as `time_limit` (60 s), `memory_limit`, `tol` and
    `repeats`; `references` and `relax`; `jobs`, `scheduler` and `rerun`, as for `run`; the suite's
    `name`; and `progress=False`, to print nothing.
    """
    return run_benchmark(problems, solvers, out, conditions, "sdpgrid.benchmark(...)")


def run_benchmark(
    problems: object,
    solvers: str | Iterable[str | Mapping[str, Any]] | None,
    out: str | os.PathLike[str] | None,
    keywords: Mapping[str, Any],
    command: str,
) -> pd.DataFrame:
    refuse_unknown(keywords, [*Conditions.model_fields, *_OF_INSTANCES, *_OF_THE_CALL])
    keys = {key: plain(value) for key, value in keywords.items() if value is not None}
    call: dict[str, Any] = {"progress": True}
    call |= {key: keys.pop(key) for key in _OF_THE_CALL if key in keys}
    instances = [{key: keys.pop(key) for key in _OF_INSTANCES if key in keys}]
    tables = {"instances": instances, "solvers": _solver_tables(solvers)}
    suite = parse_suite({**_limits(), **keys, **tables, "name": call.pop("name", "benchmark")})
    variants = expand_solvers(suite.solvers)
    with tempfile.TemporaryDirectory(prefix="sdpgrid-") as scratch:
        subjects = _subjects(problems, suite.instances[0], Path(scratch))
        suite.check_size([len(subjects)])
        if not keywords.get("name"):
            suite.name = _suite_name(subjects)
        out = tempfile.mkdtemp(prefix="sdpgrid-benchmark-") if out is None else out
        table = sweep.carry_out(sweep.Request(suite, subjects, variants, out, command, **call))
    unread = table[table["fingerprint"].isna()].drop_duplicates("instance")
    if table["fingerprint"].isna().all():
        raise InputError("; ".join(dict.fromkeys(unread["message"])))
    table = with_report(table, out)
    if call["progress"]:
        _print_outcome(table)
    return table


def command_for(files: Iterable[str], options: Iterable[str]) -> str:
    """Without the folders of this machine."""
    names = (Path(file).name if os.path.isabs(file) else file for file in files)
    return readable(shlex.join(["sdpgrid", "benchmark", *names, *options]))


def _limits() -> dict[str, Any]:
    """From the machine's size, and not from what is free, so that stored runs stay current."""
    mebibytes = min(_MOST_MIB, int(_MEMORY_SHARE * psutil.virtual_memory().total) >> 20)
    limits = {"time_limit": _TIME_LIMIT, "proof_time_limit": _PROOF_TIME_LIMIT}
    return {**limits, "memory_limit": f"{mebibytes}MiB"}


def _solver_tables(solvers: object) -> list[dict[str, Any]]:
    if solvers is None:
        return [{"name": [name for name in solver_names() if _is_default(name)]}]
    several = isinstance(solvers, Iterable) and not isinstance(solvers, str | Mapping)
    chosen = list(solvers) if several and isinstance(solvers, Iterable) else [solvers]
    if not chosen:
        raise InputError("solvers is empty; leave it out to run every installed one")
    for solver in chosen:
        if not isinstance(solver, str | Mapping):
            raise InputError(
                f"a solver is a name, or a dictionary with its name and options, not {solver!r}; "
                "a Solver of your own must be installed as a plug-in, since runs are isolated"
            )
    return [{"name": solver} if isinstance(solver, str) else plain(solver) for solver in chosen]


def _is_default(name: str) -> bool:
    """A fixed grid only bounds, and `auto` knows which of our discretizations suits a problem."""
    solver = get_solver(name)
    is_special = solver.origin == "sdpgrid" and solver.kind == "discretization"
    return not (is_special or solver.kind == "fixed grid" or solver.missing())


def _subjects(problems: object, table: InstanceTable, scratch: Path) -> list[Subject]:
    subjects: list[Subject] = []
    for number, (name, problem) in enumerate(_named(problems), 1):
        if isinstance(problem, str | os.PathLike):
            found = _of_path(os.fspath(problem), table)
            if name is not None:
                names = [name] if len(found) == 1 else [f"{name}-{s.name}" for s in found]
                found = list(map(_renamed, found, names))
            subjects += found
        else:
            name = name or (f"model{number}" if isinstance(problems, list | tuple) else "model")
            subjects.append(_of_object(problem, name, table, scratch / f"problem-{number}"))
    subjects = selection.named_apart(subjects)
    selection.check_names(table, [subject.name for subject in subjects])
    return list(map(selection.with_user_fields, subjects))


def _named(problems: object) -> list[tuple[str | None, object]]:
    named: list[tuple[str | None, object]] = [(None, problems)]
    if isinstance(problems, Mapping):
        named = [(readable(str(name)) or None, problem) for name, problem in problems.items()]
    elif isinstance(problems, list | tuple):
        named = [(None, problem) for problem in problems]
    if not named:
        raise InputError("there is no problem to benchmark")
    for name, count in Counter(name for name, _ in named if name).items():
        if count > 1:
            raise InputError(f"two problems have the name {name!r}")
    return named


def _of_path(path: str, table: InstanceTable) -> list[Subject]:
    model = user_models.split(path)
    try:
        find = selection.of_model if model else selection.of_pattern
        return list(find(table, path, Path.cwd()))
    except paths.NoMatch:
        raise InputError(f"there is no file {model[0] if model else path}") from None


def _renamed(subject: Subject, name: str) -> Subject:
    return replace(subject, fields={**subject.fields, "instance": name})


def _of_object(model: object, name: str, table: InstanceTable, path: Path) -> Subject:
    try:
        problem = user_models.as_problem(model)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    if problem is None:
        raise InputError(
            f'{name} must be a CVXPY problem, a Problem, a path or "file.py:build", '
            f"not {type(model).__name__}{'; call it first' * callable(model)}"
        )
    return Subject(table, {"instance": name}, pickled.write(problem, path))


def _suite_name(subjects: list[Subject]) -> str:
    """So that one benchmark's report does not replace another's."""
    first = re.sub(r"[^\w.+-]+", "-", subjects[0].name)[:40].strip("-.")
    return f"benchmark-{first}" + f"-and-{len(subjects) - 1}-more" * (len(subjects) > 1)


def _print_outcome(table: pd.DataFrame) -> None:
    from sdpgrid.report.terminal import outcome

    unrun = table[table["fingerprint"].isna() | (table["status"] == "skipped")]
    for message in unrun[unrun["skipped_after"].isna()]["message"].unique():
        print(f"not run: {message}", file=sys.stderr, flush=True)
    print(outcome(table), end="\n\n")
    print(f"Results: {table.attrs['folder']}")
    print(f"Report:  {table.attrs['report']}", flush=True)
