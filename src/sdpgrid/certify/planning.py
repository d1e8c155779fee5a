"""The plans of the verifier's sparse factorisations, made on a spare thread while a method works.

A plan needs only the pattern of F(x), which no x changes.
"""

from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Self

from sdpgrid.linalg import kernels
from sdpgrid.linalg.analyses import Analyses
from sdpgrid.linalg.arrays import Matrix
from sdpgrid.linalg.blas import thread_count
from sdpgrid.linalg.cholesky import SparseCholesky
from sdpgrid.linalg.spectrum import DENSE_CHOLESKY_ORDER, plan_for
from sdpgrid.linalg.threads import elsewhere
from sdpgrid.linalg.workspace import Workspace
from sdpgrid.model.blocks import Block, SparseBlock


class Plans:
    def __init__(self, blocks: Sequence[Block], analyses: Analyses) -> None:
        self._blocks, self._analyses = blocks, analyses
        self._coming: dict[int, Future[SparseCholesky | None]] = {}
        self._pool: ThreadPoolExecutor | None = None
        self._preparing: Future[None] | None = None
        self.workspace: Workspace | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        pool, self._pool, self._coming = self._pool, None, {}
        if pool:
            pool.shutdown(cancel_futures=True)

    def begin(self) -> None:
        """Within the context, which the thread does not outlive. Does nothing on one thread."""
        large = [
            index
            for index, block in enumerate(self._blocks)
            if isinstance(block, SparseBlock) and block.order > DENSE_CHOLESKY_ORDER
        ]
        if large:
            kernels.load()  # Only this thread can stop its own clock.
        if large and thread_count() > 1 and not self._pool:
            self._pool = ThreadPoolExecutor(1, initializer=elsewhere(lambda: None))
            self._coming = {index: self._pool.submit(self._make, index) for index in large}

    @contextmanager
    def with_workspace(self) -> Iterator[None]:
        """Within it, the spare thread goes on to prepare the memory of the `first_shared`."""
        self.workspace = workspace = Workspace()

        def prepare() -> None:
            if shared := self.first_shared():
                workspace.prepare(shared[1].numbers)

        self._preparing = self._pool.submit(prepare) if self._pool else None
        try:
            yield
        finally:
            workspace.release()

    @property
    def have_begun(self) -> bool:
        return self._pool is not None

    def are_coming(self) -> bool:
        """Whether the spare thread is still at work."""
        return not all(task.done() for task in (*self._coming.values(), self._preparing) if task)

    def first_shared(self) -> tuple[int, SparseCholesky] | None:
        """Of the plans that were begun, one that threads would share, with its block's index."""
        plans = ((index, coming.result()) for index, coming in self._coming.items())
        return next(((k, plan) for k, plan in plans if plan and plan.is_worth_sharing), None)

    def of(self, index: int, matrix: Matrix) -> SparseCholesky | None:
        """For a value of that block. It is made once, and waited for if it is coming."""
        if index in self._coming:
            return self._coming[index].result()
        return self._make(index, matrix)

    def _make(self, index: int, matrix: Matrix = None) -> SparseCholesky | None:
        matrix = self._blocks[index].matrix(0) if matrix is None else matrix
        return self._analyses.of(("plan", index), matrix, plan_for)
