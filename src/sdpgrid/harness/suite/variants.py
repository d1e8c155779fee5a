"""From a [[solvers]] table to the solvers that it names, one for each choice of options."""

import difflib
import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from sdpgrid.exceptions import InputError
from sdpgrid.harness.measure.judging_code import judging_hashes
from sdpgrid.harness.measure.machine import numerical_stack
from sdpgrid.harness.record.rows import plain, without_places
from sdpgrid.harness.suite.schema import SolverTable, as_list, refuse_unknown
from sdpgrid.harness.suite.selection import combinations
from sdpgrid.harness.task import Record
from sdpgrid.solvers.base import Solver
from sdpgrid.solvers.registry import get_solver, make_settings

_COMMON_DEFAULTS = {"seed": 0, "max_iterations": None}


@dataclass(frozen=True)
class Variant:
    """A solver with one choice of options, and the label of its rows."""

    table: SolverTable
    name: str
    label: str
    values: dict[str, Any]
    """The options that the suite sets."""
    options: dict[str, Any]
    """Those, over the solver's defaults."""
    kind: str
    origin: str


def expand_solvers(tables: Iterable[SolverTable]) -> list[Variant]:
    variants: list[Variant] = []
    for number, table in enumerate(tables, 1):
        try:
            for name in table.name:
                variants += _expand(table, get_solver(name))
        except InputError as error:
            raise InputError(f"[[solvers]] table {number}: {error}") from None
    _check_labels(variants)
    return variants


def describe_solvers(names: Iterable[str]) -> dict[str, Record]:
    """Each solver's version and its judges', or why it cannot run. Called where it will run."""
    described: dict[str, Record] = {}
    judges = judging_hashes()
    for name in names:
        solver = get_solver(name)
        if advice := solver.missing():
            described[name] = {"missing": without_places(f"{name} is not installed: {advice}")}
        else:
            described[name] = {"version": solver.version(), "stack": numerical_stack(), **judges}
    return described


def _expand(table: SolverTable, solver: Solver) -> Iterator[Variant]:
    ready = not solver.missing()
    _check_keys(table, solver.option_names() if ready else None)
    defaults = {**_COMMON_DEFAULTS, **solver.defaults}
    for values in combinations(table.extras):
        if ready:
            make_settings(solver, values)
        changed = {k: v for k, v in values.items() if k not in defaults or v != defaults[k]}
        if table.label:
            shown = {k: v for k, v in values.items() if len(as_list(table.extras[k])) > 1}
            stem = table.label if len(table.name) == 1 else f"{solver.name} {table.label}"
        else:
            shown, stem = dict(changed), solver.name
        shown.pop("h", None)
        options = plain({**solver.defaults, **changed})
        label = labelled(stem, shown)
        yield Variant(table, solver.name, label, values, options, solver.kind, solver.origin)


def labelled(stem: str, shown: dict[str, Any]) -> str:
    """Such as "grid (evaluation=literal)"."""
    if not shown:
        return stem
    pairs = without_places(plain(shown)).items()
    text = ", ".join(f"{k}={v if isinstance(v, str) else json.dumps(v)}" for k, v in pairs)
    return f"{stem} ({text})"


def _check_keys(table: SolverTable, options: Iterable[str] | None) -> None:
    own = [*SolverTable.model_fields, *_COMMON_DEFAULTS]
    if options is not None:
        refuse_unknown(table.extras, [*options, *own])
        return
    # Any option may be right, but what is one slip away from a key of ours is not.
    slips = [key for key in table.extras if difflib.get_close_matches(key, own, cutoff=0.9)]
    refuse_unknown(slips, own)


def _check_labels(variants: list[Variant]) -> None:
    """Tables would pool the runs of two solvers that one label stood for on one instance."""
    seen: dict[str, list[Variant]] = {}
    for variant in variants:
        namesakes = seen.setdefault(variant.label, [])
        for other in namesakes:
            groups = variant.table.groups, other.table.groups
            meet = not (groups[0] and groups[1] and set(groups[0]).isdisjoint(groups[1]))
            if meet and not _is_alike(variant, other):
                raise InputError(f"the label {variant.label!r} stands for two different solvers")
        # A sweep over h is one label many times, and one of them stands for all.
        if not any(
            _is_alike(variant, other) and other.table is variant.table for other in namesakes
        ):
            namesakes.append(variant)


def _is_alike(one: Variant, other: Variant) -> bool:
    return (one.name, one.options | {"h": None}) == (other.name, other.options | {"h": None})
