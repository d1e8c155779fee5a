"""A report's tables as plain text."""

import textwrap
from collections.abc import Iterator

import pandas as pd

from sdpgrid.harness.record.statements import shown_statement
from sdpgrid.linalg.digits import rounded_down, rounded_up
from sdpgrid.report import words
from sdpgrid.report.content import Table, entry
from sdpgrid.report.leaderboard import leaderboard
from sdpgrid.report.runs import grouped, regular_runs, shown_bounds
from sdpgrid.report.scores import instance_sets
from sdpgrid.report.study import Cell, Study, studies

_WIDTH = 100
_MOST_ANSWERS = 20


def aligned(table: Table) -> str:
    shown = table.shown
    rows = [[entry(value).text for value in row] for row in (shown.columns, *shown.rows)]
    patterns = [
        f"{'>' if numeric else '<'}{max(len(row[index]) for row in rows)}"
        for index, numeric in enumerate(shown.numeric)
    ]
    lines, above = [], ""
    for heading, row in zip(["", *table.headings], rows, strict=True):
        lines += [f"-- {heading}"] * (heading != above)
        lines.append("  ".join(map(format, row, patterns)).rstrip())
        above = heading
    return "\n".join(lines)


def outcome(results: pd.DataFrame) -> str:
    """The answer to each problem, and then the leaderboard."""
    parts, found = [], studies(regular_runs(results))
    for study in found:
        parts += [study.title] * (len(found) > 1)
        if len(study.contests) <= _MOST_ANSWERS:
            parts.append("\n".join(_answers(study)))
        if (table := leaderboard(instance_sets(study))).rows:
            parts += [aligned(table), textwrap.fill(table.caption, _WIDTH)]
    return "\n\n".join(filter(None, parts))


def _answers(study: Study) -> Iterator[str]:
    for contest in study.contests:
        if not contest[0].unread:
            yield f"{study.place(contest[0])}: {_answer(contest)}"


def _answer(contest: list[Cell]) -> str:
    """The verified one with the least errors, and the best proved bounds of all."""
    answers = [x for x in contest if x.accepted]
    statuses = grouped(answers, lambda cell: str(cell.worst["status"]))
    if len(statuses) > 1:
        parts = (
            f"{status} by {words.listed(x.name for x in statuses[status])}" for status in statuses
        )
        return f"the verified answers disagree: {'; '.join(parts)}"
    run = min(answers or contest, key=lambda cell: cell.worst["max_error"] or 0).worst
    text = run["status"] if answers else "no verified answer"
    if answers and run["objective"] is not None:
        text += f", {shown_statement(run).value(run['objective']):.8g}"
    if run["own_status"] not in ("", run["status"]) and answers:
        text += f" (the file's own problem is {run['own_status']})"
    elif shown_statement(run).form != run["form"] and answers and run["own_objective"] is not None:
        text += f" ({run['own_objective']:.8g} in the file's own sign)"
    lower, upper = shown_bounds(run, "reference_lower", "reference_upper")
    bounds = [f"at least {rounded_down(lower)}"] if lower is not None else []
    bounds += [f"at most {rounded_up(upper)}"] if upper is not None else []
    return f"{text}; proved to be {' and '.join(bounds)}" if bounds else text
