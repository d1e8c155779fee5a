"""The interface of a solver."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from typing import Any

from sdpgrid.cones.base import PSD
from sdpgrid.model.problem import Problem
from sdpgrid.model.settings import Settings
from sdpgrid.model.solution import Solution
from sdpgrid.solvers.versions import version_of


class Solver(ABC):
    """Convert, solve, restore. A solver that works on a `Problem` needs only `solve`."""

    name: str
    defaults: Mapping[str, Any] = {}
    """The solver's own options. They reach it as `settings.options`."""
    stops_itself = True
    """Whether the solver obeys `time_limit` without the harness."""
    kind = "other"
    """For the reports: "fixed grid", "discretization", "interior-point", "first-order",
    "portfolio" or "other"."""
    origin = "plug-in"
    """Who ships it: "sdpgrid", "peer" or "plug-in"."""
    reuses_model = False
    """Whether a rerun gets the model of the last call, in which a warm start may be kept."""
    dualises = False
    """Whether a model is given as its dual where that has the smaller m."""
    clips_bounds = False
    """Whether a variable that has only a bound costs it so little that m need not count it."""

    def version(self) -> str:
        """Part of a stored run's key: it must change whenever the answers may.

        By default it is a hash of the code that the class comes with.
        """
        return version_of(type(self))

    def missing(self) -> str | None:
        """How to install the solver, or None if it is ready."""
        return None

    def takes(self, settings: Settings) -> Collection[str]:
        """The `Problem.features` that it takes as they are. Others are bridged if they can be."""
        return {PSD}

    def option_names(self) -> Collection[str] | None:
        """The options that the solver takes, or None to let any through."""
        return self.defaults.keys()

    def check_options(self, options: Mapping[str, Any]) -> None:  # noqa: B027
        """Raise `InputError` for a value that cannot be used, before anything runs."""

    def preload(self) -> None:  # noqa: B027
        """Make the heavy imports, so that no clock counts them."""

    def prepare_process(self) -> None:  # noqa: B027
        """Like `preload`, but in the process that solves: for what cannot survive a fork."""

    def may_rerun(self, settings: Settings) -> bool:
        """Whether an `optimal` that the verifier refuses earns another call at a tighter `tol`."""
        return False

    def convert(self, problem: Problem, settings: Settings) -> Any:
        """The problem in the solver's own form. Timed as build time."""
        return problem

    @abstractmethod
    def solve(self, model: Any, settings: Settings) -> Any:
        """Solve what `convert` returned. Timed as solve time."""

    def restore(self, problem: Problem, result: Any) -> Solution:
        """What `solve` returned, as a `Solution`. Timed as build time.

        If part of `solve` was conversion, such as a program reading its file, give that part as
        the solution's `build_seconds`, and it is moved from solve time to build time.
        """
        if not isinstance(result, Solution):
            raise TypeError(f"{self.name} returned {type(result).__name__}, not a Solution")
        return result
