"""What all peers share."""

from collections.abc import Collection, Mapping
from typing import Any

from sdpgrid.model.settings import Settings
from sdpgrid.solvers.base import Solver


class Peer(Solver):
    """Another project's solver. The option `refine` is ours, and never reaches it."""

    origin = "peer"
    kind = "interior-point"
    defaults: Mapping[str, Any] = {"refine": True}
    stopping_options: Collection[str] = ()
    """Its native tolerances and limits. Whoever sets one wants a single call with it."""

    def may_rerun(self, settings: Settings) -> bool:
        is_pinned = any(name in settings.options for name in self.stopping_options)
        return bool(settings.options.get("refine")) and not is_pinned

    def native_options(self, settings: Settings) -> dict[str, Any]:
        """The options that are meant for the solver itself."""
        return {key: value for key, value in settings.options.items() if key != "refine"}
