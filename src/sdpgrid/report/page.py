"""The report put together: its parts, the HTML page, and the files beside it."""

import difflib
import unicodedata
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple, TypeVar

import pandas as pd

from sdpgrid.exceptions import InputError, SdpgridWarning
from sdpgrid.harness.record.rows import EARLIER_VERDICT
from sdpgrid.report import chart, export, fonts, index, leaderboard, markup, ranking, words
from sdpgrid.report.chart import Figure
from sdpgrid.report.content import Finding, Section, Table, Topic, entry
from sdpgrid.report.latex import as_latex
from sdpgrid.report.palette import palette
from sdpgrid.report.provenance import provenance
from sdpgrid.report.run_table import PANELS, packed, run_table
from sdpgrid.report.runs import Outcome, grouped, printable, regular_runs
from sdpgrid.report.score_figures import leaderboard_figure, times_figure
from sdpgrid.report.scores import InstanceSet, instance_sets
from sdpgrid.report.sections import BUILDERS, coverage
from sdpgrid.report.study import Cell, Study, programs, studies, time_limits
from sdpgrid.report.summary import headline, summary

# Longer tables are cut in the page, which must open quickly, and are whole in the export.
_SHOWN_ROWS = 300
_FIGURE_KINDS = ("svg", "pdf", "png")
_Part = TypeVar("_Part", Figure, Table)


class Chapter(NamedTuple):
    """The part of a report that is about one study."""

    study: Study
    summary: list[str]
    sets: list[InstanceSet]
    opening: Section
    """The leaderboard, and the figure beside it."""
    sections: list[Section]
    findings: list[Finding]
    """Those of all sections, and those on what was run."""


