"""From an [[instances]] table to the instances that it names. Nothing is read or generated yet."""

import itertools
import json
import os
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from sdpgrid.exceptions import InputError, suggestion
from sdpgrid.harness.measure.machine import numerical_stack
from sdpgrid.harness.record.rows import digest, plain, without_places
from sdpgrid.harness.suite import paths
from sdpgrid.harness.suite.schema import InstanceTable, as_list, refuse_unknown
from sdpgrid.harness.task import Record, Source, file_hash
from sdpgrid.instances import catalogue, families, user_models
from sdpgrid.names import readable
from sdpgrid.source_hash import source_hash


@dataclass(frozen=True)
class Subject:
    """One instance of a suite."""

    table: InstanceTable
    fields: Record
    """Its name, family, size and reference, as rows show them."""
    source: Source | None = None
    obstacle: Record | None = None
    """The status and message of its rows, if nothing can be run on it."""

    @property
    def name(self) -> str:
        return str(self.fields["instance"])

    def recipe(self) -> str:
        """Changes whenever the problem may, and costs no reading or generating."""
        source = self.source
        assert source is not None
        maker = "instances/" if source.family else "formats/"
        code = source_hash((maker, "cones/", "linalg/", "model/", "transforms/")), numerical_stack()
        return digest(source.family, source.parameters, source.sha256, source.relax, code)


def select(tables: Iterable[InstanceTable], folder: Path) -> list[Subject]:
    subjects: list[Subject] = []
    for number, table in enumerate(tables, 1):
        try:
            subjects += _expand(table, folder)
        except InputError as error:
            raise InputError(f"[[instances]] table {number}: {error}") from None
    return named_apart(subjects)


def within_bounds(subject: Subject) -> bool:
    """True also while the size is unknown."""
    table, n, m = subject.table, subject.fields.get("n"), subject.fields.get("m")
    return all(
        size is None or ((low is None or size >= low) and (high is None or size <= high))
        for size, low, high in ((n, table.min_n, table.max_n), (m, table.min_m, table.max_m))
    )


