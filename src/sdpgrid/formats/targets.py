"""What each format can hold, and how a problem that has more is fitted to it."""

from collections.abc import Callable
from typing import IO, NamedTuple

import numpy as np

from sdpgrid.cones.base import FEATURES, HERMITIAN, PSD, QUADRATIC, ROTATED, SECOND_ORDER
from sdpgrid.exceptions import InputError
from sdpgrid.formats import limits
from sdpgrid.formats.cbf.writer import write_cbf
from sdpgrid.formats.npz import write_npz
from sdpgrid.formats.sdpa.reader import SPARSE
from sdpgrid.formats.sdpa.writer import write_sdpa
from sdpgrid.formats.sedumi.writer import write_sedumi
from sdpgrid.formats.table import warn
from sdpgrid.model.problem import Problem
from sdpgrid.transforms.routes import Route, obstacle

SEDUMI, CBF, NPZ = "sedumi", "cbf", "npz"


class Target(NamedTuple):
    """A format that is written."""

    title: str
    suffixes: tuple[str, ...]
    writer: Callable[[Problem, IO[bytes]], None]
    features: frozenset[str]
    has_sense: bool
    """And a constant."""

    def route(self, problem: Problem) -> Route:
        """To the problem that the file would hold."""
        if words := obstacle(problem.features, self.features):
            raise InputError(f"{self.title} cannot hold {words}; write .cbf or .npz instead")
        if SECOND_ORDER not in self.features:
            limits.check(limits.ENTRIES, _arrow_entries(problem))
        return Route(problem, self.features)

    def write(self, problem: Problem, stream: IO[bytes]) -> None:
        """Warns of whatever the file does not hold as it is."""
        route = self.route(problem)
        self.writer(route.problem, stream)
        if route.name:
            added = "; a last variable is added" * (route.problem.m > problem.m)
            warn(f"{self.title} cannot hold the problem as it is, so it has: {route.name}{added}")
        if not self.has_sense and (problem.sense != "min" or problem.constant):
            sign = "plus" if problem.statement.sign > 0 else "minus"
            warn(
                f"{self.title} has no sense and no constant, so the file holds (P); "
                f"the problem's own value is {problem.constant!r} {sign} that of (P)"
            )


TARGETS = {
    SPARSE: Target("SDPA", (".dat-s", ".sdpa"), write_sdpa, frozenset({PSD}), has_sense=False),
    SEDUMI: Target(
        "SeDuMi",
        (".mat",),
        write_sedumi,
        frozenset({PSD, HERMITIAN, SECOND_ORDER, ROTATED}),
        has_sense=False,
    ),
    CBF: Target("CBF", (".cbf",), write_cbf, FEATURES - {HERMITIAN, QUADRATIC}, has_sense=True),
    NPZ: Target(".npz", (".npz",), write_npz, FEATURES, has_sense=True),
}


def _arrow_entries(problem: Problem) -> float:
    """An arrow repeats one row of its cone all along its diagonal."""
    counts, total = np.diff(problem.H.indptr) + 1.0, 0.0
    for cones, rows in problem.cones.second_order():
        total += counts[rows][cones.starts + (cones.kind == ROTATED)] @ cones.orders
    return total
