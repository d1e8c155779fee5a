"""What a run has worked out from sparsity patterns alone, which a re-solve need not do again."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import numpy as np

from sdpgrid.linalg.arrays import Indices, Matrix

Result = TypeVar("Result")


class Analyses:
    def __init__(self, earlier: "Analyses | None" = None) -> None:
        self._found: dict[Hashable, tuple[Indices, Indices, Any]] = {}
        if earlier is not None:
            self._found.update(earlier._found)

    def of(self, name: Hashable, matrix: Matrix, analyse: Callable[[Matrix], Result]) -> Result:
        """The last result of this name if that was for the same pattern, and else a new one.

        Neither the result nor a CSR array's pattern may be changed afterwards.
        """
        if isinstance(matrix, np.ndarray):
            return analyse(matrix)
        pattern, known = (matrix.indptr, matrix.indices), self._found.get(name)
        if known is None or not all(map(np.array_equal, pattern, known)):
            known = self._found[name] = *pattern, analyse(matrix)
        result: Result = known[2]
        return result
