"""The same isolated runs on the workers of a Dask cluster, with no shared file system."""

import logging
import math
import pickle
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from sdpgrid.exceptions import InputError, SdpgridError, SdpgridWarning
from sdpgrid.harness.executors import Executor, run_task
from sdpgrid.harness.measure.isolation import Isolator
from sdpgrid.harness.measure.judging_code import judging_hashes
from sdpgrid.harness.measure.machine import machine_id
from sdpgrid.harness.suite.variants import describe_solvers
from sdpgrid.harness.task import Record, Task
from sdpgrid.names import for_system

try:
    import distributed
    from distributed.comm.core import CommClosedError
except ImportError:
    raise InputError("a scheduler needs Dask: pip install 'dask[distributed]'") from None

_Item = TypeVar("_Item")
_CLIENT_LOG = logging.getLogger("distributed.client")
_CONNECT_SECONDS = 15
# A frozen scheduler, or a cut network, closes no connection.
_SILENCE_SECONDS = 120
# Counting the workers is a call to the scheduler, so a count is kept this long.
_CENSUS_SECONDS = 1.0
# A worker outlives the harness, so its supervisors end by themselves when no run follows.
_IDLE_SECONDS = 5.0
_isolator = Isolator()


class ClusterExecutor(Executor):
    """Each thread of a worker is one slot. Dask itself sends a lost worker's runs to another."""

    is_cluster = True

    def __init__(self, address: str) -> None:
        try:
            self._client: Any = distributed.Client(  # type: ignore[no-untyped-call]
                address, timeout=_CONNECT_SECONDS, set_as_default=False
            )
        except (OSError, ValueError) as error:
            raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
        self._address = address
        self._threads: dict[str, int] | None = None
        self._counted = -math.inf
        self._judges: Record = {}
        # Dask cancels a task once nobody holds its future.
        self._held: set[Any] = set()
        _CLIENT_LOG.addFilter(self._is_connected)

    def slots(self) -> int:
        if time.monotonic() - self._counted >= _CENSUS_SECONDS:
            self._count_workers()
        return max(1, sum((self._threads or {}).values()))

    def machines(self) -> list[str]:
        with self._errors():
            return sorted(set(self._client.run(machine_id, on_error="ignore").values()))

    def describe_solvers(self, names: list[str]) -> dict[str, Record]:
        self.slots()
        with self._errors():
            remote = self._submit(partial(describe_solvers, names))
            while not remote.done():
                self.slots()
                time.sleep(0.02)
            described: dict[str, Record] = remote.result()
        self._judges = next((found for found in described.values() if "version" in found), {})
        return described

    def submit(self, task: Task) -> Future[Record]:
        if task.source.path is not None:
            with suppress(OSError):  # The worker then reports that the file has gone.
                content = Path(task.source.path).read_bytes()
                task = replace(task, source=replace(task.source, content=content))
        outcome: Future[Record] = Future()
        with self._errors():
            remote = self._submit(partial(_run_on_worker, pickle.dumps(task), self._judges))
        self._held.add(remote)
        remote.add_done_callback(partial(self._deliver, outcome))
        return outcome

    def carry_out(
        self, items: Iterable[_Item], start: Callable[[_Item], Task | Record]
    ) -> Iterator[tuple[_Item, Record]]:
        yield from super().carry_out(items, start)
        # A worker may have gone in the last second. The scheduler is now free to.
        with suppress(SdpgridError):
            self._count_workers()

    def close(self) -> None:
        with suppress(OSError):
            self._client.close(timeout=5)
        _CLIENT_LOG.removeFilter(self._is_connected)

    def _is_connected(self, _entry: object = None) -> bool:
        """Also a filter of Dask's log, which has only tracebacks to add to a loss."""
        stream = self._client.scheduler_comm
        return self._client.status == "running" and bool(stream) and not stream.comm.closed()

    def _count_workers(self) -> None:
        if not self._is_connected():
            raise self._lost()
        with self._errors():
            threads = self._client.nthreads(callback_timeout=_SILENCE_SECONDS)
        before, self._threads, self._counted = self._threads, threads, time.monotonic()
        if gone := sorted((before or {}).keys() - threads.keys()):
            message = (
                f"the cluster lost {len(gone)} worker(s), such as {gone[0]}, and has "
                f"{len(threads)} left; a run that was under way there starts again on another"
            )
            warnings.warn(message, SdpgridWarning, stacklevel=2)
        if not threads and before != {}:
            message = "the cluster has no workers; waiting for one"
            warnings.warn(message, SdpgridWarning, stacklevel=2)

    def _lost(self) -> SdpgridError:
        return SdpgridError(
            f"lost the connection to the Dask scheduler at {self._address}; the stored runs are "
            "safe, and the same command will resume once a scheduler answers"
        )

    @contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except SdpgridError:
            raise
        except (Exception, CancelledError) as error:
            # The client may have found a new scheduler at the same address by now.
            was_cut = getattr(error, "reason", None) == "scheduler-connection-lost"
            is_silent = isinstance(error, CommClosedError | TimeoutError)
            if was_cut or is_silent or not self._is_connected():
                raise self._lost() from error
            advice = "; the scheduler and every worker need this sdpgrid"
            raise SdpgridError(
                f"the cluster failed ({type(error).__name__}: {error})"
                f"{advice * (not isinstance(error, OSError | CancelledError))}. "
                "The stored runs are safe, and the same command will resume"
            ) from error

    def _submit(self, call: Callable[[], object]) -> Any:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(call, pure=False)

    def _deliver(self, outcome: Future[Record], remote: Any) -> None:
        try:
            with self._errors():
                outcome.set_result(self._fields(remote))
        except SdpgridError as error:
            outcome.set_exception(error)
        finally:
            self._held.discard(remote)

    def _fields(self, remote: Any) -> Record:
        try:
            host, fields = remote.result()
        except distributed.KilledWorker:
            message = "each worker that took this run was lost; it will be tried again next time"
            return {"status": "skipped", "message": message}
        threads = self._threads or {}
        beside = sum(count for worker, count in threads.items() if _host(worker) == host)
        return {**fields, "jobs": max(1, beside), "cluster": True}


def _host(address: str) -> str:
    return address.rpartition(":")[0]


def _run_on_worker(pickled: bytes, judges: Record) -> tuple[str, Record]:
    worker: Any = distributed.get_worker()
    key, task = worker.get_current_task(), pickle.loads(pickled)
    if judges and any(judges.get(name) != code for name, code in judging_hashes().items()):
        message = "the run was sent to a worker with another sdpgrid than the suite started with"
        return _host(worker.address), {"status": "skipped", "message": message}
    if task.source.path is not None:
        task = replace(task, source=replace(task.source, path=for_system(task.source.path)))

    def abandoned() -> bool:
        """Dask cannot stop a thread, but marks its task when the client has gone."""
        state = worker.state.tasks.get(key)
        return state is None or state.state == "cancelled"

    try:
        return _host(worker.address), run_task(_isolator, task, abandoned)
    finally:
        timer = threading.Timer(_IDLE_SECONDS, _isolator.close_if_unused, [_IDLE_SECONDS])
        timer.daemon = True
        timer.start()