class Report:
    """The chapters of a results table, ready to be written as a page or as files."""

    def __init__(self, table: pd.DataFrame) -> None:
        runs = regular_runs(table)
        self._names: set[str] = {"runs"}
        self.chapters = [self._chapter(study) for study in studies(runs)]
        self.styles = palette(cell for part in self.chapters for cell in part.study.cells)
        self.runs = run_table([part.study for part in self.chapters])
        self.shortfalls = _shortfalls(cell for part in self.chapters for cell in part.study.cells)
        if self.shortfalls:
            self.runs = self.runs._replace(caption=" ".join([self.runs.caption, *self.shortfalls]))
        self._fonts_checked = False

    @property
    def figures(self) -> dict[str, Figure]:
        """Those of the page, and a picture of each leaderboard under the table's name."""
        figures = [figure for part in self._sections() for figure in part.figures]
        for part in self.chapters:
            for table in part.opening.tables:
                caption = leaderboard.leaderboard(leaderboard.leading(part.sets)).caption
                figure = _marked(part.study, leaderboard_figure(part.study, part.sets, caption))
                figures.append(figure._replace(name=table.name))
        return {figure.name: figure for figure in figures}

    @property
    def tables(self) -> dict[str, Table]:
        tables = {table.name: table for part in self._sections() for table in part.tables}
        return tables | {self.runs.name: self.runs}

    def html(self, title: str | None = None) -> str:
        self._check_fonts(printable(title))
        environment = markup.environment()
        environment.filters |= {
            "entry": entry,
            "slug": words.slug,
            "svg": lambda figure: chart.inline_svg(figure, self.styles),
            "by_topic": lambda findings: grouped(findings, lambda found: found.topic).items(),
        }
        cells = [cell for part in self.chapters for cell in part.study.cells]
        suites = words.listed(part.study.title for part in self.chapters)
        return environment.get_template("page.html").render(
            title=printable(title) or (f"sdpgrid report: {suites}" if suites else "sdpgrid report"),
            chapters=self.chapters,
            shortfalls=self.shortfalls,
            scope=_scope(cells),
            description=_description(self.chapters),
            leaderboard=leaderboard,
            styles=self.styles,
            coverage=Topic.COVERAGE,
            programs=words.listed(programs(cells)),
            provenance=[provenance(part.study) for part in self.chapters],
            runs={"columns": packed(self.runs), "panels": list(PANELS.items())},
            shown_rows=_SHOWN_ROWS,
            program_mib=round(ranking.PROGRAM_MIB),
            margins=[round(100 * (x - 1)) for x in (ranking.MARGIN, ranking.SINGLE_RUN_MARGIN)],
        )

    def save_page(self, path: Path, title: str | None = None) -> Path:
        written = export.write(path, self.html(title))
        if written.absolute().parent.name == index.FOLDER:
            index.refresh(written.parent)
        return written

    def export(self, folder: Path) -> None:
        for name in self.figures:
            self.save_figure(name, folder / f"{name}.svg")
            self.save_figure(name, folder / f"{name}.pdf")
        for name, table in self.tables.items():
            export.write(folder / f"{name}.csv", export.as_csv(table))
            export.write(folder / f"{name}.tex", as_latex(table))

    def save_figure(self, name: str, path: Path) -> None:
        figures, kind = self.figures, path.suffix.lower().removeprefix(".")
        name = unicodedata.normalize("NFC", printable(name))
        if name not in figures:
            nearest = difflib.get_close_matches(name, figures, n=8, cutoff=0)
            advice = f"the nearest are {', '.join(nearest)}" if nearest else "they have none"
            raise InputError(f"these results have no figure {name!r}; {advice}")
        if kind not in _FIGURE_KINDS:
            raise InputError(f"a figure's file must end in .svg, .pdf or .png, unlike {path}")
        self._check_fonts()
        export.write(path, chart.render(figures[name], self.styles, kind))

    def _check_fonts(self, title: str = "") -> None:
        """One warning for the whole report, however many figures hold the names."""
        if self._fonts_checked:
            return
        self._fonts_checked = True
        names = [title, *(figure.title for figure in self.figures.values())]
        for part in self.chapters:
            names += [part.study.title, *(x.instance + x.label for x in part.study.cells)]
        if (lettering := fonts.lettering(names)).missing:
            warnings.warn(lettering.warning(), SdpgridWarning, stacklevel=3)

    def _sections(self) -> Iterator[Section]:
        return (section for part in self.chapters for section in (part.opening, *part.sections))

    def _chapter(self, study: Study) -> Chapter:
        sets = instance_sets(study)
        opening = Section("Leaderboard", figures=times_figure(sets))
        opening.tables = [leaderboard.leaderboard(sets)] if sets else []
        sections = [build(study) for build in BUILDERS]
        for section in (opening, *sections):
            section.figures = [self._placed(study, _marked(study, x)) for x in section.figures]
            section.tables = [self._placed(study, table) for table in section.tables]
            section.findings.sort(key=_order)
        findings = [finding for section in sections for finding in section.findings]
        findings = sorted(findings + coverage.findings(study), key=_order)
        sections = [part for part in sections if part.figures or part.tables or part.findings]
        return Chapter(study, summary(study, sets, findings), sets, opening, sections, findings)

    def _placed(self, study: Study, part: _Part) -> _Part:
        """Each caption has the marks, since a figure or a table is often shown alone."""
        caption = part.caption
        if study.has_earlier_verdict:
            caption = f"{caption} Counts runs under the {EARLIER_VERDICT}.".strip()
        if study.is_partial:
            caption = f"{caption} The suite is partial.".strip()
        name = words.unique(f"{study.key}-{words.slug(part.name)}", self._names)
        return part._replace(name=name, caption=caption)


def _marked(study: Study, figure: Figure) -> Figure:
    """A figure's own file has no caption, so its title says that the suite is partial."""
    return figure._replace(title="Partial. " * study.is_partial + figure.title)


def _order(finding: Finding) -> int:
    return list(Topic).index(finding.topic)


def _scope(cells: list[Cell]) -> str:
    """Such as "5 solvers · 75 instances · 2026-01-31"."""
    ran = [cell for cell in cells if cell.outcome != Outcome.SKIPPED]
    parts = [
        words.counted(len({cell.label for cell in ran}), "solver"),
        words.counted(len({cell.instance for cell in ran}), "instance"),
    ]
    if limits := time_limits(ran):
        parts.append(f"limit {limits}")
    parts.append(max((run["started"][:10] for cell in ran for run in cell.runs), default=""))
    return " · ".join(filter(None, parts))


def _description(chapters: list[Chapter]) -> str:
    """What the index says of the page."""
    if len(chapters) == 1:
        return headline(chapters[0].study, chapters[0].summary)
    return f"{words.counted(len(chapters), 'suite')}, each with its own leaderboard."


def _shortfalls(cells: Iterable[Cell]) -> list[str]:
    """A sentence for each suite that has fewer rows than its plan."""
    suites = {cell["suite"]: cell for cell in cells if cell["missing_runs"]}
    return [
        f"{cell['missing_runs']:,} of the {cell['planned_runs']:,} planned runs of the suite "
        f"{suite or 'results'} {'is' if cell['missing_runs'] == 1 else 'are'} missing."
        for suite, cell in suites.items()
    ]
