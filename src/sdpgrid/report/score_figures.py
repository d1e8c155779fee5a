"""The leaderboard as a picture, and the times behind its means."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from matplotlib.patches import Patch, Rectangle

from sdpgrid.harness.record.rows import EARLIER_VERDICT
from sdpgrid.report import leaderboard, words
from sdpgrid.report.chart import GREY, MANY_POINTS, Chart, Figure, wrapped
from sdpgrid.report.content import BEST, Entry
from sdpgrid.report.ranking import TIME
from sdpgrid.report.runs import BY_PEER, DAGGER, grouped
from sdpgrid.report.scores import InstanceSet, Score, counts
from sdpgrid.report.study import Study, time_limits

_MOST_SOLVERS = 24
# The picture is laid out in inches: the right edge of each column of numbers, and the bars.
_WIDTH, _ROW, _LINE = 7.6, 0.3, 0.15
_BAR_LEFT, _BAR_WIDTH = 2.15, 1.3
_EDGES = {
    "Verified": 3.85,
    "Proved": 4.65,
    "Contradicted": 5.7,
    "Mean\ntime (s)": 6.5,
    "Memory\n(MiB)": 7.35,
}
_FILLS = {"": "#3B6EA5", DAGGER: "#9DBBDB", BY_PEER: "#E0B25C"}
_OTHER_FILL, _TRACK, _ALARM = "#8A939B", "#ECEEF0", "#B3261E"


def times_figure(sets: Sequence[InstanceSet]) -> list[Figure]:
    shown = leaderboard.leading(sets)
    if not any(x.seconds and counts(x) for part in shown for case in part.cases for x in case):
        return []
    caption = "A mark for each answer. Further left is faster."
    draw = partial(_draw_times, shown, len(sets) > 1)
    return [Figure("solve-times", "Solve times", caption, draw)]


def leaderboard_figure(study: Study, sets: Sequence[InstanceSet], caption: str) -> Figure:
    shown = leaderboard.leading(sets)
    # A picture is passed on without its page, so it carries its caveats.
    foot = [caption, "Bold is the best, and what is within noise of it."]
    if limits := time_limits(cell for part in shown for case in part.cases for cell in case):
        foot.append(f"The time limit is {limits}.")
    foot += [f"Judged by the {EARLIER_VERDICT}."] * study.has_earlier_verdict
    foot += leaderboard.caveats(study)
    if len(shown) < len(sets):
        foot.append(f"The report has {words.counted(len(sets) - len(shown), 'more set')}.")
    draw = partial(_draw_leaderboard, shown, " ".join(foot))
    return Figure("leaderboard", f"Leaderboard: {study.title}", caption, draw)


def _draw_times(sets: Sequence[InstanceSet], with_titles: bool, chart: Chart) -> None:
    axes, row = chart.axes, 0.0
    for part in sets:
        if with_titles:
            title, edges = words.shortened(part.title, 68), axes.get_yaxis_transform()
            axes.text(0, row - 0.25, title, transform=edges, size=7.5, color=GREY, style="italic")
            row += 0.5
        for score in part.scores[:_MOST_SOLVERS]:
            _draw_strip(score, row, chart)
            row += 1
    cells = [cell for part in sets for case in part.cases for cell in case if counts(cell)]
    if marks := sorted({cell.mark for cell in cells} - {""}):
        meaning = " or ".join(leaderboard.CREDITS[mark] for mark in marks)
        chart.note(meaning, marker="o", markerfacecolor="white")
    axes.set(ylim=(row - 0.55, -0.65), yticks=[])
    axes.spines["left"].set_visible(False)
    axes.grid(False)
    chart.log_axis("x", TIME.axis)
    chart.width, chart.height = 4.6, 0.95 + row * (0.48 if row < 7 else 0.41)


def _draw_strip(score: Score, row: float, chart: Chart) -> None:
    axes, edges = chart.axes, chart.axes.get_yaxis_transform()
    axes.axhline(row, color="#dddddd", lw=0.8, zorder=1)
    timed = [cell for cell in score.cells if counts(cell) and cell.seconds]
    for mark, cells in grouped(timed, lambda cell: cell.mark).items():
        style = chart.style(cells[0], hollow=bool(mark))
        style |= {"alpha": 0.55 if len(timed) > 10 else 1, "rasterized": len(timed) > MANY_POINTS}
        axes.plot(list(map(TIME.value, cells)), [row] * len(cells), ls="", **style)
    if score.seconds and len(score.cells) > 1:
        bar: dict[str, Any] = {"marker": "|", "mew": 2, "color": "black"}
        axes.plot([score.seconds], [row], ms=12, **bar)
        chart.note("mean, failures charged", ms=9, **bar)
    axes.text(0, row - 0.28, words.shortened(score.solver, 48), transform=edges, size=8.5)
    if failed := len(score.cells) - sum(map(counts, score.cells)):
        text = f"{failed:,} failed" if len(score.cells) > 1 else "failed"
        axes.text(1, row - 0.28, text, transform=edges, size=8.5, ha="right", color=GREY)


def _draw_leaderboard(sets: Sequence[InstanceSet], foot: str, chart: Chart) -> None:
    """y is the distance from the top, in inches."""
    axes, y = chart.axes, 0.35
    for heading, edge in _EDGES.items():
        axes.text(edge, y - 0.06, heading, ha="right", va="bottom", size=9, color=GREY)
    for part in sets:
        axes.axhline(y, color="black" if part is sets[0] else "#cccccc", lw=0.8)
        axes.text(0, y + 0.15, words.shortened(part.title, 110), size=8.5, color=GREY, va="center")
        y += _ROW - 0.04
        for score in part.scores[:_MOST_SOLVERS]:
            name = wrapped(words.shortened(score.solver, 72), 26)
            height = _ROW + _LINE * name.count("\n")
            axes.text(0, y + height / 2, name, va="center", size=9.5)
            _draw_bar(score, y + height / 2, chart)
            for item, edge in zip(leaderboard.numbers(part, score), _EDGES.values(), strict=True):
                axes.text(edge, y + height / 2, item.text, ha="right", va="center", **_font(item))
            y += height
        y += 0.06
    axes.axhline(y, color="black", lw=0.8)
    foot = wrapped(foot, 125)
    axes.text(0, y + 0.08, foot, va="top", size=7.5, color=GREY)
    y += 0.1 + 0.13 * (foot.count("\n") + 1)
    axes.set(xlim=(0, max(_EDGES.values())), ylim=(y, 0))
    axes.set_axis_off()
    chart.width, chart.height = _WIDTH, y + 0.5


def _draw_bar(score: Score, y: float, chart: Chart) -> None:
    """The share of the cases that are verified, by who is to be credited."""
    if score.cells[0].fixed_grid:
        return
    left = _BAR_LEFT
    chart.axes.add_patch(Rectangle((left, y - 0.07), _BAR_WIDTH, 0.14, fc=_TRACK))
    for mark, count in sorted(score.credits.items()):
        fill = _FILLS[mark] if score.cells[0].ours else _OTHER_FILL
        width = _BAR_WIDTH * count / len(score.cells)
        chart.axes.add_patch(Rectangle((left, y - 0.07), width, 0.14, fc=fill))
        if score.cells[0].ours:
            chart.key(f"sdpgrid, {leaderboard.CREDITS[mark]}", Patch(fc=fill))
        left += width


def _font(item: Entry) -> dict[str, Any]:
    colour = {"alarm": _ALARM, "skipped": GREY}.get(item.tone, "black")
    return {"size": 9.5, "color": colour, "weight": "bold" if item.tone == BEST else "normal"}
