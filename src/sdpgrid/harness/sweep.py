"""Running a suite: plan, resume, measure, store."""

import os
import shlex
import tempfile
import warnings
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from sdpgrid.bundled import bundled_folder
from sdpgrid.exceptions import InputError, SdpgridError, SdpgridWarning
from sdpgrid.harness import models
from sdpgrid.harness.executors import Executor, LocalExecutor
from sdpgrid.harness.measure.processes import usable_cores
from sdpgrid.harness.progress import show_progress
from sdpgrid.harness.record import store, table
from sdpgrid.harness.record.rows import make_record
from sdpgrid.harness.suite import plan
from sdpgrid.harness.suite.ledger import Ledger, Turn, all_turns
from sdpgrid.harness.suite.schema import Suite, find_suite, read_suite
from sdpgrid.harness.suite.selection import Subject, select
from sdpgrid.harness.suite.variants import Variant, expand_solvers
from sdpgrid.harness.task import Record, Task
from sdpgrid.instances.user_models import refuse_while_building
from sdpgrid.names import for_system, readable
from sdpgrid.solvers.methods import load_kernels_for

_FACTS = (*plan.FACTS, "reference", "warnings")


@dataclass(frozen=True)
class Request:
    """A suite with its tables expanded, and how to run it."""

    suite: Suite
    subjects: list[Subject]
    variants: list[Variant]
    out: str | os.PathLike[str]
    command: str
    jobs: int = 1
    scheduler: str | None = None
    only: Sequence[str] = ()
    rerun: bool = False
    retry_failed: bool = False
    progress: bool = False

    @property
    def folder(self) -> Path:
        return _folder(self.suite, self.out)


def run(
    suite: str | os.PathLike[str],
    out: str | os.PathLike[str] = ".",
    *,
    jobs: int = 1,
    scheduler: str | None = None,
    only: str | Iterable[str] = (),
    rerun: bool = False,
    retry_failed: bool = False,
    dry_run: bool = False,
    progress: bool = False,
) -> pd.DataFrame:
    """Run a suite file, or a bundled suite by name, into `out`/results/NAME, and return its table.

    Stored runs are not repeated, unless `rerun` or `retry_failed` says so. `only` holds patterns
    for the solvers, instances or groups to run now. `scheduler` is a Dask scheduler's address.
    With `dry_run`, nothing is run or written, and the table lists what would be.
    """
    path = find_suite(os.fspath(suite))
    parsed = read_suite(path)
    try:
        subjects, variants = select(parsed.instances, path.parent), expand_solvers(parsed.solvers)
        counts = Counter(id(subject.table) for subject in subjects)
        parsed.check_size([counts[id(table)] for table in parsed.instances])
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None
    request = Request(
        *(parsed, subjects, variants, out, _command(path, jobs, scheduler), jobs, scheduler),
        only=list(map(readable, [only] if isinstance(only, str) else only)),
        rerun=rerun,
        retry_failed=retry_failed,
        progress=progress,
    )
    return carry_out(request, dry_run=dry_run)


def carry_out(request: Request, *, dry_run: bool = False) -> pd.DataFrame:
    refuse_while_building()
    with (
        closing(_executor(request.jobs, request.scheduler)) as executor,
        tempfile.TemporaryDirectory(prefix="sdpgrid-") as scratch,
    ):
        if dry_run:
            return _dry_run(request, executor, Path(scratch))
        with store.locked(request.folder) as writer:
            _perform(request, executor, writer, Path(scratch))
            results = table.load_results(request.folder)
            table.write_csv(results, request.folder)
            return results


def prune(suite: str | os.PathLike[str], out: str | os.PathLike[str] = ".") -> tuple[int, int]:
    """Keep in the record only the rows that the table shows. Returns (kept, dropped).

    The other lines move to a file beside it.
    """
    folder = _folder(read_suite(find_suite(os.fspath(suite))), out)
    if not (folder / store.RECORD).is_file():
        raise InputError(f"there are no results at {folder}")
    with store.locked(folder) as writer:
        counts = writer.prune()
        _write_table(writer)
    return counts


def _folder(suite: Suite, out: str | os.PathLike[str]) -> Path:
    return Path(for_system(os.fspath(out)), "results", for_system(suite.name))


def _write_table(writer: store.Store) -> None:
    table.write_csv(table.to_table(store.current_records(writer.path)), writer.folder)


def _executor(jobs: int, scheduler: str | None) -> Executor:
    if type(jobs) is not int or jobs < 1:
        raise InputError(f"jobs must be a whole number from 1 up, not {jobs!r}")
    if scheduler is None:
        return LocalExecutor(jobs)
    if jobs != 1:
        raise InputError("give jobs or a scheduler, not both: a cluster runs one job a thread")
    from sdpgrid.harness.cluster import ClusterExecutor

    return ClusterExecutor(scheduler)


