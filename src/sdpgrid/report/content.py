"""What a report is made of. All strings are plain text: each output escapes them its own way."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from enum import Enum
from typing import NamedTuple

from sdpgrid.report.chart import Figure

# Tones that LaTeX heeds too.
BEST, PROSE, FORMULA = "best", "prose", "formula"


class Topic(Enum):
    """The findings of a section stand in this order."""

    VERDICT = "Earlier verdict"
    COVERAGE = "What was run"
    PAPER = "Table 1"
    MEMORY_CLAIM = "The paper's claim of low memory"
    GRID = "The fixed grid"
    VERIFIED = "Limits of the verdict"
    FASTEST = "Fastest"
    SMALLEST = "Least memory"
    RATIOS = "Where sdpgrid leads"
    UNMATCHED = "Without a peer's answer"
    PLUG_INS = "Plug-ins"
    CROSSOVER = "Crossovers"
    LOSSES = "Where sdpgrid loses"
    REFUTED = "The solvers' claims"


class Finding(NamedTuple):
    """A few sentences that the results support, under their topic."""

    topic: Topic
    text: str
    brief: str = ""
    """A clause on the paper, for the summary."""


class Entry(NamedTuple):
    """A table entry that is shown in other words than it is stored."""

    text: str
    value: str | float | None
    tone: str = ""
    """CSS classes."""
    code: str = ""
    """What stands for the text in LaTeX, where there is less room."""
    legend: str = ""
    """What the code, or the marks in the text, mean."""


Value = Entry | str | float | None


class Table(NamedTuple):
    """A table of values, whose name is also that of its exported files."""

    name: str
    caption: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Value]]
    fold: str = ""
    """With these words, the page shows them alone until the reader opens the table."""
    details: Collection[int] = ()
    """The columns that a CSV file has, but that are too many for a page."""
    heading: int | None = None
    """The column whose values, if they differ, stand as headings between the rows."""

    @property
    def shown(self) -> "Table":
        kept = [index for index in range(len(self.columns)) if index not in self.details]
        rows = [[row[index] for index in kept] for row in self.rows]
        return Table(self.name, self.caption, [self.columns[index] for index in kept], rows)

    @property
    def headings(self) -> list[str]:
        """One for each row."""
        texts = ["" if self.heading is None else entry(x[self.heading]).text for x in self.rows]
        return texts if len(set(texts)) > 1 else [""] * len(texts)

    @property
    def numeric(self) -> list[bool]:
        """For each column, whether it is one of numbers."""
        columns = ([entry(row[index]) for row in self.rows] for index in range(len(self.columns)))
        return [any(isinstance(x.value, int | float) or x.code for x in same) for same in columns]


@dataclass
class Section:
    """A section without figures, tables or findings is left out."""

    title: str
    text: str = ""
    figures: list[Figure] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    folded: bool = False
    """Whether the page shows the title alone until the reader opens it."""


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
