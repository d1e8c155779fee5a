"""The report put together: its parts, the HTML page, and the files beside it."""

import difflib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple, TypeVar

import jinja2
import pandas as pd

from sdpgrid.exceptions import InputError
from sdpgrid.harness.record.rows import EARLIER_VERDICT
from sdpgrid.report import chart, export, ranking, words
from sdpgrid.report.chart import Figure
from sdpgrid.report.content import Finding, Section, Table, Topic, entry
from sdpgrid.report.palette import palette
from sdpgrid.report.runs import grouped, printable, regular_runs
from sdpgrid.report.sections import BUILDERS
from sdpgrid.report.sections.appendix import provenance, run_table
from sdpgrid.report.study import Study, studies

# Longer tables are cut in the page, which must open quickly, and are whole in the export.
_SHOWN_ROWS = 300
_FIGURE_KINDS = ("svg", "pdf", "png")
_Part = TypeVar("_Part", Figure, Table)


class Chapter(NamedTuple):
    """The part of a report that is about one study."""

    study: Study
    findings: list[Finding]
    sections: list[Section]


class Report:
    """The chapters of a results table, ready to be written as a page or as files."""

    def __init__(self, table: pd.DataFrame) -> None:
        runs = regular_runs(table)
        self._names: set[str] = {"runs"}
        self.chapters = [self._chapter(study) for study in studies(runs)]
        self.styles = palette(cell for part in self.chapters for cell in part.study.cells)
        self.runs = run_table([part.study for part in self.chapters])

    @property
    def figures(self) -> dict[str, Figure]:
        return {figure.name: figure for part in self._sections() for figure in part.figures}

    @property
    def tables(self) -> dict[str, Table]:
        tables = {table.name: table for part in self._sections() for table in part.tables}
        return tables | {self.runs.name: self.runs}

    def html(self, title: str | None = None) -> str:
        environment = jinja2.Environment(
            loader=jinja2.PackageLoader("sdpgrid.report"),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
        environment.filters |= {
            "entry": entry,
            "slug": words.slug,
            "numeric_columns": export.numeric_columns,
            "svg": lambda figure: chart.inline_svg(figure, self.styles),
            "by_topic": lambda findings: grouped(findings, lambda found: found.topic).items(),
        }
        suites = words.listed(part.study.title for part in self.chapters)
        return environment.get_template("page.html").render(
            title=printable(title) or (f"sdpgrid report: {suites}" if suites else "sdpgrid report"),
            chapters=self.chapters,
            provenance=[provenance(part.study) for part in self.chapters],
            runs=_packed(self.runs),
            shown_rows=_SHOWN_ROWS,
            program_mib=round(ranking.PROGRAM_MIB),
            margins=[round(100 * (x - 1)) for x in (ranking.MARGIN, ranking.SINGLE_RUN_MARGIN)],
        )

    def export(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        for name in self.figures:
            self.save_figure(name, folder / f"{name}.svg")
            self.save_figure(name, folder / f"{name}.pdf")
        for name, table in self.tables.items():
            (folder / f"{name}.csv").write_bytes(export.as_csv(table).encode())
            (folder / f"{name}.tex").write_bytes(export.as_latex(table).encode())

    def save_figure(self, name: str, path: Path) -> None:
        figures, kind = self.figures, path.suffix.lower().removeprefix(".")
        if name not in figures:
            nearest = difflib.get_close_matches(name, figures, n=8, cutoff=0)
            advice = f"the nearest are {', '.join(nearest)}" if nearest else "they have none"
            raise InputError(f"these results have no figure {name!r}; {advice}")
        if kind not in _FIGURE_KINDS:
            raise InputError(f"a figure's file must end in .svg, .pdf or .png, unlike {path}")
        content = chart.render(figures[name], self.styles, kind)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)

    def _sections(self) -> Iterator[Section]:
        return (section for part in self.chapters for section in part.sections)

    def _chapter(self, study: Study) -> Chapter:
        sections = [build(study) for build in BUILDERS]
        findings = [finding for section in sections for finding in section.findings]
        findings.sort(key=lambda finding: list(Topic).index(finding.topic))
        for section in sections:
            section.figures = [self._placed(study, figure) for figure in section.figures]
            section.tables = [self._placed(study, table) for table in section.tables]
        return Chapter(study, findings, [part for part in sections if part.figures or part.tables])

    def _placed(self, study: Study, part: _Part) -> _Part:
        """Each caption has the mark, since a figure or a table is often shown alone."""
        caption = part.caption
        if study.has_earlier_verdict:
            caption = f"{caption} Counts runs under the {EARLIER_VERDICT}.".strip()
        return part._replace(name=self._name(study, part.name), caption=caption)

    def _name(self, study: Study, name: str) -> str:
        """A name that no other figure or table of the report has."""
        stem = unique = f"{study.key}-{words.slug(name)}"
        copies = 1
        while unique in self._names:
            copies += 1
            unique = f"{stem}-{copies}"
        self._names.add(unique)
        return unique


def _packed(table: Table) -> list[dict[str, object]]:
    """The table by column for the page's script, with each distinct text stored once."""
    columns: list[dict[str, object]] = []
    for index, numeric in enumerate(export.numeric_columns(table)):
        entries = [entry(row[index]) for row in table.rows]
        texts = {text: code for code, text in enumerate(dict.fromkeys(x.text for x in entries))}
        if set(texts) - {""}:
            codes = [texts[x.text] for x in entries]
            name = table.columns[index]
            columns.append({"name": name, "numeric": numeric, "texts": list(texts), "codes": codes})
    return columns
