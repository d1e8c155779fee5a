"""From an [[instances]] table to the instances that it names. Nothing is read or generated yet."""

import glob
import hashlib
import itertools
import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from sdpgrid.exceptions import InputError, suggestion
from sdpgrid.harness.measure.machine import numerical_stack
from sdpgrid.harness.record.rows import digest
from sdpgrid.harness.suite.schema import InstanceTable, as_list, refuse_unknown
from sdpgrid.harness.suite.toml_text import BACKSLASH
from sdpgrid.harness.task import Record, Source
from sdpgrid.instances import catalogue, families
from sdpgrid.names import for_system, readable
from sdpgrid.source_hash import source_hash

_VARIABLE = re.compile(r"\$\{(\w+)\}", re.ASCII)
# What TOML makes of "data\new" or "data\test".
_ESCAPED = re.compile("[\b\t\n\f\r]")
_EXTENSION = re.compile(r"(?<=.)(\.dat(-s)?\.txt|\.[^.]*?)(\.(gz|bz2|xz))?$", re.IGNORECASE)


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
    return _named_apart(subjects)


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
    if table.family is None:
        known = [name for family in families.FAMILIES.values() for name in family.parameters]
        allowed = [] if table.files or table.collection else known
        refuse_unknown(table.extras, [*InstanceTable.model_fields, *allowed])
    if sum(kind is not None for kind in (table.family, table.files, table.collection)) != 1:
        raise InputError("give exactly one of family, files and collection")
    if table.family:
        found = [subject for family in table.family for subject in _of_family(table, family)]
    elif table.files:
        found = [subject for text in table.files for subject in _of_pattern(table, text, folder)]
    else:
        found = list(_of_collection(table))
    if table.files is None or all(subject.source for subject in found):
        _check_names(table, [subject.name for subject in found])
    return [_with_user_fields(s) for s in found if _is_named(s) and within_bounds(s)]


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


def _of_pattern(table: InstanceTable, pattern: str, folder: Path) -> Iterator[Subject]:
    if unset := [name for name in _VARIABLE.findall(pattern) if not os.environ.get(name)]:
        message = f"set the environment variable {unset[0]} to find {pattern}"
        name = _stem(pattern.replace("\\", "/"))
        yield Subject(table, {"instance": name}, obstacle=_skipped(message))
        return
    # A backslash is Windows' separator, unless a file really has one in its name.
    paths = _matches(pattern, folder) or _matches(pattern.replace("\\", "/"), folder)
    if not paths:
        advice = BACKSLASH if _ESCAPED.search(pattern) else "paths are relative to the suite file"
        if os.name != "nt" and re.match(r"[A-Za-z]:[/\\]", pattern):
            advice = f"this system has no drive letters, and {advice}"
        raise InputError(f"no file matches {pattern!r}; {advice}")
    for path in sorted(paths, key=natural_order):
        fields = {"instance": _stem(path.name)}
        try:
            entry = catalogue.entry_for_file(path)
            yield Subject(table, fields | _catalogued(entry), _file_source(table, path))
        except OSError as error:
            obstacle = {"status": "error", "message": f"{path.name}: {error.strerror}"}
            yield Subject(table, fields, obstacle=obstacle)


def _matches(pattern: str, folder: Path) -> list[Path]:
    if "\0" in pattern:
        return []
    pattern = for_system(pattern)
    literal = folder / os.path.expanduser(_VARIABLE.sub(lambda m: os.environ[m[1]], pattern))
    wild = os.path.expanduser(_VARIABLE.sub(lambda m: glob.escape(os.environ[m[1]]), pattern))
    matches = (folder / name for name in glob.glob(wild, root_dir=folder, recursive=True))
    return [literal] if os.path.isfile(literal) else list(filter(os.path.isfile, matches))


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
    with path.open("rb") as file:
        sha256 = hashlib.file_digest(file, "sha256").hexdigest()
    return Source(path=os.path.abspath(path), sha256=sha256, relax=table.relax)


def _catalogued(entry: catalogue.Entry | None) -> Record:
    if entry is None:
        return {}
    fields: Record = {"expected_status": entry.expected_status, "reference_note": entry.note}
    if entry.reference is not None:
        fields |= {"reference": entry.reference, "reference_kind": "catalogue"}
    return fields


def _with_user_fields(subject: Subject) -> Subject:
    fields = {**subject.fields, "group": subject.table.group}
    if (reference := subject.table.references.get(subject.name)) is not None:
        fields |= {"reference": reference, "reference_kind": "user", "reference_note": None}
    return replace(subject, fields=fields)


def _is_named(subject: Subject) -> bool:
    table = subject.table
    if table.files and subject.source is None:
        return True
    wanted = any(fnmatchcase(subject.name, pattern) for pattern in table.names)
    return wanted and not any(fnmatchcase(subject.name, pattern) for pattern in table.exclude)


def _check_names(table: InstanceTable, names: list[str]) -> None:
    for key, patterns in (("names", table.names), ("exclude", table.exclude)):
        for pattern in patterns:
            if not any(fnmatchcase(name, pattern) for name in names):
                raise InputError(
                    f"{key}: nothing matches {pattern!r}; {suggestion(pattern, names)}"
                )
    for name in table.references:
        if name not in names:
            raise InputError(
                f"references: no instance is named {name!r}; {suggestion(name, names)}"
            )


def _named_apart(subjects: list[Subject]) -> list[Subject]:
    """Different files of one name keep as much of their paths as tells them apart."""
    contents = {(s.name, s.source.sha256) for s in subjects if s.source}
    counts = Counter(name for name, _ in contents)

    def renamed(subject: Subject) -> Subject:
        if counts[subject.name] < 2 or not subject.source or not subject.source.path:
            return subject
        paths = [s.source.path for s in subjects if s.name == subject.name and s.source]
        folders = [os.path.dirname(path) for path in paths if path]
        name = Path(subject.source.path).relative_to(os.path.commonpath(folders)).as_posix()
        return replace(subject, fields={**subject.fields, "instance": readable(name)})

    return [renamed(subject) for subject in subjects]


def _stem(name: str) -> str:
    return readable(_EXTENSION.sub("", Path(name).name))


def natural_order(name: Path | str) -> list[str]:
    """control2 before control10."""
    return [part.zfill(12) if part.isdigit() else part for part in re.split(r"(\d+)", str(name))]


def _skipped(message: str) -> Record:
    return {"status": "skipped", "message": message}