def combinations(values: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    """A list sweeps; lists multiply."""
    for key, value in values.items():
        if value == []:
            raise InputError(f"{key} is an empty list")
    for chosen in itertools.product(*map(as_list, values.values())):
        yield dict(zip(values, chosen, strict=True))


def _expand(table: InstanceTable, folder: Path) -> list[Subject]:
    if table.family is None and table.model is None:
        known = [name for family in families.FAMILIES.values() for name in family.parameters]
        allowed = [] if table.files or table.collection else known
        refuse_unknown(table.extras, [*InstanceTable.model_fields, *allowed])
    if [table.family, table.files, table.model, table.collection].count(None) != 3:
        raise InputError("give exactly one of family, files, model and collection")
    if table.family:
        found = [subject for family in table.family for subject in _of_family(table, family)]
    elif table.files:
        found = [subject for text in table.files for subject in of_pattern(table, text, folder)]
    elif table.model:
        found = [subject for spec in table.model for subject in of_model(table, spec, folder)]
    else:
        found = list(_of_collection(table))
    if table.collection or all(subject.source for subject in found):
        check_names(table, [subject.name for subject in found])
    return [with_user_fields(s) for s in found if _is_named(s) and within_bounds(s)]


def _of_family(table: InstanceTable, family: str) -> Iterator[Subject]:
    if family in families.FAMILIES:
        valid = [*families.FAMILIES[family].parameters, *InstanceTable.model_fields]
        # `check` has a better word for an m that follows from the other parameters.
        refuse_unknown(table.extras.keys() - {"m"}, valid)
    for chosen in combinations(table.extras):
        parameters = families.check(family, chosen)
        fields = {
            "instance": families.instance_name(family, parameters),
            "family": family,
            "parameters": parameters,
            "seed": parameters.get("seed"),
        }
        yield Subject(table, fields, Source(family, parameters))


def of_pattern(table: InstanceTable, pattern: str, folder: Path) -> Iterator[Subject]:
    if paths.unset_variable(pattern):
        yield _without_variable(table, pattern)
        return
    for path in paths.find(pattern, folder):
        fields = {"instance": paths.stem(path.name)}
        try:
            entry = catalogue.entry_for_file(path)
            yield Subject(table, fields | _catalogued(entry), _file_source(table, path))
        except OSError as error:
            obstacle = {"status": "error", "message": f"{path.name}: {error.strerror}"}
            yield Subject(table, fields, obstacle=obstacle)


def of_model(table: InstanceTable, spec: str, folder: Path) -> Iterator[Subject]:
    if (parts := user_models.split(spec)) is None:
        raise InputError(f'model must be a file and a function, as "lmi.py:build", not {spec!r}')
    pattern, function = parts
    if paths.unset_variable(pattern):
        yield _without_variable(table, pattern)
        return
    for path in paths.find(pattern, folder):
        start = [paths.stem(path.name), *[function] * (function != "build")]
        for chosen in combinations(table.extras):
            fields = {
                "instance": "-".join([*start, *map(_argument, chosen, chosen.values())]),
                "family": f"{readable(path.name)}:{function}",
                "parameters": without_places(plain(chosen)),
                "seed": chosen["seed"] if type(chosen.get("seed")) is int else None,
            }
            source = Source(parameters=chosen, path=os.path.abspath(path), function=function)
            yield Subject(table, fields, source)


def _argument(name: str, value: object) -> str:
    """Such as n10, or kind=dense."""
    if type(value) in (int, float):
        return f"{name}{value}"
    shown = without_places(plain(value))
    return f"{name}={shown if isinstance(shown, str) else json.dumps(shown, separators=(',', ':'))}"


def _without_variable(table: InstanceTable, pattern: str) -> Subject:
    message = f"set the environment variable {paths.unset_variable(pattern)} to find {pattern}"
    name = paths.stem(pattern.replace("\\", "/"))
    return Subject(table, {"instance": name}, obstacle=_skipped(message))


def _of_collection(table: InstanceTable) -> Iterator[Subject]:
    assert table.collection is not None
    for entry in catalogue.entries(table.collection):
        fields = {"instance": entry.name, "n": entry.n, "m": entry.m, **_catalogued(entry)}
        subject = Subject(table, fields)
        if _is_named(subject) and within_bounds(subject) and (path := catalogue.cached_path(entry)):
            yield replace(subject, source=_file_source(table, path))
        else:
            advice = f"{entry.name} is not in the cache: run `sdpgrid fetch {table.collection}`"
            yield replace(subject, obstacle=_skipped(advice))


def _file_source(table: InstanceTable, path: Path) -> Source:
    return Source(path=os.path.abspath(path), sha256=file_hash(path), relax=table.relax)


def _catalogued(entry: catalogue.Entry | None) -> Record:
    if entry is None:
        return {}
    fields: Record = {"expected_status": entry.expected_status, "reference_note": entry.note}
    if entry.reference is not None:
        fields |= {"reference": entry.reference, "reference_kind": "catalogue"}
    return fields


def with_user_fields(subject: Subject) -> Subject:
    fields = {**subject.fields, "group": subject.table.group}
    given = subject.table.references
    keys = [subject.name] if subject.name in given else given
    answer = next((given[key] for key in keys if _is_match(subject.name, key)), None)
    if isinstance(answer, str):
        fields = {name: item for name, item in fields.items() if not name.startswith("reference")}
        fields["expected_status"] = answer
    elif answer is not None:
        fields |= {"reference": answer, "reference_kind": "user", "reference_note": None}
    return replace(subject, fields=fields)


def _is_match(name: str, pattern: str) -> bool:
    return name == pattern or fnmatchcase(name, pattern)


def _is_named(subject: Subject) -> bool:
    table = subject.table
    if not table.collection and subject.source is None:
        return True
    wanted = any(fnmatchcase(subject.name, pattern) for pattern in table.names)
    return wanted and not any(fnmatchcase(subject.name, pattern) for pattern in table.exclude)


def check_names(table: InstanceTable, names: list[str]) -> None:
    for key, patterns in (("names", table.names), ("exclude", table.exclude)):
        for pattern in patterns:
            if not any(fnmatchcase(name, pattern) for name in names):
                raise InputError(
                    f"{key}: nothing matches {pattern!r}; {suggestion(pattern, names)}"
                )
    for name in table.references:
        if not any(_is_match(known, name) for known in names):
            raise InputError(
                f"references: no instance is named {name!r}; {suggestion(name, names)}"
            )


def named_apart(subjects: list[Subject]) -> list[Subject]:
    """Different files of one name keep as much of their paths as tells them apart."""

    def content(source: Source) -> str | None:
        return source.path if source.function else source.sha256

    contents = {(s.name, content(s.source)) for s in subjects if s.source}
    counts = Counter(name for name, _ in contents)

    def renamed(subject: Subject) -> Subject:
        if counts[subject.name] < 2 or not subject.source or not subject.source.path:
            return subject
        files = [s.source.path for s in subjects if s.name == subject.name and s.source]
        folders = [os.path.dirname(path) for path in files if path]
        path = Path(subject.source.path).relative_to(os.path.commonpath(folders))
        names = {"instance": readable(path.as_posix())}
        if function := subject.source.function:
            family = f"{names['instance']}:{function}"
            names = {"instance": f"{subject.name} ({names['instance']})", "family": family}
        return replace(subject, fields=subject.fields | names)

    return [renamed(subject) for subject in subjects]


def _skipped(message: str) -> Record:
    return {"status": "skipped", "message": message}
