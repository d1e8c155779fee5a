"""What the fixed grid costs: the paper's claim of low memory, and its two evaluations."""

from typing import NamedTuple

from sdpgrid.harness.record.references import objective_error
from sdpgrid.report import ranking, words
from sdpgrid.report.content import Entry, Finding, Section, Table, Topic, Value, entry
from sdpgrid.report.ranking import MEMORY, TIME, ahead
from sdpgrid.report.sections.entries import measured, wall_time
from sdpgrid.report.study import Cell, Study

_OUT_OF_MEMORY = ("memory limit", "too large")
_LITERAL = "the paper's own procedure (the literal evaluation)"


class Pair(NamedTuple):
    """A fixed grid's cell, and the one that it is compared with on the same instance."""

    grid: Cell
    other: Cell


def section(study: Study) -> Section:
    result = Section("The cost of the fixed grid")
    literal, fast = (_against_interior_point(study, kind) for kind in (True, False))
    if literal:
        result.findings.append(_claim(literal))
    if fast:
        untested = "" if literal else "It is not tested here, which takes literal runs. "
        subject = "the fast evaluation (not the paper's: it never builds the grid)"
        result.findings.append(Finding(Topic.MEMORY_CLAIM, untested + _tally(subject, fast)))
    evaluations = _evaluations(study)
    if evaluations:
        result.tables.append(_evaluation_table(study, evaluations))
        result.findings += _speedup(evaluations)
    result.findings += _largest(study) + _losses(study)
    return result


def _against_interior_point(study: Study, literal: bool) -> list[Pair]:
    """Each grid run that says something on memory, with the leanest interior-point solve."""
    pairs = []
    for contest in study.contests:
        interior = [cell for cell in contest if cell.kind == "interior-point" and not cell.ours]
        peer = ranking.best(interior, MEMORY)
        for cell in contest:
            telling = (cell.answered and cell.memory) or cell.verdict in _OUT_OF_MEMORY
            if peer and cell.paper_grid and cell.literal == literal and telling:
                pairs.append(Pair(cell, peer))
    return pairs


def _split(pairs: list[Pair]) -> tuple[list[Pair], list[Pair], list[Pair]]:
    """Where the grid needs more memory, where less, and where it gave no answer."""
    answered = [pair for pair in pairs if pair.grid.answered]
    return (
        [pair for pair in answered if ahead(pair.other, pair.grid, MEMORY)],
        [pair for pair in answered if ahead(pair.grid, pair.other, MEMORY)],
        [pair for pair in pairs if not pair.grid.answered],
    )


def _claim(pairs: list[Pair]) -> Finding:
    more, less, out = _split(pairs)
    state = "holds here" if less else "needs larger sizes to decide"
    if more or out:
        state = "holds only in part" if less else "does not hold here"
    verdict = f"It {state}." if more or out or less else "These sizes are too small to decide it."
    text = f"{verdict} {_tally(_LITERAL, pairs)}"
    return Finding(Topic.MEMORY_CLAIM, text, f"the claim of low memory {state}")


def _tally(subject: str, pairs: list[Pair]) -> str:
    more, less, out = _split(pairs)
    counts = {
        "adds more memory": len(more),
        "adds less": len(less),
        "is level within noise": len(pairs) - len(more) - len(less) - len(out),
        "is refused as too large or runs out of memory": len(out),
    }
    parts = words.listed(
        verb if count == len(pairs) else f"{verb} in {count}"
        for verb, count in counts.items()
        if count
    )
    scope = words.counted(len(pairs), "comparison")
    text = f"In {scope} with an interior-point solver, {subject} {parts}."
    if more or less:
        grid, peer = max(more or less, key=lambda x: abs(MEMORY.value(x[0]) - MEMORY.value(x[1])))
        text += (
            f" The widest gap is {MEMORY.text(grid)} against {MEMORY.text(peer)} for {peer.name}, "
            f"on {_where(grid)}."
        )
    return text


def _where(cell: Cell) -> str:
    return f"{cell.instance} at h = {cell.h:g}" if cell.h else cell.instance


def _evaluations(study: Study) -> list[Pair]:
    """Each literal run, with the fast one on the same grid."""
    return [
        Pair(literal, fast)
        for contest in study.contests
        for literal in contest
        if literal.literal
        for fast in contest
        if fast.paper_grid and not fast.literal and fast.h == literal.h
    ]


def _timed(pair: Pair) -> bool:
    return all(cell.answered and cell.seconds for cell in pair)


