"""Other solvers' names for the common settings, which modelling libraries pass on."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

from sdpgrid.exceptions import InputError
from sdpgrid.solvers.base import Solver

_SPELLINGS = {
    **dict.fromkeys(("eps", "eps_abs", "eps_rel", "abstol", "reltol", "feastol"), "tol"),
    **dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), "tol"),
    **dict.fromkeys(("max_iters", "max_iter"), "max_iterations"),
    "time_limit_secs": "time_limit",
}


def respelt(solver: Solver, values: Mapping[str, Any]) -> dict[str, Any]:
    """In our words, but for the solver's own options. Of several for one, the least holds."""
    if not values.keys() & _SPELLINGS.keys() or (native := solver.option_names()) is None:
        return dict(values)
    foreign = (values.keys() & _SPELLINGS.keys()) - set(native)
    result = {key: value for key, value in values.items() if key not in foreign}
    for key in sorted(foreign):
        name, value = _SPELLINGS[key], values[key]
        if value is None:
            continue
        if isinstance(value, bool) or not isinstance(value, Real) or not float(value) >= 0:
            raise InputError(f"{key} must be a positive number, not {value!r}")
        # SCS takes 0 for a criterion or a limit that is off.
        if 0 < (number := float(value)) < math.inf:
            number = math.ceil(number) if name == "max_iterations" else number
            result[name] = min(number, result.get(name) or number)
    return result
