"""Findings on who is fastest and smallest where, and on where our methods lose."""

import math
from collections import Counter
from collections.abc import Iterator
from statistics import median

from sdpgrid.report import ranking, words
from sdpgrid.report.content import Finding, Section, Topic
from sdpgrid.report.places import where
from sdpgrid.report.ranking import MEMORY, TIME, Measure, ahead
from sdpgrid.report.runs import grouped
from sdpgrid.report.study import DAGGER, EXTERNAL, Cell, Study

_MOST_COSTS = 2

Pair = tuple[Cell, Cell]


def section(study: Study) -> Section:
    entered = [rivals for rivals in map(ranking.rivals, study.contests) if rivals]
    contests = [x for x in entered if len(x) > 1 and any(cell.solved for cell in x)]
    texts = {
        Topic.FASTEST: _wins(study, contests, TIME),
        Topic.RATIOS: _ratios(study, contests),
        Topic.SMALLEST: _wins(study, contests, MEMORY),
        Topic.UNMATCHED: _unmatched(study, entered),
        Topic.LOSSES: _losses(study, contests),
    }
    return Section("Winners", findings=[Finding(x, text) for x in texts for text in texts[x]])


def _wins(study: Study, contests: list[list[Cell]], measure: Measure) -> Iterator[str]:
    cells = [cell for contest in contests for cell in contest]
    if not any(map(measure.of, cells)):
        return
    won = {cell: x for x in contests if (cell := ranking.winner([x], measure))}
    entered = grouped(cells, lambda cell: cell.name)
    for same in sorted(grouped(won, lambda cell: cell.credit).values(), key=len, reverse=True):
        entries = entered[same[0].name]
        text = f"{_credited(study, same[0])} is {measure.best} on {len(same):,} of "
        text += f"{study.counted(len(entries))}: {where(study, same, entries)}."
        if alone := sum(sum(x.solved for x in won[cell]) == 1 for cell in same):
            text += f" On {alone:,} of these no rival has a verified answer."
        yield text
    fronts = [ranking.leaders(contest, measure) for contest in contests]
    teams = Counter(words.listed(x.credit for x in front) for front in fronts if len(front) > 1)
    if teams:
        yield (
            f"On {teams.total():,} of {study.counted(len(contests))} the lead is shared within "
            f"noise, {'most often ' if len(teams) > 1 else ''}by {teams.most_common(1)[0][0]}."
        )
    beaten = (x for cell in won for x in won[cell] if x.solved and x is not cell)
    if measure is MEMORY and any(cell.solver in EXTERNAL for cell in beaten):
        yield "These counts lean against csdp, which alone is charged for its copy of the problem."


def _credited(study: Study, cell: Cell) -> str:
    if cell.interior_point:
        return f"{cell.name} as an interior-point method{DAGGER}"
    mixed = any(x.interior_point and x.name == cell.name for x in study.ran)
    return f"{cell.name} by discretization" if mixed else cell.name


def _against_peers(contests: list[list[Cell]], measure: Measure) -> list[Pair]:
    """Each run of an adaptive method, with the best verified run of a peer."""
    pairs = []
    for contest in contests:
        peer = ranking.best([cell for cell in contest if not cell.ours], measure)
        pairs += [(cell, peer) for cell in contest if peer and cell.ours]
    return pairs