def _agreement(pairs: list[Pair]) -> str:
    values = [[x.median("objective") for x in pair if x.answered] for pair in pairs]
    known = [both for both in ([x for x in pair if x is not None] for pair in values) if both[1:]]
    gaps = [objective_error(fast, literal) for literal, fast in known]
    return f" Their values here differ by at most {max(gaps):.1e} (relative)." if gaps else ""


def _evaluation_table(study: Study, pairs: list[Pair]) -> Table:
    rows: list[list[Value]] = []
    for pair in pairs:
        literal, fast = pair
        ratio = ranking.ratio(literal, fast, TIME) if _timed(pair) else None
        rows.append(
            [
                *(study.place(fast), fast.h, literal["grid_points"] or fast["grid_points"]),
                *(measured(literal, TIME, fast), measured(fast, TIME, literal)),
                Entry(words.rounded(ratio), ratio) if ratio else None,
                *(wall_time(literal), wall_time(fast)),
                *(measured(literal, MEMORY, fast), measured(fast, MEMORY, literal)),
            ]
        )
    columns = ["Instance", "h", "Grid points", "Literal solve time (s)", "Fast solve time (s)"]
    columns += ["Time ratio", "Literal wall time (s)", "Fast wall time (s)"]
    columns += ["Literal memory (MiB)", "Fast memory (MiB)"]
    caption = (
        "The literal evaluation is the paper's procedure: it builds a row for every grid point and "
        f"solves one LP. The fast one solves that LP without building the grid.{_agreement(pairs)} "
        "Medians, with the range of the repeats. Bold marks a lead beyond noise."
    )
    return Table("evaluations", caption, columns, rows, "The two evaluations, case by case")


def _speedup(pairs: list[Pair]) -> list[Finding]:
    timed = [pair for pair in pairs if _timed(pair)]
    if not timed:
        return []
    literal, fast = max(timed, key=lambda pair: TIME.value(pair.grid))
    text = (
        f"On the slowest case that the literal evaluation finished, {_where(literal)}, it takes "
        f"{TIME.text(literal)} and adds {MEMORY.text(literal)}; the fast one takes "
        f"{TIME.text(fast)} and adds {MEMORY.text(fast)}."
    )
    if ahead(fast, literal, TIME):
        text += f" That is {words.rounded(ranking.ratio(literal, fast, TIME))} times as fast."
    return [Finding(Topic.GRID, text)]


def _largest(study: Study) -> list[Finding]:
    """How far the fast evaluation goes, where that is past every literal run."""
    sized = [x for x in study.ran if x.paper_grid and x.answered and x.seconds and x["grid_points"]]
    cell = max(sized, key=lambda cell: (cell["grid_points"], cell.literal), default=None)
    if cell is None or cell.literal:
        return []
    text = (
        f"The largest grid that gave an answer has {entry(cell['grid_points']).text} points "
        f"({_where(cell)}). The fast evaluation takes {TIME.text(cell)} for it."
    )
    return [Finding(Topic.GRID, text)]


def _losses(study: Study) -> list[Finding]:
    """Even the fast evaluation, beside the quickest peer."""
    pairs = []
    for contest in study.contests:
        peer = ranking.best([cell for cell in contest if not cell.ours], TIME)
        pairs += [Pair(x, peer) for x in contest if peer and x.paper_grid and not x.literal]
    if not pairs:
        return []
    slower = [pair for pair in pairs if pair.grid.answered and ahead(pair.other, pair.grid, TIME)]
    none = sum(not pair.grid.answered for pair in pairs)
    errors = {x: error for x, _ in pairs if x.answered and (error := x.median("least_error"))}
    text = "The fixed grid gives only a bound."
    if errors:
        worst = max(errors, key=errors.__getitem__)
        text += f" Its objective error reaches {errors[worst]:.1e}, on {_where(worst)}."
    scope = words.counted(len(pairs), "comparison")
    if slower:
        grid, peer = max(slower, key=lambda pair: ranking.ratio(pair.grid, pair.other, TIME))
        text += (
            f" In {len(slower)} of {scope} the fast evaluation needs longer for it than a peer "
            f"needs for a verified answer (at worst {TIME.text(grid)} against {TIME.text(peer)} "
            f"for {peer.name}, on {_where(grid)})."
        )
    text += f" In {none} of {scope} it gives no bound." if none else ""
    return [Finding(Topic.GRID, text)]
