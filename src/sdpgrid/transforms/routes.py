"""The bridges that take a problem to a solver, chosen from what that solver takes."""

from collections.abc import Collection

from sdpgrid.cones import base
from sdpgrid.model.problem import Problem
from sdpgrid.model.solution import Round, Solution
from sdpgrid.model.statement import MODEL
from sdpgrid.transforms import cone_bridges
from sdpgrid.transforms.bridge import Bridge
from sdpgrid.transforms.dualising import smaller_dual
from sdpgrid.transforms.epigraph import Epigraph


def obstacle(features: Collection[str], taken: Collection[str]) -> str:
    """The words for a feature that no bridge turns into ones that are taken; or nothing."""
    needs = {
        base.QUADRATIC: (base.ROTATED, base.SECOND_ORDER, base.PSD),
        base.ROTATED: (base.SECOND_ORDER, base.PSD),
        base.SECOND_ORDER: (base.PSD,),
        base.HERMITIAN: (base.PSD,),
        base.GENERAL_POWER: (base.POWER,),
    }
    for feature in sorted(features):
        if not any(kind in taken for kind in (feature, *needs.get(feature, ()))):
            return feature if feature == base.QUADRATIC else f"{feature} cones"
    return ""


class Route:
    """`problem` is the original with only the features that are taken. Ask `obstacle` first."""

    def __init__(
        self,
        original: Problem,
        taken: Collection[str],
        *,
        dualises: bool = False,
        clips_bounds: bool = False,
    ) -> None:
        self.problem = original
        self.name = ""
        """Nothing if the problem is the original."""
        self._bridges: list[Bridge] = []
        if not dualises and original.features.issubset(taken):
            return

        def lacks(*features: str) -> bool:
            return not self.problem.features.intersection(features).issubset(taken)

        if lacks(base.QUADRATIC):
            self._cross(Epigraph(self.problem))
        if lacks(base.GENERAL_POWER):
            self._cross(cone_bridges.without_general_powers(self.problem))
        if dualises and original.statement.form == MODEL:
            self._cross(smaller_dual(self.problem, clips_bounds=clips_bounds))
        if lacks(base.ROTATED) and base.SECOND_ORDER in taken:
            self._cross(cone_bridges.without_rotated(self.problem))
        if lacks(base.SECOND_ORDER, base.ROTATED):
            self._cross(cone_bridges.as_arrows(self.problem))
        if lacks(base.HERMITIAN):
            self._cross(cone_bridges.as_real(self.problem))

    def restore(self, solution: Solution) -> Solution:
        for bridge in reversed(self._bridges):
            solution = bridge.restore(solution)
        return solution

    def carry(self, solution: Solution) -> Solution:
        """A point of the original as one of `problem`, to start from."""
        for bridge in self._bridges:
            solution = bridge.carry(solution)
        return solution

    def restore_round(self, record: Round) -> Round:
        for bridge in reversed(self._bridges):
            record = bridge.restore_round(record)
        return record

    def _cross(self, bridge: Bridge | None) -> None:
        if bridge is not None:
            self._bridges.append(bridge)
            self.problem = bridge.problem
            self.name = "; ".join(each.name for each in self._bridges)
