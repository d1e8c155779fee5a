"""Users' models, built once on this machine so that every run gets the same data as a file.

No key could tell what a function imports or reads, so it is called each time that a suite is run,
and the fingerprint of what it returns decides which stored rows still hold.
"""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from sdpgrid.harness.executors import LocalExecutor
from sdpgrid.harness.progress import show_progress
from sdpgrid.harness.suite.plan import with_facts
from sdpgrid.harness.suite.schema import Conditions
from sdpgrid.harness.suite.selection import Subject
from sdpgrid.harness.task import Limits, Source, Task
from sdpgrid.names import readable


def built(
    subjects: Sequence[Subject], suite: Conditions, folder: Path, jobs: int, progress: bool
) -> list[Subject]:
    """Each model with its facts and its problem, which lies in `folder`; or with its error."""
    tasks = {
        number: _task(subject.source, suite.under(subject.table), folder / f"model-{number}")
        for number, subject in enumerate(subjects)
        if subject.source and subject.source.function
    }
    result = list(subjects)
    if not tasks:
        return result
    with (
        closing(LocalExecutor(jobs)) as executor,
        show_progress("building", len(tasks), progress) as advance,
    ):
        for number, facts in executor.carry_out(tasks, tasks.__getitem__):
            subject, task = subjects[number], tasks[number]
            source = Source(path=task.target, sha256=facts.get("sha256"), is_pickle=True)
            # A process that was killed or crashed could not say whose code it ran.
            file = readable(Path(task.source.path or "").name)
            if "message" in facts and file not in facts["message"]:
                facts["message"] = f"{file}: {facts['message']}"
            result[number] = replace(with_facts(subject, facts), source=source)
            advance(subject.name, True)
    return result


def _task(source: Source, conditions: Conditions, target: Path) -> Task:
    """Under the widest limits that the model's table sweeps."""
    memory = None if None in conditions.memory_limit else max(filter(None, conditions.memory_limit))
    limits = Limits(max(conditions.time_limit), memory, fork=conditions.fork)
    return Task(source, limits=limits, target=str(target))
