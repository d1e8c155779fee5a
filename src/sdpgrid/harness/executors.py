"""Where tasks are carried out. The one on this machine; `cluster` has the other."""

import threading
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from typing import TypeVar

from sdpgrid.harness.measure.control import recent_control_ms
from sdpgrid.harness.measure.isolation import Isolator
from sdpgrid.harness.measure.machine import machine_id
from sdpgrid.harness.suite.variants import describe_solvers
from sdpgrid.harness.task import Record, Task

_Item = TypeVar("_Item")


class Executor(ABC):
    """Somewhere to run tasks, each in its own process and several at once."""

    is_cluster = False

    @abstractmethod
    def slots(self) -> int:
        """How many tasks can run at once, just now."""

    @abstractmethod
    def machines(self) -> list[str]:
        """The identities of the machines that will run them."""

    @abstractmethod
    def describe_solvers(self, names: list[str]) -> dict[str, Record]: ...

    @abstractmethod
    def submit(self, task: Task) -> Future[Record]: ...

    @abstractmethod
    def close(self) -> None:
        """End whatever still runs."""

    def carry_out(
        self, items: Iterable[_Item], start: Callable[[_Item], Task | Record]
    ) -> Iterator[tuple[_Item, Record]]:
        """Each item with its fields, as it finishes.

        `start` gives an item's task, or its fields if it needs none. It is called only when a slot
        is free, so it knows of everything that has finished.
        """
        waiting = deque(items)
        running: dict[Future[Record], _Item] = {}
        while waiting or running:
            # Asked even when nothing waits, since that is how a cluster notices a loss.
            if len(running) < self.slots() and waiting:
                item = waiting.popleft()
                started = start(item)
                if isinstance(started, Task):
                    running[self.submit(started)] = item
                else:
                    yield item, started
                continue
            # The timeout lets Ctrl-C through on Windows, and new workers be noticed.
            done = wait(running, timeout=1, return_when=FIRST_COMPLETED).done
            for future in sorted(done, key=lambda future: future.exception() is not None):
                yield running.pop(future), future.result()


class LocalExecutor(Executor):
    """This machine, with a thread to wait on each running task."""

    def __init__(self, jobs: int) -> None:
        self._jobs = jobs
        self._isolator = Isolator()
        self._threads = ThreadPoolExecutor(jobs)
        self._closing = threading.Event()

    def slots(self) -> int:
        return self._jobs

    def machines(self) -> list[str]:
        return [machine_id()]

    def describe_solvers(self, names: list[str]) -> dict[str, Record]:
        return describe_solvers(names)

    def submit(self, task: Task) -> Future[Record]:
        return self._threads.submit(self._run, task)

    def close(self) -> None:
        self._closing.set()
        self._threads.shutdown(cancel_futures=True)
        self._isolator.close()

    def _run(self, task: Task) -> Record:
        return {**run_task(self._isolator, task, self._closing.is_set), "jobs": self._jobs}


def run_task(isolator: Isolator, task: Task, abandoned: Callable[[], bool]) -> Record:
    """The control follows the run in its slot, so it takes no core from another."""
    fields = isolator.run(task, abandoned)
    return fields | {"control_ms": recent_control_ms()} if "solve_seconds" in fields else fields
