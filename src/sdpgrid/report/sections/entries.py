"""Table entries that several sections share."""

from sdpgrid.report import words
from sdpgrid.report.content import Entry
from sdpgrid.report.ranking import MEMORY, Measure
from sdpgrid.report.study import Cell, Spread


def ranged(middle: float, low: float, high: float) -> str:
    middle_text, low_text, high_text = (words.rounded(x) for x in (middle, low, high))
    return (
        middle_text
        if low_text == high_text
        else f"{middle_text} ({low_text}{words.DASH}{high_text})"
    )


def measured(cell: Cell, measure: Measure) -> Entry:
    """The median, for time with the range of the repeats; or why there is none."""
    spread = measure.of(cell)
    if not cell.answered:
        return Entry(cell.verdict, cell.verdict, cell.outcome.name.lower())
    if spread and measure is MEMORY:
        return Entry("< 1" if spread.median < 1 else words.rounded(spread.median), spread.median)
    return _spanned(spread)


def wall_time(cell: Cell) -> Entry:
    """Shown beside the solve time, and for a run that was killed the only time there is."""
    return _spanned(cell.spread("wall_seconds"))


def _spanned(spread: Spread | None) -> Entry:
    if spread is None:
        return Entry("", None)
    return Entry(ranged(spread.median, spread.low, spread.high), spread.median)