def _plan(
    request: Request, executor: Executor, scratch: Path
) -> tuple[list[plan.Run], store.Index]:
    known = (store.read_index(request.folder) or store.Index()).problems
    recipes = {id(s): s.recipe() for s in request.subjects if s.source and not s.source.function}
    sources = {recipes[id(s)]: s.source for s in request.subjects if s.source and id(s) in recipes}
    problems = {r: known[r] for r in sources if all(f in known.get(r, ()) for f in plan.FACTS)}
    tasks = {recipe: Task(source) for recipe, source in sources.items() if recipe not in problems}
    facts = dict(problems)
    with show_progress("reading", len(tasks), request.progress) as advance:
        for recipe, found in executor.carry_out(tasks, tasks.__getitem__):
            facts[recipe] = found
            if "fingerprint" in found:
                problems[recipe] = {name: found[name] for name in _FACTS if found[name] != []}
            advance("", True)
    subjects = [
        plan.with_facts(s, facts[recipes[id(s)]]) if id(s) in recipes else s
        for s in request.subjects
    ]
    subjects = models.built(subjects, request.suite, scratch, request.jobs, request.progress)
    solvers = executor.describe_solvers(sorted({variant.name for variant in request.variants}))
    runs = plan.make_runs(request.suite, subjects, request.variants, solvers)
    repeats = {run.id: run.repeats for run in runs}
    planned = sum(repeats.values())
    return runs, store.Index(repeats, executor.machines(), executor.is_cluster, problems, planned)


def _perform(request: Request, executor: Executor, writer: store.Store, scratch: Path) -> None:
    records = writer.read()
    runs, index = _plan(request, executor, scratch)
    ledger = Ledger(runs, index, records)
    turns = ledger.schedule(plan.choose(runs, request.only), request.rerun, request.retry_failed)
    _warn_if_crowded(executor, turns)
    # A first compilation happens here, where the user sees it and only one process does it.
    for run, _ in turns:
        if run.task and not executor.is_cluster:
            load_kernels_for(run.fields["solver"], run.fields["n"])
    writer.append(*ledger.renamed)
    writer.write_index(index)
    if turns:  # Should this process be killed, no table of superseded rows stays behind.
        _write_table(writer)
    # Rows that need no run come first, so that they are no part of the time estimate.
    turns.sort(key=lambda turn: turn[0].task is not None)
    try:
        with show_progress(request.suite.name, len(turns), request.progress) as advance:
            for (run, repeat), fields in executor.carry_out(turns, ledger.start):
                origin: Record = {
                    "suite": request.suite.name,
                    "repeat": repeat,
                    "command": request.command,
                }
                # In the row too, for a record that is passed on without its index.
                origin["planned_runs"] = index.planned_runs
                record = make_record(run.fields, origin, fields)
                if ledger.enter((run, repeat), record):
                    writer.append(record)
                name = f"{record['label']} on {record['instance']}: {record['status']}"
                advance(name, "started" in record)
    except BaseException:
        with suppress(SdpgridError):
            _write_table(writer)
        raise


def _dry_run(request: Request, executor: Executor, scratch: Path) -> pd.DataFrame:
    path = request.folder / store.RECORD
    records = store.read_records(path) if path.is_file() else []
    runs, index = _plan(request, executor, scratch)
    ledger, chosen = Ledger(runs, index, records), plan.choose(runs, request.only)
    due = set(ledger.schedule(chosen, request.rerun, request.retry_failed))
    columns = ("instance", "group", "n", "m", "solver", "label", "h", "tol", "time_limit")
    rows = []
    for run, repeat in all_turns(chosen):
        row: Record = {"action": "stored", "worst_seconds": 0.0, "message": ""}
        if (run, repeat) in due:
            started = ledger.start((run, repeat))
            if isinstance(started, Task):
                row |= {"action": "run", "worst_seconds": started.limits.kill_after}
            else:
                row |= {"action": "skip", "message": started["message"]}
        rows.append({**{name: run.fields.get(name) for name in columns}, "repeat": repeat, **row})
    listing = pd.DataFrame(rows, columns=[*columns, "repeat", "action", "worst_seconds", "message"])
    # No slot is idle while a run waits, so the last run starts once the others' share is done.
    seconds, slots = listing["worst_seconds"], executor.slots()
    longest = max(seconds, default=0.0)
    worst = float((seconds.sum() - longest) / slots + longest)
    listing.attrs.update(suite=request.suite.name, worst_seconds=worst, jobs=slots)
    return listing


def _warn_if_crowded(executor: Executor, turns: Sequence[Turn]) -> None:
    threads = max((run.task.limits.threads for run, _ in turns if run.task), default=0)
    cores = usable_cores()
    if not executor.is_cluster and executor.slots() * threads > cores:
        message = (
            f"{executor.slots()} job(s) of {threads} thread(s) share {cores} core(s), "
            "so times will come out too long"
        )
        warnings.warn(message, SdpgridWarning, stacklevel=4)


def _command(path: Path, jobs: int, scheduler: str | None) -> str:
    """What reproduces the runs, without a path or an address of this machine."""
    if path.parent == bundled_folder("bench"):
        name = path.stem
    elif path.is_relative_to(here := Path.cwd().resolve()) and here != here.parent:
        name = path.relative_to(here).as_posix()
    else:
        name = path.name
    where = ["--scheduler", "ADDRESS"] if scheduler else ["--jobs", str(jobs)] * (jobs > 1)
    return shlex.join(["sdpgrid", "run", readable(name), *where])