def _ratios(study: Study, contests: list[list[Cell]]) -> Iterator[str]:
    pairs = [pair for pair in _against_peers(contests, TIME) if pair[0].solved and pair[0].seconds]
    for same in grouped(pairs, lambda pair: pair[0].credit).values():
        faster = [(ours, peer) for ours, peer in same if ahead(ours, peer, TIME)]
        if not faster:
            continue
        ours, peer = min(faster, key=lambda pair: ranking.ratio(pair[0], pair[1], TIME))
        lead = words.rounded(ranking.ratio(peer, ours, TIME))
        scope = f"{study.counted(len(same))} that it and a peer verified"
        text = f"{_credited(study, ours)} beats the fastest peer on {len(faster):,} of {scope}: "
        text += f"{'up to ' if len(faster) > 1 else ''}{lead} times as fast "
        text += f"({_versus(study, ours, peer, TIME)})."
        if len(same) > 2:
            middle = words.rounded(median(ranking.ratio(other, x, TIME) for x, other in same), 2)
            text += f" Over all {len(same):,}, the median ratio is {middle}."
        if owed := sum(_owed_to_conversion(*pair) for pair in faster):
            text += f" On {owed:,} the lead is gone if that peer is not charged for its conversion."
        yield text


def _owed_to_conversion(ours: Cell, peer: Cell) -> bool:
    return (peer.median("solve_seconds") or math.inf) <= TIME.value(ours)


def _versus(study: Study, ours: Cell, peer: Cell, measure: Measure) -> str:
    return f"{study.place(ours)}: {measure.text(ours)} against {measure.text(peer)} for {peer.name}"


def _unmatched(study: Study, contests: list[list[Cell]]) -> Iterator[str]:
    """Our answers that no peer matched. A peer that was never entered has not failed."""
    entered = grouped((x for contest in contests for x in contest), lambda cell: cell.name)
    found = [
        (cell, any(not x.ours for x in contest))
        for contest in contests
        if not any(x.solved and not x.ours for x in contest)
        for cell in contest
        if cell.solved and not cell.fixed_grid
    ]
    for (_, tried), same in grouped(found, lambda pair: (pair[0].credit, pair[1])).items():
        cells = [cell for cell, _ in same]
        cells.sort(key=lambda cell: (cell["n"] or 0, cell["m"] or 0))
        peers = "no peer verified within its limits" if tried else "no peer was given"
        text = f"{_credited(study, cells[0])} verifies {study.counted(len(cells))} that {peers}: "
        if len(cells) > _MOST_COSTS:
            text += f"{where(study, cells, entered[cells[0].name])}. The largest is "
            del cells[:-1]
        yield f"{text}{words.listed(study.place(cell) + _cost(cell) for cell in cells)}."


def _cost(cell: Cell) -> str:
    parts = [TIME.text(cell)] if cell.seconds else []
    if peak := cell.median("peak_mib"):
        parts.append(f"{words.mebibytes(peak)} for the whole process")
    return f" ({' and '.join(parts)})" if parts else ""


def _losses(study: Study, contests: list[list[Cell]]) -> Iterator[str]:
    memory = grouped(_against_peers(contests, MEMORY), lambda pair: pair[0].name)
    for name, pairs in grouped(_against_peers(contests, TIME), lambda pair: pair[0].name).items():
        entries = [ours for ours, _ in pairs]
        losses = []
        if unsolved := [ours for ours in entries if not ours.solved]:
            places = where(study, unsolved, entries)
            losses.append(f"has no verified answer on {len(unsolved):,}: {places}")
        losses += _behind(study, pairs, TIME, "is slower")
        losses += _behind(study, memory.get(name, []), MEMORY, "needs more memory")
        text = ". It ".join(losses) or "loses on none beyond noise"
        yield f"Of {study.counted(len(pairs))} that a peer verified, {name} {text}."


def _behind(study: Study, pairs: list[Pair], measure: Measure, verb: str) -> Iterator[str]:
    lost = [(ours, peer) for ours, peer in pairs if ours.solved and ahead(peer, ours, measure)]
    if not lost:
        return
    worst = max(lost, key=lambda pair: ranking.ratio(pair[0], pair[1], measure))
    example = _versus(study, *worst, measure)
    if len(lost) == 1:
        yield f"{verb} on 1 ({example})"
    else:
        places = where(study, [ours for ours, _ in lost], [ours for ours, _ in pairs])
        yield f"{verb} on {len(lost):,}: {places}. The worst is {example}"
