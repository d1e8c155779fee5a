"""Findings on who is fastest and smallest where, and where our methods and plug-ins lose."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from statistics import median
from typing import NamedTuple

from sdpgrid.report import ranking, words
from sdpgrid.report.content import Finding, Section, Topic
from sdpgrid.report.places import where
from sdpgrid.report.ranking import MEMORY, TIME, Measure, ahead
from sdpgrid.report.runs import BY_PEER, grouped
from sdpgrid.report.study import Cell, Study, programs

_MOST_COSTS = 2

Pair = tuple[Cell, Cell]


class Side(NamedTuple):
    """The solvers that a finding is about, and the words for those that they are held against."""

    includes: Callable[[Cell], bool]
    other: str
    any_other: str


_OURS = Side(lambda cell: cell.ours and not cell.by_peer, "peer", "a peer")
_PLUG_INS = Side(lambda cell: cell.plug_in, "other solver", "another solver")


def section(study: Study) -> Section:
    entered = [rivals for rivals in map(ranking.rivals, study.contests) if rivals]
    contests = [x for x in entered if len(x) > 1 and any(cell.accepted for cell in x)]
    timed = [contest for contest in contests if ranking.comparable(contest, TIME)]
    texts: dict[Topic, Iterable[str]] = {
        Topic.FASTEST: _wins(study, contests, TIME),
        Topic.RATIOS: _ratios(study, timed, _OURS),
        Topic.SMALLEST: _wins(study, contests, MEMORY),
        Topic.UNMATCHED: _unmatched(study, entered, _OURS),
        Topic.LOSSES: _losses(study, timed, _OURS),
        Topic.PLUG_INS: [
            *_ratios(study, timed, _PLUG_INS),
            *_unmatched(study, entered, _PLUG_INS),
            *_losses(study, timed, _PLUG_INS),
        ],
    }
    findings = [Finding(topic, text) for topic in texts for text in texts[topic]]
    return Section("Who wins where", findings=findings, folded=True)


def _wins(study: Study, contests: list[list[Cell]], measure: Measure) -> Iterator[str]:
    contests = [contest for contest in contests if ranking.comparable(contest, measure)]
    cells = [cell for contest in contests for cell in contest]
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
    if measure is MEMORY and (names := programs(beaten)):
        yield (
            f"These counts lean against {words.listed(names)}: only a separate program is charged "
            "for its copy of the problem."
        )


def _credited(study: Study, cell: Cell) -> str:
    if cell.mark:
        how = "through a peer" if cell.by_peer else "as an interior-point method"
        return f"{cell.name} {how}{cell.mark}"
    mixed = any(x.mark and x.name == cell.name for x in study.ran)
    return f"{cell.name} by discretization" if mixed else cell.name


def _against_best(contests: list[list[Cell]], measure: Measure, side: Side) -> list[Pair]:
    """Each run of that side, with the best verified run of those that it meets."""
    return [
        (cell, other)
        for contest in contests
        for cell in filter(side.includes, contest)
        if (other := ranking.best(ranking.others(cell, contest), measure))
    ]


def _ratios(study: Study, contests: list[list[Cell]], side: Side) -> Iterator[str]:
    pairs = [x for x in _against_best(contests, TIME, side) if x[0].accepted]
    for same in grouped(pairs, lambda pair: pair[0].credit).values():
        faster = [(ours, peer) for ours, peer in same if ahead(ours, peer, TIME)]
        if not faster:
            continue
        ours, peer = min(faster, key=lambda pair: ranking.ratio(pair[0], pair[1], TIME))
        lead = words.rounded(ranking.ratio(peer, ours, TIME))
        scope = f"{study.counted(len(same))} that it and {side.any_other} verified"
        text = f"{_credited(study, ours)} beats the fastest {side.other} "
        text += f"on {len(faster):,} of {scope}: "
        text += f"{'up to ' if len(faster) > 1 else ''}{lead} times as fast "
        text += f"({_versus(study, ours, peer, TIME)})."
        if len(same) > 2:
            middle = words.rounded(median(ranking.ratio(other, x, TIME) for x, other in same), 2)
            text += f" Over all {len(same):,}, the median ratio is {middle}."
        yield text


def _versus(study: Study, ours: Cell, peer: Cell, measure: Measure) -> str:
    return f"{study.place(ours)}: {measure.text(ours)} against {measure.text(peer)} for {peer.name}"


def _unmatched(study: Study, contests: list[list[Cell]], side: Side) -> Iterator[str]:
    """That side's answers that nobody matched. A solver that was never entered has not failed."""
    entered = grouped((x for contest in contests for x in contest), lambda cell: cell.name)
    found = [
        (cell, bool(ranking.others(cell, contest)))
        for contest in contests
        for cell in filter(side.includes, contest)
        if cell.accepted and not cell.fixed_grid
        if not any(x.solved for x in ranking.others(cell, contest))
    ]
    for (_, tried), same in grouped(found, lambda pair: (pair[0].credit, pair[1])).items():
        cells = [cell for cell, _ in same]
        cells.sort(key=lambda cell: (cell["n"] or 0, cell["m"] or 0))
        peers = f"no {side.other} {'verified within its limits' if tried else 'was given'}"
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


def _losses(study: Study, contests: list[list[Cell]], side: Side) -> Iterator[str]:
    time, memory = (
        grouped(_against_best(contests, measure, side), lambda pair: pair[0].name)
        for measure in (TIME, MEMORY)
    )
    for name, pairs in time.items():
        entries = [ours for ours, _ in pairs]
        losses = []
        if unsolved := [ours for ours in entries if not ours.solved]:
            places = where(study, unsolved, entries)
            losses.append(f"has no verified answer on {len(unsolved):,}: {places}")
        if wrong := [ours for ours in entries if ours.solved and ours.contradicted]:
            losses.append(f"is contradicted on {len(wrong):,}: {where(study, wrong, entries)}")
        losses += _behind(study, pairs, TIME, "is slower")
        losses += _behind(study, memory.get(name, []), MEMORY, "needs more memory")
        text = ". It ".join(losses) or "loses on none beyond noise"
        scope = f"{study.counted(len(pairs))} that {side.any_other} verified"
        if any(cell.by_peer and cell.name == name for cell in study.ran):
            scope += f", leaving out the {BY_PEER} runs"
        yield f"Of {scope}, {name} {text}."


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
