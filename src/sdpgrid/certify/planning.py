"""The plans of the verifier's sparse factorisations, made on a spare thread while a method works.

A plan needs only the pattern of F(x), which no x changes.
"""

from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager

from sdpgrid.linalg import kernels
from sdpgrid.linalg.cholesky import SparseCholesky
from sdpgrid.linalg.spectrum import DENSE_CHOLESKY_ORDER, plan_for
from sdpgrid.linalg.threads import elsewhere, thread_count
from sdpgrid.model.blocks import Block, SparseBlock


class Plans:
    def __init__(self, blocks: Sequence[Block]) -> None:
        self._blocks = blocks
        self._coming: dict[int, Future[SparseCholesky | None]] = {}

    @contextmanager
    def made_ahead(self) -> Iterator[None]:
        """Does nothing on one thread. The plans and their thread do not outlive the context."""
        large = {
            index: block
            for index, block in enumerate(self._blocks)
            if isinstance(block, SparseBlock) and block.order > DENSE_CHOLESKY_ORDER
        }
        if large:
            kernels.load()  # Only this thread can stop its own clock.
        if not large or thread_count() == 1:
            yield
            return
        pool = ThreadPoolExecutor(1, initializer=elsewhere(lambda: None))
        try:
            self._coming = {index: pool.submit(_plan, block) for index, block in large.items()}
            yield
        finally:
            self._coming = {}
            pool.shutdown(cancel_futures=True)

    def of(self, index: int) -> SparseCholesky | None:
        """Waits for that block's, if one is coming."""
        return self._coming[index].result() if index in self._coming else None


def _plan(block: SparseBlock) -> SparseCholesky | None:
    return plan_for(block.matrix(0))
