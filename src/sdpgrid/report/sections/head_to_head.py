"""Solvers beside their rivals, pair by pair, in time and memory."""

from statistics import median

from sdpgrid.report import ranking
from sdpgrid.report.content import Section, Table, Value
from sdpgrid.report.ranking import MEMORY, TIME, ahead
from sdpgrid.report.runs import grouped
from sdpgrid.report.sections.entries import measured, ranged, wall_time
from sdpgrid.report.study import Cell, Study

# With more rows than this, each of our runs faces only the fastest peer, as a plug-in does.
_MOST_PAIRS = 150
_FASTEST_OTHER = "the fastest other solver"

Pair = tuple[Cell, Cell]


def section(study: Study) -> Section:
    result = Section(
        "Head to head",
        "A ratio is the rival's solve time over the solver's, so above 1 the solver is faster. It "
        "needs a verified answer from both.",
        folded=True,
    )
    met = {cell: ranking.others(cell, contest) for contest in study.contests for cell in contest}
    if not any(met.values()):
        met = _among_peers(study)
    pairs = [(cell, rival) for cell, rivals in met.items() for rival in rivals]
    if not pairs:
        return result
    fastest = {cell: ranking.best(rivals, TIME) for cell, rivals in met.items()}
    groups = grouped(pairs, lambda pair: (pair[0].credit, pair[1].credit))
    closest = [(cell, rival) for cell, rival in pairs if fastest[cell] in (rival, None)]
    # Where no rival verified, any one of them stands for all.
    guests = {x: y for x, y in sorted(closest, key=lambda pair: pair[1].solved) if not x.ours}
    # Against a single rival, the line would repeat the one that names it.
    several = {cell.credit for cell in guests if len(met[cell]) > 1}
    against_all = (pair for pair in guests.items() if pair[0].credit in several)
    groups |= grouped(against_all, lambda pair: (pair[0].credit, _FASTEST_OTHER))
    result.tables.append(_summary(groups))

    ours = [pair for pair in pairs if pair[0].ours]
    caption = "Each of sdpgrid's methods against each peer. " if ours else ""
    if len(ours) > _MOST_PAIRS:
        caption = "sdpgrid's methods against the fastest peer, or against all if none verified. "
        ours = [pair for pair in closest if pair[0].ours]
    if guests:
        who = "plug-in" if any(cell.plug_in for cell in guests) else "peer"
        caption += f"Each {who} against {_FASTEST_OTHER}, or against all if none verified. "
    caption += (
        "Brackets span the repeats, and for a ratio their extremes. Bold marks a lead beyond noise."
    )
    columns = ["Instance", "Solver", "Rival", "Time ratio", "Solve time (s)"]
    columns += ["Rival's solve time (s)", "Wall time (s)", "Rival's wall time (s)"]
    columns += ["Added memory (MiB)", "Rival's added memory (MiB)"]
    # Plug-ins come first, since the page cuts a long table.
    rows = [_row(study, *pair) for pair in [x for x in closest if not x[0].ours] + ours]
    result.tables.append(Table("head-to-head", caption, columns, rows, "Instance by instance"))
    return result


def _among_peers(study: Study) -> dict[Cell, list[Cell]]:
    """With no adaptive method and no plug-in to meet, the peers meet each other."""
    fields = ([x for x in contest if not (x.ours or x.fixed_grid)] for contest in study.contests)
    return {x: [y for y in peers if y.solver != x.solver] for peers in fields for x in peers}


def _summary(groups: dict[tuple[str, str], list[Pair]]) -> Table:
    rows: list[list[Value]] = []
    for names, same in sorted(groups.items()):
        both = [(cell, rival) for cell, rival in same if cell.solved and rival.solved]
        ratios = [ranking.ratio(y, x, TIME) for x, y in both if x.seconds and y.seconds]
        middle = median(ratios) if ratios else None
        rows.append(
            [
                *(*names, len(same), len(both)),
                sum(cell.solved and not rival.solved for cell, rival in same),
                sum(rival.solved and not cell.solved for cell, rival in same),
                sum(ahead(cell, rival, TIME) for cell, rival in both),
                sum(ahead(rival, cell, TIME) for cell, rival in both),
                ranged(middle, min(ratios), max(ratios)) if middle else None,
            ]
        )
    columns = ["Solver", "Rival", "Cases", "Both verified", "Only the solver", "Only the rival"]
    columns += ["Solver faster", "Rival faster", "Median time ratio"]
    caption = "Over all instances. “Faster” is beyond noise; brackets hold the extreme ratios."
    return Table("against-each-peer", caption, columns, rows)


def _row(study: Study, cell: Cell, rival: Cell) -> list[Value]:
    sides = (cell, rival), (rival, cell)
    times = [measured(x, TIME, y) for x, y in sides]
    memories = [measured(x, MEMORY, y) if x.solved else None for x, y in sides]
    times += [wall_time(x) for x in (cell, rival)]
    return [study.place(cell), cell.credit, rival.credit, _ratio(cell, rival), *times, *memories]


def _ratio(cell: Cell, rival: Cell) -> Value:
    mine, theirs = cell.seconds, rival.seconds
    if not (cell.solved and rival.solved and mine and theirs and mine.low > 0):
        return None
    return ranged(theirs.median / mine.median, theirs.low / mine.high, theirs.high / mine.low)
