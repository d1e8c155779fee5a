"""What a problem is made of, and which duality theorem covers it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sdpgrid.cones.base import PSD
from sdpgrid.diagnosis.margins import DUAL, PRIMAL, Margin, Verdict, find_margin
from sdpgrid.diagnosis.points import Witnesses
from sdpgrid.exceptions import InputError
from sdpgrid.model.problem import Problem
from sdpgrid.model.settings import Settings
from sdpgrid.transforms.presolve import Presolved
from sdpgrid.transforms.routes import Route, obstacle

# Up to these sizes the margins cost a fraction of a second, and `duality_warning` finds them.
_SMALL_ORDER = 60
_SMALL_VARIABLES = 150
_WARNING_SECONDS = 2.0

_FEASIBLE = (Verdict.STRICT, Verdict.BOUNDARY)
_DISAGREE = "solvers may disagree, and small errors do not prove a value right"


class Duality(NamedTuple):
    """What the two margins imply about the gap and about attainment."""

    theorem: str | None
    """The strongest of the paper's three results that is shown to apply."""
    conclusion: str


@dataclass(frozen=True)
class Diagnosis:
    """Everything that `sdpgrid diagnose` prints."""

    m: int
    n: int
    blocks: tuple[int, ...]
    inequalities: int
    equalities: int
    nonzeros: int
    """In the upper triangles of F0, ..., Fm, and in G, g, A and a."""
    density: float
    """The share of those places that is filled."""
    rank: int | None
    """Of F1, ..., Fm, each with its column of G and A. None if too large to find."""
    dependent: tuple[int, ...]
    """The i, from 1, of matrices Fi that the others span."""
    noise: tuple[str, ...]
    """Data at the level of rounding that the methods and the verifier take as zero."""
    primal: Margin
    dual: Margin
    duality: Duality


def diagnose(problem: Problem, time_limit: float | None = None) -> Diagnosis:
    """`time_limit` is in seconds, for each of the two auxiliary problems."""
    Settings(time_limit=time_limit)
    if words := obstacle(problem.features, {PSD}):
        raise InputError(
            f"diagnose needs a problem that can be stated as an SDP, and this has {words}"
        )
    problem = Route(problem, {PSD}).problem
    presolved = Presolved(problem)
    primal, dual = _margins(presolved, time_limit, verdict_only=False)
    rank, dependent = _rank(presolved)
    linear = (problem.G.data, problem.g, problem.A.data, problem.a)
    nonzeros = sum(b.nonzeros for b in problem.blocks) + int(sum(map(np.count_nonzero, linear)))
    orders = tuple(block.order for block in problem.blocks)
    places = sum(order * (order + 1) // 2 for order in orders) + len(problem.g) + len(problem.a)
    return Diagnosis(
        m=problem.m,
        n=problem.n,
        blocks=orders,
        inequalities=len(problem.g),
        equalities=len(problem.a),
        nonzeros=nonzeros,
        density=nonzeros / max(1, places * (problem.m + 1)),
        rank=rank,
        dependent=dependent,
        noise=tuple(presolved.noise),
        primal=primal,
        dual=dual,
        duality=duality(primal.verdict, dual.verdict),
    )


def duality_warning(problem: Problem) -> str | None:
    """A warning if the problem is small and neither side is found strictly feasible."""
    if problem.n + len(problem.a) > _SMALL_ORDER or problem.m > _SMALL_VARIABLES:
        return None
    if obstacle(problem.features, {PSD}):
        return None
    presolved = Presolved(Route(problem, {PSD}).problem)
    verdicts = [m.verdict for m in _margins(presolved, _WARNING_SECONDS, verdict_only=True)]
    if Verdict.STRICT in verdicts:
        return None
    state = "could be shown" if Verdict.UNDETERMINED in verdicts else "is"
    return (
        f"neither (P) nor (D) {state} strictly feasible, so there may be a duality gap: "
        f"{_DISAGREE}; see `sdpgrid diagnose`"
    )


def _margins(
    presolved: Presolved, time_limit: float | None, *, verdict_only: bool
) -> tuple[Margin, Margin]:
    """With `verdict_only`, (D) is left undetermined once (P) is strictly feasible."""
    witnesses = Witnesses(presolved)
    # Points of ill-posed problems may overflow, and then prove nothing.
    with np.errstate(all="ignore"):
        if presolved.conflict is None:
            primal = find_margin(PRIMAL, witnesses, time_limit, verdict_only=verdict_only)
        else:
            primal = Margin(Verdict.INFEASIBLE, note="the equalities contradict each other")
        if verdict_only and primal.verdict == Verdict.STRICT:
            return primal, Margin(Verdict.UNDETERMINED)
        if presolved.free_direction is not None:
            note = "dependent Fi have costs that contradict each other"
            return primal, Margin(Verdict.INFEASIBLE, note=note)
        return primal, find_margin(DUAL, witnesses, time_limit, verdict_only=verdict_only)


def _rank(presolved: Presolved) -> tuple[int | None, tuple[int, ...]]:
    variables = presolved.substitution.variables
    rank = variables.size if presolved.columns.is_complete else None
    return rank, tuple(int(index) + 1 for index in variables.dropped)


def duality(primal: Verdict, dual: Verdict) -> Duality:
    if primal == dual == Verdict.STRICT:
        return Duality("Theorem 2", "there is no gap, and both optima are attained")
    if primal == Verdict.STRICT and dual in _FEASIBLE:
        return Duality("Theorem 1", "there is no gap, and (D) is attained; (P) may not be")
    if dual == Verdict.STRICT and primal in _FEASIBLE:
        return Duality("Yang's result", "there is no gap, and (P) is attained; (D) may not be")
    if (primal, dual) == (Verdict.STRICT, Verdict.INFEASIBLE):
        return Duality(None, "no theorem applies: (D) is infeasible, and (P) is unbounded")
    if Verdict.INFEASIBLE in (primal, dual):
        side = "(P)" if primal == Verdict.INFEASIBLE else "(D)"
        doubt = "" if dual == Verdict.STRICT else "; solvers may disagree on the status"
        return Duality(None, f"no theorem applies: {side} is infeasible{doubt}")
    if Verdict.STRICT in (primal, dual):
        theorem, other = ("Theorem 1", "D") if primal == Verdict.STRICT else ("Yang's result", "P")
        return Duality(
            None,
            f"{theorem} applies if ({other}) is feasible, which is not settled; "
            "if it is not, solvers may disagree",
        )
    if Verdict.UNDETERMINED in (primal, dual):
        return Duality(None, f"no theorem is shown to apply; if none does, {_DISAGREE}")
    return Duality(
        None,
        f"neither side is strictly feasible, so no theorem rules out a gap: {_DISAGREE}",
    )
