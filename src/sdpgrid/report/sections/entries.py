"""Table entries that several sections share."""

from sdpgrid.report import words
from sdpgrid.report.content import BEST, Entry
from sdpgrid.report.ranking import MEMORY, Measure, ahead
from sdpgrid.report.runs import Outcome
from sdpgrid.report.study import CODES, Cell, Spread

_OUTCOME_CODES = {Outcome.REFUTED: ("U", "unverified claim"), Outcome.SKIPPED: ("S", "skipped")}


def ranged(middle: float, low: float, high: float) -> Entry:
    """LaTeX gets the middle alone, or a table of these would not fit a page."""
    text, low_text, high_text = (words.rounded(x) for x in (middle, low, high))
    span = f" ({low_text}{words.DASH}{high_text})" * (low_text != high_text)
    return Entry(text + span, middle, code=text)


def failure(cell: Cell) -> Entry:
    """Why a column of numbers has none for this cell."""
    code, meaning = CODES.get(cell.verdict, "F"), cell.verdict
    if cell.outcome in _OUTCOME_CODES:
        code, meaning = _OUTCOME_CODES[cell.outcome]
    elif code == "F":
        meaning = "failed"
    return Entry(cell.verdict, cell.verdict, cell.outcome.name.lower(), code, f"{code}: {meaning}")


def measured(cell: Cell, measure: Measure, rival: Cell) -> Entry:
    """The median, for time with the range of the repeats. It is bold if it beats the rival's."""
    spread = measure.of(cell)
    if not cell.answered:
        return failure(cell)
    found = _spanned(spread)
    if spread and measure is MEMORY:
        found = Entry("< 1" if spread.median < 1 else words.rounded(spread.median), spread.median)
    leads = not cell.contradicted and rival.answered and ahead(cell, rival, measure)
    return found._replace(tone=BEST * leads)


def wall_time(cell: Cell) -> Entry:
    """Shown beside the solve time, and for a run that was killed the only time there is."""
    return _spanned(cell.spread("wall_seconds"))


def _spanned(spread: Spread | None) -> Entry:
    if spread is None:
        return Entry("", None)
    return ranged(spread.median, spread.low, spread.high)
