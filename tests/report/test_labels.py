"""No label of a figure lies on another, on a mark above the axes, or off the canvas."""

from itertools import combinations
from pathlib import Path

import pytest
from matplotlib.text import Text
from matplotlib.transforms import Bbox

import sdpgrid
from sdpgrid.report.chart import Figure, laid_out
from sdpgrid.report.page import Report

STORED = Path(__file__).parents[2] / "results"


def boxes(canvas):
    """Of each text that is drawn, and each mark above the axes. Boxes may touch."""
    drawn, (axes,) = [], canvas.axes
    canvas.draw_without_rendering()
    # Matplotlib keeps labels for ticks beyond the axes' limits.
    hidden = set()
    for axis in (axes.xaxis, axes.yaxis):
        low, high = sorted(axis.get_view_interval())
        inside = (x for x in axis.get_major_ticks() if axes.axison and low <= x.get_loc() <= high)
        hidden |= set(axis.findobj(Text)) - {axis.label, *(tick.label1 for tick in inside)}
    for text in canvas.findobj(Text):
        if text.get_visible() and text.get_text() and text not in hidden:
            drawn.append((text.get_text(), text.get_window_extent().padded(-0.5)))
    marks = [("", x.get_window_extent().padded(-0.5)) for x in axes.lines if not x.get_clip_on()]
    return drawn + marks


def faults(figure, styles):
    with laid_out(figure, styles) as canvas:
        found = boxes(canvas)
        page = canvas.bbox
        cut = [name for name, box in found if Bbox.union([box, page]).bounds != page.bounds]
    pairs = combinations(found, 2)
    return cut + [(a, b) for (a, x), (b, y) in pairs if (a or b) and x.overlaps(y)]


def test_the_measure_finds_a_planted_overlap_and_a_cut():
    def draw(chart):
        for x, name in ((0.5, "first"), (0.52, "second"), (9, "far")):
            chart.axes.text(x, 0.5, name).set_in_layout(False)

    assert faults(Figure("f", "Title", "", draw), {}) == ["far", ("first", "second")]


def test_the_sdplib_accuracy_figure():
    made = Report(sdpgrid.load_results(STORED / "sdplib"))
    assert faults(made.figures["sdplib-accuracy"], made.styles) == []


def test_the_picture_of_a_leaderboard_states_the_time_limit(runs, report):
    made = report(runs("a", "scs", time_limit=15), runs("b", "scs", time_limit=30))
    with laid_out(made.figures["test-leaderboard"], made.styles) as canvas:
        words = " ".join(name for name, _ in boxes(canvas)).split()
    assert "The time limit is 15 to 30 s." in " ".join(words)


def test_eight_solvers_with_long_names_that_fail_in_many_ways(runs, report):
    statuses = ["optimal", "memory_limit", "crashed", "iteration_limit", "too_large", "optimal"]
    made = report(
        *(
            runs(
                f"p{k}", f"solver {i} (a_rather_long_option=false)", [1.3 ** (k + i / 3)], **columns
            )
            for i in range(8)
            for k in range(12)
            for columns in [
                {"status": statuses[(i + k) % 6], "max_error": 1e-8, "added_mib": 2.0**i}
            ]
        )
    )
    assert {name: faults(x, made.styles) for name, x in made.figures.items()} == {
        f"test-{name}": []
        for name in (
            "leaderboard",
            "solve-times",
            "profile-of-time",
            "profile-of-memory",
            "accuracy",
        )
    }


@pytest.mark.slow
@pytest.mark.parametrize("record", sorted(STORED.glob("*/runs.jsonl")), ids=lambda x: x.parent.name)
def test_every_published_figure(record):
    made = Report(sdpgrid.load_results(record))
    found = {name: faults(figure, made.styles) for name, figure in made.figures.items()}
    assert found == {name: [] for name in found}
