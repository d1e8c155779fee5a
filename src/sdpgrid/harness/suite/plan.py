"""From instances and solvers to runs, each with the key that says when a stored row still holds."""

import itertools
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import astuple, dataclass, replace
from fnmatch import fnmatchcase

from sdpgrid.certify.verifier import VERDICT_VERSION
from sdpgrid.exceptions import InputError, SdpgridWarning, suggestion
from sdpgrid.harness.measure.memory import MIB
from sdpgrid.harness.record.rows import digest, without_places
from sdpgrid.harness.record.statements import STATEMENT, shown_statement
from sdpgrid.harness.suite.schema import Conditions, Suite
from sdpgrid.harness.suite.selection import Subject, within_bounds
from sdpgrid.harness.suite.variants import Variant, labelled
from sdpgrid.harness.task import Limits, ProofLimits, Record, Task

NAMING = (
    "instance",
    "family",
    "parameters",
    "seed",
    "group",
    "label",
    "solver_kind",
    "solver_origin",
    "reference",
    "reference_kind",
    "reference_note",
    "expected_status",
)
"""Fields that say what a run is called and compared with. Changing one needs no new measurement."""
FACTS = ("n", "m", "cones", "fingerprint", *STATEMENT)
_SWEPT_LIMITS = ("time_limit", "memory_limit", "threads")


@dataclass(frozen=True, eq=False)
class Run:
    """One solver, with one choice of settings, on one instance. Each repeat gives a row."""

    fields: Record
    """What its rows hold before anything is measured. `run` identifies it, and `key` is the part
    of that identity that the measurement depends on."""
    repeats: int
    task: Task | None
    obstacle: Record | None
    """The status and message of its rows, if it has no task."""
    series: str | None
    """Shared by runs that differ only in size and seed, where the suite skips larger sizes."""

    @property
    def id(self) -> str:
        return str(self.fields["run"])


def with_facts(subject: Subject, facts: Record) -> Subject:
    """The subject with what inspecting its problem found."""
    for message in facts.get("warnings", ()):
        warnings.warn(f"{subject.name}: {message}", SdpgridWarning, stacklevel=2)
    fields = dict(subject.fields)
    if "fingerprint" not in facts:
        assert subject.source is not None
        if subject.source.family:
            fields |= {size: subject.source.parameters.get(size) for size in "nm"}
        if fields.get("reference_kind") == "user":  # Its sense is not known.
            del fields["reference"], fields["reference_kind"]
        status = "skipped" if facts["status"] == "skipped" else "error"
        obstacle = {"status": status, "message": facts["message"], "log": facts.get("log")}
        return replace(subject, fields=fields, obstacle=obstacle)
    fields |= {name: facts[name] for name in FACTS}
    if fields.get("reference_kind") == "user":
        fields["reference"] = shown_statement(fields).objective(fields["reference"])
    if facts.get("reference") is not None and "reference" not in fields:
        fields |= {"reference": facts["reference"], "reference_kind": "exact"}
    return replace(subject, fields=fields)


def make_runs(
    suite: Suite,
    subjects: Iterable[Subject],
    variants: Sequence[Variant],
    solvers: Mapping[str, Record],
) -> list[Run]:
    """The runs in the order of one round of repeats. `solvers` is from `describe_solvers`."""
    runs: dict[str, Run] = {}
    for _, of_table in itertools.groupby(filter(within_bounds, subjects), lambda s: id(s.table)):
        members = list(of_table)
        table = members[0].table
        meeting = [v for v in variants if v.table.meets(table)]
        pairs = [(variant, suite.under(table, variant.table)) for variant in meeting]
        if any(conditions.skip_larger for _, conditions in pairs):
            members.sort(key=lambda s: (s.fields.get("n") or 0, s.fields.get("m") or 0))
        for subject, (variant, conditions) in itertools.product(members, pairs):
            for run in _runs(subject, variant, conditions, solvers[variant.name]):
                runs.setdefault(run.id, run)
    if not runs:
        raise InputError(f"the suite {suite.name} has no runs: its bounds leave no instance")
    return list(runs.values())


def _runs(
    subject: Subject, variant: Variant, conditions: Conditions, solver: Record
) -> Iterator[Run]:
    sweeps = {name: getattr(conditions, name) for name in _SWEPT_LIMITS}
    obstacle = subject.obstacle
    if obstacle is None and "missing" in solver:
        obstacle = {"status": "skipped", "message": solver["missing"]}
    version, stored_options = solver.get("version"), without_places(variant.options)
    proof = None
    if conditions.prove:
        proof = ProofLimits(conditions.proof_time_limit, conditions.proof_memory_limit)
    judge = solver.get("prover" if proof else "verifier")
    judging = [VERDICT_VERSION, judge, proof and astuple(proof)]
    # The form decides whether a solver may be given the dual.
    problem = [subject.fields.get(name) for name in ("fingerprint", "form")]
    software = [version, solver.get("stack"), solver.get("missing")]
    for tol, *chosen in itertools.product(conditions.tol, *sweeps.values()):
        given = dict(zip(sweeps, chosen, strict=True))
        limits = Limits(**given, fork=conditions.fork)
        method = [variant.name, software, variant.options, tol, given, conditions.fork]
        swept = {name: given[name] for name in sweeps if len(sweeps[name]) > 1}
        fields = {
            **subject.fields,
            "solver": variant.name,
            "label": labelled(variant.label, swept),
            "solver_kind": variant.kind,
            "solver_origin": variant.origin,
            "h": variant.options.get("h"),
            "options": stored_options,
            "tol": tol,
            "time_limit": limits.time_limit,
            "memory_limit_mib": limits.memory_limit and round(limits.memory_limit / MIB, 2),
            "threads": limits.threads,
            "solver_version": version,
            "verdict_version": VERDICT_VERSION,
            "verifier_hash": judge,
            "key": digest(problem, method, judging),
        }
        fields["run"] = digest(fields["key"], [fields.get(name) for name in NAMING])
        task = None
        if obstacle is None:
            assert subject.source is not None
            values = variant.values | {"tol": tol}
            task = Task(subject.source, variant.name, version, values, limits, proof=proof)
        series = _series(subject, method) if conditions.skip_larger else None
        yield Run(fields, conditions.repeats, task, obstacle, series)


def _series(subject: Subject, method: object) -> str:
    """A family's whole numbers are sizes and seeds. Its other parameters make another kind."""
    parameters = subject.fields.get("parameters", {})
    kind = {name: value for name, value in parameters.items() if type(value) is not int}
    return digest(id(subject.table), subject.fields.get("family"), kind, method)


def choose(runs: Sequence[Run], only: Iterable[str]) -> list[Run]:
    """The runs of any solver that a pattern names, on any instance that a pattern names."""
    sides = (("solver", "label"), ("instance", "family", "group"))
    names = [{run.fields.get(column) or "" for run in runs for column in side} for side in sides]
    wanted: list[set[str]] = [set(), set()]
    for pattern in only:
        hits = [
            {n for n in side if n and (n == pattern or fnmatchcase(n, pattern))} for side in names
        ]
        if not any(hits):
            known = sorted(filter(None, names[0])) + sorted(filter(None, names[1]))
            raise InputError(
                f"no solver, instance or group matches {pattern!r}; {suggestion(pattern, known)}"
            )
        side = 0 if hits[0] else 1
        wanted[side] |= hits[side]
    return [
        run
        for run in runs
        if all(
            not chosen or any(run.fields.get(column) in chosen for column in side)
            for side, chosen in zip(sides, wanted, strict=True)
        )
    ]
