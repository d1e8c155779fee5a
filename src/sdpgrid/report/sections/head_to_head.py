"""Our adaptive methods beside each peer: ratios of time, with their spread, and memory."""

from statistics import median

from sdpgrid.report import ranking
from sdpgrid.report.content import Entry, Section, Table, Value
from sdpgrid.report.ranking import MEMORY, TIME, ahead
from sdpgrid.report.runs import grouped
from sdpgrid.report.sections.entries import measured, ranged
from sdpgrid.report.study import EXTERNAL, Cell, Study

# With more rows than this, each of our runs faces only the fastest peer.
_MOST_PAIRS = 150

Pair = tuple[Cell, Cell]


def section(study: Study) -> Section:
    result = Section(
        "Head to head",
        "A ratio is the peer's time over ours, so above 1 ours is faster. It needs a verified "
        "answer from both.",
    )
    pairs = _pairs(study, fastest_only=False)
    if not pairs:
        return result
    if any(peer.solver in EXTERNAL for _, peer in pairs):
        result.text += " The time of csdp leaves out the writing and parsing of its files."
    result.tables.append(_summary(pairs))
    caption = "Each of our methods against each peer."
    if len(pairs) > _MOST_PAIRS:
        caption = "Each of our methods against the fastest peer, or against all if none verified."
        pairs = _pairs(study, fastest_only=True)
    caption += (
        " Brackets span the repeats, and for a ratio their extremes. It is bold where either"
        " leads beyond noise."
    )
    columns = ["Instance", "Ours", "Peer", "Time ratio", "Our time (s)", "Its time (s)"]
    columns += ["Our added memory (MiB)", "Its added memory (MiB)"]
    result.tables.append(Table("head-to-head", caption, columns, [_row(study, *x) for x in pairs]))
    return result


def _pairs(study: Study, fastest_only: bool) -> list[Pair]:
    pairs = []
    for contest in study.contests:
        peers = [cell for cell in contest if not cell.ours]
        if fastest_only and (fastest := ranking.best(peers, TIME)):
            peers = [fastest]
        pairs += [(x, peer) for x in contest if x.ours and not x.fixed_grid for peer in peers]
    return pairs


def _summary(pairs: list[Pair]) -> Table:
    rows: list[list[Value]] = []
    for names, same in sorted(grouped(pairs, lambda x: (x[0].credit, x[1].name)).items()):
        both = [(ours, peer) for ours, peer in same if ours.solved and peer.solved]
        ratios = [ranking.ratio(y, x, TIME) for x, y in both if x.seconds and y.seconds]
        middle = median(ratios) if ratios else None
        rows.append(
            [
                *(*names, len(same), len(both)),
                sum(ours.solved and not peer.solved for ours, peer in same),
                sum(peer.solved and not ours.solved for ours, peer in same),
                sum(ahead(ours, peer, TIME) for ours, peer in both),
                sum(ahead(peer, ours, TIME) for ours, peer in both),
                Entry(ranged(middle, min(ratios), max(ratios)), middle) if middle else None,
            ]
        )
    columns = ["Ours", "Peer", "Cases", "Both verified", "Only ours", "Only the peer"]
    columns += ["Ours faster", "Peer faster", "Median time ratio"]
    caption = "Over all instances. “Faster” is beyond noise; brackets hold the extreme ratios."
    return Table("against-each-peer", caption, columns, rows)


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
