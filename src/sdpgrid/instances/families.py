"""The seeded families by name: their parameters, and the instances that these give."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, NamedTuple

from sdpgrid.exceptions import InputError, suggestion
from sdpgrid.instances import graphs, matrices, paper, recovery
from sdpgrid.instances.generated import Generated, ImpossibleInstance
from sdpgrid.linalg.arrays import Array
from sdpgrid.model.problem import Problem

__all__ = ["FAMILIES", "ImpossibleInstance", "Instance", "check", "generate", "instance_name"]


@dataclass(frozen=True, eq=False)
class Instance:
    """A named problem, with what is known of its optimum."""

    name: str
    family: str
    problem: Problem
    parameters: dict[str, Any]
    """All of the family's parameters, defaults included."""
    reference: float | None = None
    """The exact optimal value, where the construction gives it."""
    optimal_x: Array | None = None
    """Given only where it is known and unique, as is `optimal_z`."""
    optimal_z: Array | None = None
    """(n, n). Problems with several blocks have none."""


class Parameter(NamedTuple):
    """A family's parameter: its type, and its valid values in words and as a test."""

    kind: type
    expected: str
    accepts: Callable[[Any], bool]
    default: Any = None
    """None for a parameter that must be given."""


class Family(NamedTuple):
    """A generator of problems, and the parameters that it takes."""

    build: Callable[..., Generated]
    parameters: Mapping[str, Parameter]


_SIZE = Parameter(int, "a whole number from 1 up", lambda value: value >= 1)
_SEED = Parameter(int, "a whole number from 0 up", lambda value: value >= 0, 0)
_DENSITY = Parameter(float, "a number from 0 to 1", lambda value: 0 <= value <= 1, 0.5)
_SPARSE = Parameter(bool, "true or false", lambda value: True, False)
_GRAPH = Parameter(str, "'random' or 'torus'", lambda value: value in ("random", "torus"), "random")
_EXAMPLE = Parameter(int, "1, 2 or 3", lambda value: value in (1, 2, 3))

FAMILIES: Mapping[str, Family] = {
    "paper": Family(paper.paper, {"example": _EXAMPLE}),
    "planted": Family(matrices.planted, {"n": _SIZE, "m": _SIZE, "seed": _SEED}),
    "eigenvalue": Family(
        matrices.eigenvalue, {"n": _SIZE, "m": _SIZE, "sparse": _SPARSE, "seed": _SEED}
    ),
    "lyapunov": Family(
        matrices.lyapunov, {"n": _SIZE, "systems": _SIZE._replace(default=1), "seed": _SEED}
    ),
    "maxcut": Family(
        graphs.maxcut, {"n": _SIZE, "graph": _GRAPH, "density": _DENSITY, "seed": _SEED}
    ),
    "theta": Family(graphs.theta, {"n": _SIZE, "density": _DENSITY, "seed": _SEED}),
    "completion": Family(
        recovery.completion,
        {"n": _SIZE, "m": _SIZE, "rank": _SIZE._replace(default=3), "seed": _SEED},
    ),
    "phase_retrieval": Family(recovery.phase_retrieval, {"n": _SIZE, "m": _SIZE, "seed": _SEED}),
    "localisation": Family(recovery.localisation, {"n": _SIZE, "seed": _SEED}),
}


def generate(family: str, /, **parameters: Any) -> Instance:
    """The same instance for the same parameters. Raises `ImpossibleInstance` if there is none."""
    complete = check(family, parameters)
    name = instance_name(family, complete)
    try:
        generated = FAMILIES[family].build(**complete)
    except ImpossibleInstance as error:
        raise ImpossibleInstance(f"{name} cannot be generated: {error}") from None
    problem, reference, x, z = generated
    return Instance(name, family, problem, complete, reference, x, z)


def check(family: str, parameters: Mapping[str, Any]) -> dict[str, Any]:
    """The parameters with their defaults filled in, or an `InputError`. Generates nothing."""
    if family not in FAMILIES:
        raise InputError(f"there is no family {family!r}; {suggestion(family, FAMILIES)}")
    known = FAMILIES[family].parameters
    for name in parameters:
        if name == "m" and name not in known:
            raise InputError(f"{family} has no parameter 'm': its m follows from the others")
        if name not in known:
            raise InputError(f"{family} has no parameter {name!r}; {suggestion(name, known)}")
    complete = {
        name: _checked(family, name, parameter, parameters.get(name, parameter.default))
        for name, parameter in known.items()
    }
    if complete.get("graph") == "torus" and complete["density"] != _DENSITY.default:
        raise InputError("density has no meaning for graph = 'torus', where every degree is 4")
    return complete


def instance_name(family: str, parameters: Mapping[str, Any]) -> str:
    """Such as planted-n4-m2-seed0. Defaults are left out, except for the seed."""
    complete = check(family, parameters)
    if family == "paper":
        return f"example{complete['example']}"
    parts = [family]
    for name, value in complete.items():
        if name != "seed" and value == FAMILIES[family].parameters[name].default:
            continue
        parts.append(name if value is True else value if type(value) is str else f"{name}{value}")
    return "-".join(parts)


def _checked(family: str, name: str, parameter: Parameter, value: Any) -> Any:
    if value is None:
        raise InputError(f"{family} needs the parameter {name!r}: {parameter.expected}")
    wanted = {int: Integral, float: Real}.get(parameter.kind, parameter.kind)
    fits = isinstance(value, wanted) and isinstance(value, bool) == (parameter.kind is bool)
    if not fits or not parameter.accepts(value):
        raise InputError(f"{name} of {family} must be {parameter.expected}, not {value!r}")
    return parameter.kind(value)
