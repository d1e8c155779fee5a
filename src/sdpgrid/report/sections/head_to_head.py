"""Our adaptive methods beside each peer: ratios of time, with their spread, and memory."""

from sdpgrid.report import ranking
from sdpgrid.report.content import Entry, Section, Table, Value
from sdpgrid.report.ranking import MEMORY, TIME, ahead
from sdpgrid.report.sections.entries import measured, ranged
from sdpgrid.report.study import Cell, Study

# With more rows than this, each of our runs faces only the fastest peer.
_MOST_PAIRS = 150


def section(study: Study) -> Section:
    result = Section(
        "Head to head",
        "The ratio is the peer's time over ours, so above 1 ours is faster; it is bold "
        "where either leads beyond noise. Brackets span the repeats, and for the ratio their extremes. "
        "For csdp the time is its solve time alone, without the writing and parsing of its files.",
    )
    caption = "Each of our methods against each peer."
    pairs = _pairs(study, fastest_only=False)
    if len(pairs) > _MOST_PAIRS:
        caption = "Each of our methods against the fastest peer that verified the instance."
        pairs = _pairs(study, fastest_only=True)
    if pairs:
        columns = ["Instance", "Ours", "Peer", "Time ratio", "Our time (s)", "Its time (s)"]
        columns += ["Our memory (MiB)", "Its memory (MiB)"]
        rows = [_row(study, *pair) for pair in pairs]
        result.tables.append(Table("head-to-head", caption, columns, rows))
    return result


def _pairs(study: Study, fastest_only: bool) -> list[tuple[Cell, Cell]]:
    pairs = []
    for contest in study.contests:
        peers = [cell for cell in contest if not cell.ours]
        if fastest_only and (fastest := ranking.best(peers, TIME)):
            peers = [fastest]
        pairs += [(x, peer) for x in contest if x.ours and not x.fixed_grid for peer in peers]
    return pairs


def _row(study: Study, ours: Cell, peer: Cell) -> list[Value]:
    times = [measured(cell, TIME) for cell in (ours, peer)]
    memories = [measured(cell, MEMORY) if cell.solved else None for cell in (ours, peer)]
    return [study.place(ours), ours.credit, peer.name, _ratio(ours, peer), *times, *memories]


def _ratio(ours: Cell, peer: Cell) -> Value:
    mine, theirs = ours.seconds, peer.seconds
    if not (ours.solved and peer.solved and mine and theirs and mine.low > 0):
        return None
    ratio = theirs.median / mine.median
    text = ranged(ratio, theirs.low / mine.high, theirs.high / mine.low)
    clear = ahead(ours, peer, TIME) or ahead(peer, ours, TIME)
    return Entry(text, ratio, "winner" if clear else "")
