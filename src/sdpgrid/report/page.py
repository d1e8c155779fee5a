"""The report put together: its parts, the HTML page, and the files beside it."""

import difflib
import unicodedata
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple, TypeVar

import jinja2
import pandas as pd

from sdpgrid.exceptions import InputError, SdpgridWarning
from sdpgrid.harness.record.rows import EARLIER_VERDICT
from sdpgrid.report import chart, export, fonts, ranking, words
from sdpgrid.report.chart import Figure
from sdpgrid.report.content import Finding, Section, Table, Topic, entry
from sdpgrid.report.palette import palette
from sdpgrid.report.runs import grouped, printable, regular_runs
from sdpgrid.report.sections import BUILDERS
from sdpgrid.report.sections.appendix import provenance, run_table
from sdpgrid.report.study import Cell, Study, programs, studies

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
        self.shortfalls = _shortfalls(cell for part in self.chapters for cell in part.study.cells)
        if self.shortfalls:
            self.runs = self.runs._replace(caption=" ".join([self.runs.caption, *self.shortfalls]))
        self._fonts_checked = False

    @property
    def figures(self) -> dict[str, Figure]:
        return {figure.name: figure for part in self._sections() for figure in part.figures}

    @property
    def tables(self) -> dict[str, Table]:
        tables = {table.name: table for part in self._sections() for table in part.tables}
        return tables | {self.runs.name: self.runs}

    def html(self, title: str | None = None) -> str:
        self._check_fonts(printable(title))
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
        cells = [cell for part in self.chapters for cell in part.study.cells]
        suites = words.listed(part.study.title for part in self.chapters)
        return environment.get_template("page.html").render(
            title=printable(title) or (f"sdpgrid report: {suites}" if suites else "sdpgrid report"),
            chapters=self.chapters,
            shortfalls=self.shortfalls,
            ours=words.listed(cell.solver for cell in cells if cell.ours),
            plug_ins=words.listed(cell.solver for cell in cells if cell.plug_in),
            programs=words.listed(programs(cells)),
            provenance=[provenance(part.study) for part in self.chapters],
            runs=_packed(self.runs),
            shown_rows=_SHOWN_ROWS,
            program_mib=round(ranking.PROGRAM_MIB),
            margins=[round(100 * (x - 1)) for x in (ranking.MARGIN, ranking.SINGLE_RUN_MARGIN)],
        )

    def save_page(self, path: Path, title: str | None = None) -> Path:
        return export.write(path, self.html(title))

    def export(self, folder: Path) -> None:
        for name in self.figures:
            self.save_figure(name, folder / f"{name}.svg")
            self.save_figure(name, folder / f"{name}.pdf")
        for name, table in self.tables.items():
            export.write(folder / f"{name}.csv", export.as_csv(table))
            export.write(folder / f"{name}.tex", export.as_latex(table))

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
        return (section for part in self.chapters for section in part.sections)

    def _chapter(self, study: Study) -> Chapter:
        sections = [build(study) for build in BUILDERS]
        findings = [finding for section in sections for finding in section.findings]
        findings.sort(key=lambda finding: list(Topic).index(finding.topic))
        for section in sections:
            # A figure's own file has no caption, so its title carries this mark.
            mark = "Partial. " * study.is_partial
            figures = (figure._replace(title=mark + figure.title) for figure in section.figures)
            section.figures = [self._placed(study, figure) for figure in figures]
            section.tables = [self._placed(study, table) for table in section.tables]
        return Chapter(study, findings, [part for part in sections if part.figures or part.tables])

    def _placed(self, study: Study, part: _Part) -> _Part:
        """Each caption has the marks, since a figure or a table is often shown alone."""
        caption = part.caption
        if study.has_earlier_verdict:
            caption = f"{caption} Counts runs under the {EARLIER_VERDICT}.".strip()
        if study.is_partial:
            caption = f"{caption} The suite is partial.".strip()
        name = words.unique(f"{study.key}-{words.slug(part.name)}", self._names)
        return part._replace(name=name, caption=caption)


def _shortfalls(cells: Iterable[Cell]) -> list[str]:
    """A sentence for each suite that has fewer rows than its plan."""
    suites = {cell["suite"]: cell for cell in cells if cell["missing_runs"]}
    return [
        f"{cell['missing_runs']:,} of the {cell['planned_runs']:,} planned runs of the suite "
        f"{suite or 'results'} {'is' if cell['missing_runs'] == 1 else 'are'} missing."
        for suite, cell in suites.items()
    ]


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
