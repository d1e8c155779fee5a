"""What a report is made of. All strings are plain text: each output escapes them its own way."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import Enum
from typing import NamedTuple

from sdpgrid.report.chart import Figure


class Topic(Enum):
    """The findings of a suite stand in this order."""

    VERDICT = "Earlier verdict"
    COVERAGE = "Runs"
    PAPER = "The paper's table"
    MEMORY_CLAIM = "The paper's claim of low memory"
    GRID = "The fixed grid"
    VERIFIED = "Verified answers"
    PROVED = "Proved bounds"
    FASTEST = "Fastest"
    RATIOS = "Our leads in time"
    SMALLEST = "Least memory"
    UNMATCHED = "Without a peer's answer"
    PLUG_INS = "Plug-ins"
    CROSSOVER = "Along the sweeps"
    LOSSES = "Where our methods lose"
    REFUTED = "Claims that failed verification"


class Finding(NamedTuple):
    """A few sentences that the results support, under their topic."""

    topic: Topic
    text: str


class Entry(NamedTuple):
    """A table entry that is shown in other words than it is stored."""

    text: str
    value: str | float | None
    tone: str = ""
    """A CSS class."""


Value = Entry | str | float | None


class Table(NamedTuple):
    """A table of values, whose name is also that of its exported files."""

    name: str
    caption: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Value]]


@dataclass
class Section:
    """A section with neither figures nor tables is left out, and only its findings stay."""

    title: str
    text: str = ""
    figures: list[Figure] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)


def entry(value: Value) -> Entry:
    if isinstance(value, Entry):
        return value
    if value is None or isinstance(value, str):
        return Entry(value or "", value)
    if float(value).is_integer() and abs(value) < 1e15:
        return Entry(f"{int(value):,}", int(value))
    return Entry(f"{value:.3g}", value)


def formatted(value: float | None, pattern: str) -> Entry:
    return Entry("" if value is None else format(value, pattern), value)
