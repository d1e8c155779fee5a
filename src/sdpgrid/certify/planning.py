"""The plans of the verifier's sparse factorisations, made on a spare thread while a method works.

A plan needs only the pattern of F(x), which no x changes.
"""

from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager

from sdpgrid.linalg import kernels
from sdpgrid.linalg.analyses import Analyses
from sdpgrid.linalg.arrays import Matrix
from sdpgrid.linalg.blas import thread_count
from sdpgrid.linalg.cholesky import SparseCholesky
from sdpgrid.linalg.spectrum import DENSE_CHOLESKY_ORDER, plan_for
from sdpgrid.linalg.threads import elsewhere
from sdpgrid.model.blocks import Block, SparseBlock


class Plans:
    def __init__(self, blocks: Sequence[Block], analyses: Analyses) -> None:
        self._blocks, self._analyses = blocks, analyses
        self._coming: dict[int, Future[SparseCholesky | None]] = {}

    @contextmanager
    def made_ahead(self) -> Iterator[None]:
        """Does nothing on one thread. The thread does not outlive the context."""
        large = [
            index
            for index, block in enumerate(self._blocks)
            if isinstance(block, SparseBlock) and block.order > DENSE_CHOLESKY_ORDER
        ]
        if large:
            kernels.load()  # Only this thread can stop its own clock.
        if not large or thread_count() == 1:
            yield
            return
        pool = ThreadPoolExecutor(1, initializer=elsewhere(lambda: None))
        try:
            self._coming = {index: pool.submit(self._make, index) for index in large}
            yield
        finally:
            self._coming = {}
            pool.shutdown(cancel_futures=True)

    def of(self, index: int, matrix: Matrix) -> SparseCholesky | None:
        """For a value of that block. It is made once, and waited for if it is coming."""
        if index in self._coming:
            return self._coming[index].result()
        return self._make(index, matrix)

    def _make(self, index: int, matrix: Matrix = None) -> SparseCholesky | None:
        matrix = self._blocks[index].matrix(0) if matrix is None else matrix
        return self._analyses.of(("plan", index), matrix, plan_for)
