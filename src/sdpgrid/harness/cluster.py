"""The same isolated runs on the workers of a Dask cluster, with no shared file system."""

import pickle
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from sdpgrid.exceptions import InputError, SdpgridError, SdpgridWarning
from sdpgrid.harness.executors import Executor
from sdpgrid.harness.measure.isolation import Isolator
from sdpgrid.harness.measure.machine import machine_id
from sdpgrid.harness.suite.variants import describe_solvers
from sdpgrid.harness.task import Record, Task

try:
    import distributed
except ImportError:
    raise InputError("a scheduler needs Dask: pip install 'dask[distributed]'") from None

_CONNECT_SECONDS = 15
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
        self._threads: dict[str, int] = {}
        self._counted = -_CENSUS_SECONDS
        # Dask cancels a task once nobody holds its future.
        self._held: set[Any] = set()
        self._warned = False

    def slots(self) -> int:
        if time.monotonic() - self._counted >= _CENSUS_SECONDS:
            with _cluster_errors():
                self._threads = self._client.nthreads()
            self._counted = time.monotonic()
            if not self._threads and not self._warned:
                self._warned = True
                message = "the cluster has no workers; waiting for one"
                warnings.warn(message, SdpgridWarning, stacklevel=2)
        return max(1, sum(self._threads.values()))

    def machines(self) -> list[str]:
        with _cluster_errors():
            return sorted(set(self._client.run(machine_id, on_error="ignore").values()))

    def describe_solvers(self, names: list[str]) -> dict[str, Record]:
        self.slots()
        with _cluster_errors():
            described: dict[str, Record] = self._submit(partial(describe_solvers, names)).result()
        return described

    def submit(self, task: Task) -> Future[Record]:
        if task.source.path is not None:
            with suppress(OSError):  # The worker then reports that the file has gone.
                content = Path(task.source.path).read_bytes()
                task = replace(task, source=replace(task.source, content=content))
        outcome: Future[Record] = Future()
        with _cluster_errors():
            remote = self._submit(partial(_run_on_worker, pickle.dumps(task)))
        self._held.add(remote)
        remote.add_done_callback(partial(self._deliver, outcome))
        return outcome

    def close(self) -> None:
        with suppress(OSError):
            self._client.close(timeout=5)

    def _submit(self, call: Callable[[], object]) -> Any:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(call, pure=False)

    def _deliver(self, outcome: Future[Record], remote: Any) -> None:
        try:
            with _cluster_errors():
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
        beside = sum(count for worker, count in self._threads.items() if _host(worker) == host)
        return {**fields, "jobs": max(1, beside), "cluster": True}


@contextmanager
def _cluster_errors() -> Iterator[None]:
    try:
        yield
    except (Exception, CancelledError) as error:
        raise SdpgridError(
            f"the cluster failed ({type(error).__name__}: {error}); the scheduler and every "
            "worker need this sdpgrid. The stored runs are safe, and the same command will resume"
        ) from error


def _host(address: str) -> str:
    return address.rpartition(":")[0]


def _run_on_worker(pickled: bytes) -> tuple[str, Record]:
    worker: Any = distributed.get_worker()
    key = worker.get_current_task()

    def abandoned() -> bool:
        """Dask cannot stop a thread, but marks its task when the client has gone."""
        state = worker.state.tasks.get(key)
        return state is None or state.state == "cancelled"

    try:
        return _host(worker.address), _isolator.run(pickle.loads(pickled), abandoned)
    finally:
        timer = threading.Timer(_IDLE_SECONDS, _isolator.close_if_unused, [_IDLE_SECONDS])
        timer.daemon = True
        timer.start()
