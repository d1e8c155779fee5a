"""What a run has worked out from sparsity patterns alone, which a re-solve need not do again."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeVar

import numpy as np

from sdpgrid.linalg.arrays import Indices, Matrix

Result = TypeVar("Result")
KEPT_ENTRIES = 1 << 20
"""An answer keeps its analyses alive, so a quick one is kept only for data up to this size."""


class Analyses:
    """Neither a result nor the pattern that it was made for may be changed afterwards."""

    def __init__(self, earlier: "Analyses | None" = None) -> None:
        self._found: dict[Hashable, tuple[Sequence[Indices], Any]] = {}
        if earlier is not None:
            self._found.update(earlier._found)

    def of(self, name: Hashable, matrix: Matrix, analyse: Callable[[Matrix], Result]) -> Result:
        """`of_pattern` for a dense or CSR array."""
        if isinstance(matrix, np.ndarray):
            return analyse(matrix)
        return self.of_pattern(name, (matrix.indptr, matrix.indices), lambda: analyse(matrix))

    def of_pattern(
        self, name: Hashable, pattern: Sequence[Indices], analyse: Callable[[], Result]
    ) -> Result:
        """The last result of this name if that was for the same indices, and else a new one."""
        known = self._found.get(name)
        if known is None or not all(map(np.array_equal, pattern, known[0])):
            known = self._found[name] = pattern, analyse()
        result: Result = known[1]
        return result

    def forget(self, name: Hashable) -> None:
        del self._found[name]
