"""The verifier's verdict."""

from collections.abc import Iterator
from dataclasses import dataclass

# Solvers measure their tolerances in different norms, so all get this factor.
SLACK = 10.0
RESOLUTION = 0.01 / SLACK
"""Eigenvalues of large sparse matrices are resolved to this share of what is allowed."""
_UNKNOWN = (float("nan"),) * 6


@dataclass(frozen=True)
class Errors:
    """The verdict. Indexing and iteration give the six DIMACS errors; with
    d = 1 + |c'x| + |tr F0 Z| they are

        e1 = |(tr Fi Z - ci)_i|_2 / (1 + |c|_inf)    e2 = max(0, -lambda_min(Z)) / (1 + |c|_inf)
        e3 = |Ax + a|_2 / (1 + |a|_inf)              e4 = max(0, -lambda_min(F(x))) / (1 + max|F0|)
        e5 = (c'x + tr F0 Z) / d                     e6 = tr F(x) Z / d

    Inequalities count as a diagonal block of F, and u as that block of Z. A second-order cone
    counts as its arrow block, and an exponential or power cone by its distance. The six are NaN for
    a ray, and where the solution has no point.
    """

    verified: bool
    reason: str = ""
    """Why the answer is not verified."""
    dimacs: tuple[float, ...] = _UNKNOWN
    max_error: float = float("nan")
    """The largest magnitude among the six; for a ray, its own error."""
    scaled_error: float = float("nan")
    """The largest error in the standard form, which no change of units can make small."""
    certified: bool = True
    """False if an eigenvalue of F(x) is an estimate, its matrix being too large to factor."""

    def __iter__(self) -> Iterator[float]:
        return iter(self.dimacs)

    def __getitem__(self, index: int) -> float:
        return self.dimacs[index]

    def __len__(self) -> int:
        return len(self.dimacs)
