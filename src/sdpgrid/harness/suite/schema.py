"""Suite files: their keys, and the checks that come before anything runs."""

import difflib
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from sdpgrid.bundled import bundled_folder
from sdpgrid.certify.proof import MEMORY_LIMIT, TIME_LIMIT
from sdpgrid.exceptions import InputError, suggestion
from sdpgrid.harness.suite.size import check_depth, check_runs
from sdpgrid.harness.suite.toml_text import parse_toml
from sdpgrid.names import for_system, readable

_UNITS = {"K": 1, "M": 2, "G": 3, "T": 4}
_Item = TypeVar("_Item")


def as_list(value: object) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _bytes(value: object) -> int:
    match = re.fullmatch(r"\s*(\d{1,30}(?:\.\d*)?)\s*([KMGT])(I?)B?\s*", str(value).upper())
    if match is None:
        raise ValueError(f'should be a size with its unit, such as "4GB", not {value!r}')
    return int(float(match[1]) * (1024 if match[3] else 1000) ** _UNITS[match[2]])


def _answer(value: object) -> float | str:
    if value in ("infeasible", "unbounded"):
        return str(value)
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e308:
        raise ValueError(f'should be a finite number, "infeasible" or "unbounded", not {value!r}')
    return float(value)


_Sweep = Annotated[list[_Item], BeforeValidator(as_list), Field(min_length=1)]
_Count = Annotated[int, Field(ge=1)]
_Seconds = Annotated[float, Field(gt=0)]
_Bytes = Annotated[int, BeforeValidator(_bytes), Field(ge=1)]
_Text = Annotated[str, Field(min_length=1)]


class Conditions(BaseModel):
    """How runs are made. Any table may set these: [[solvers]] over [[instances]] over the suite."""

    model_config = ConfigDict(strict=True, extra="allow", allow_inf_nan=False)

    tol: _Sweep[Annotated[float, Field(gt=0, lt=1)]] = [1e-6]
    time_limit: _Sweep[_Seconds] = [600.0]
    memory_limit: _Sweep[_Bytes | None] = [None]
    threads: _Sweep[_Count] = [1]
    repeats: _Count = 1
    skip_larger: bool = False
    fork: bool = True
    prove: bool = True
    proof_time_limit: _Seconds = TIME_LIMIT
    proof_memory_limit: _Bytes = MEMORY_LIMIT

    @property
    def extras(self) -> dict[str, Any]:
        """The other keys: a family's or a model's parameters, or a solver's options."""
        return self.model_extra or {}

    @property
    def choices(self) -> int:
        """How many combinations the other keys sweep."""
        return math.prod(len(as_list(value)) or 1 for value in self.extras.values())

    def under(self, *tables: "Conditions") -> "Conditions":
        """These conditions, with what later tables set put over them."""
        names = Conditions.model_fields
        chosen = {name: getattr(self, name) for name in names}
        for table in tables:
            chosen |= {name: getattr(table, name) for name in names.keys() & table.model_fields_set}
        return Conditions.model_construct(**chosen)


class InstanceTable(Conditions):
    """An [[instances]] table: families, files, models or a collection, and which to take."""

    family: _Sweep[_Text] | None = None
    files: _Sweep[_Text] | None = None
    model: _Sweep[_Text] | None = None
    collection: _Text | None = None
    group: _Text | None = None
    names: _Sweep[_Text] = ["*"]
    exclude: Annotated[list[_Text], BeforeValidator(as_list)] = []
    min_n: int | None = None
    max_n: int | None = None
    min_m: int | None = None
    max_m: int | None = None
    references: dict[str, Annotated[float | str, BeforeValidator(_answer)]] = {}
    relax: bool = False


class SolverTable(Conditions):
    """A [[solvers]] table: solvers, and the groups of instances that they run on."""

    name: _Sweep[_Text]
    label: _Text | None = None
    groups: _Sweep[_Text] | None = None

    def meets(self, table: InstanceTable) -> bool:
        return not self.groups or table.group in self.groups


class Suite(Conditions):
    """A whole suite file."""

    name: str
    instances: Annotated[list[InstanceTable], Field(min_length=1)]
    solvers: Annotated[list[SolverTable], Field(min_length=1)]

    def check_size(self, instances: Sequence[int]) -> None:
        """Refuse too many runs, given the number of instances in each [[instances]] table."""
        runs = 0
        for table, count in zip(self.instances, instances, strict=True):
            check_runs(count)
            for solver in filter(lambda solver: solver.meets(table), self.solvers):
                given = self.under(table, solver)
                limits = len(given.time_limit) * len(given.memory_limit) * len(given.threads)
                settings = len(solver.name) * solver.choices * len(given.tol) * limits
                runs += count * settings * given.repeats
                check_runs(runs)


def find_suite(name: str | Path) -> Path:
    """A file, or else the bundled suite of that name."""
    bundled = {path.stem: path for path in sorted(bundled_folder("bench").glob("*.toml"))}
    if (path := Path(for_system(str(name)))).is_file():
        return path.resolve()
    if str(name) in bundled:
        return bundled[str(name)]
    raise InputError(
        f"{name} is neither a file nor a bundled suite; {suggestion(str(name), bundled)}"
    )


def read_suite(path: Path) -> Suite:
    data = parse_toml(path.read_bytes(), path.name)
    try:
        return parse_suite({"name": readable(path.stem), **data})
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None


def parse_suite(data: Mapping[str, Any]) -> Suite:
    check_depth(data)
    refuse_unknown(data, Suite.model_fields)
    try:
        suite = Suite.model_validate(dict(data))
    except ValidationError as error:
        raise InputError(_describe(error.errors()[0])) from None
    check_name(suite.name)
    groups = {table.group for table in suite.instances if table.group}
    for number, solver in enumerate(suite.solvers, 1):
        for group in set(solver.groups or ()) - groups:
            raise InputError(
                f"[[solvers]] table {number}: no instances have the group {group!r}; "
                + suggestion(group, sorted(groups))
            )
    # Files and collections are counted once they are found.
    suite.check_size([len(t.family or t.model or [t]) * t.choices for t in suite.instances])
    return suite


def check_name(name: str) -> None:
    if not re.fullmatch(r"\w[\w .+()-]{0,99}", name):
        raise InputError(
            f"the name {name!r} cannot name a folder: use letters, digits, '-', '_' and '.'"
        )


def refuse_unknown(keys: Iterable[str], valid: Iterable[str]) -> None:
    valid = list(valid)
    for key in keys:
        if key not in valid:
            raise InputError(f"unknown key {key!r}; {suggestion(key, valid)}")


def _describe(error: Mapping[str, Any]) -> str:
    place, location = "", error["loc"]
    if location[0] in ("instances", "solvers"):
        if len(location) < 3:
            return f"a suite needs one or more [[{location[0]}]] tables, in double brackets"
        place, location = f"[[{location[0]}]] table {location[1] + 1}: ", location[2:]
    key = ".".join(part for part in location if isinstance(part, str))
    if error["type"] == "missing":
        near = difflib.get_close_matches(key, list(error["input"]), n=1)
        if near:
            return f"{place}unknown key {near[0]!r}; did you mean {key!r}?"
        return f"{place}the key {key!r} is missing"
    if error["type"] == "too_short":
        return f"{place}{key} is an empty list"
    if error["type"] == "value_error":
        return f"{place}{key} {error['ctx']['error']}"
    return f"{place}{key} {error['msg'].partition(' ')[2]}, not {error['input']!r}"
