"""Findings on who is fastest and smallest where, and on where our methods lose."""

import math
from collections import Counter
from collections.abc import Iterator
from statistics import median

from sdpgrid.report import ranking, sweeps, words
from sdpgrid.report.content import Finding, Section, Topic
from sdpgrid.report.ranking import MEMORY, TIME, Measure, ahead
from sdpgrid.report.runs import grouped
from sdpgrid.report.study import DAGGER, Cell, Study

Pair = tuple[Cell, Cell]


def section(study: Study) -> Section:
    result = Section("Winners")
    contests = [rivals for rivals in map(ranking.rivals, study.contests) if len(rivals) > 1]
    decided = [contest for contest in contests if any(cell.solved for cell in contest)]
    for tol, same in grouped(decided, lambda contest: contest[0].tol).items():
        at = study.at(tol)
        for topic, measure in ((Topic.FASTEST, TIME), (Topic.SMALLEST, MEMORY)):
            if any(measure.of(cell) for contest in same for cell in contest):
                result.findings.append(Finding(topic, _wins(same, measure, at)))
        result.findings += [Finding(Topic.FASTEST, text) for text in _ratios(same, at)]
        result.findings += [Finding(Topic.LOSSES, text) for text in _losses(same, at)]
    return result


def _wins(contests: list[list[Cell]], measure: Measure, at: str) -> str:
    winners = [cell for contest in contests if (cell := ranking.winner([contest], measure))]
    scope = f"{words.counted(len(contests), 'instance')} with rivals and a verified answer{at}"
    if not winners:
        return f"On the {scope}, {_shared(contests, measure)}."
    entered = Counter(cell.name for contest in contests for cell in contest)
    parts: list[str] = []
    for won in sorted(grouped(winners, lambda x: x.credit).values(), key=len, reverse=True):
        verb, entries = "" if parts else f" is {measure.best}", entered[won[0].name]
        share = f"{len(won)} of its {entries}" if entries < len(contests) else len(won)
        parts.append(f"{_credited(won[0])}{verb} on {share} ({_where(won)})")
    text = f"Of {scope}, {words.listed(parts, 5, '; ')}."
    if alone := sum(sum(cell.solved for cell in contest) == 1 for contest in contests):
        text += f" On {alone} of these no rival has a verified answer."
    if level := len(contests) - len(winners):
        text += f" On {level} {_shared(contests, measure)}."
    return text


def _shared(contests: list[list[Cell]], measure: Measure) -> str:
    fronts = [ranking.leaders(contest, measure) for contest in contests]
    teams = Counter(words.listed(x.credit for x in front) for front in fronts if len(front) > 1)
    team = teams.most_common(1)[0][0]
    return f"the lead is shared within noise, {'most often ' if len(teams) > 1 else ''}by {team}"


def _credited(cell: Cell) -> str:
    return f"{cell.name} as an interior-point method{DAGGER}" if cell.interior_point else cell.name


def _where(cells: list[Cell]) -> str:
    """A few instances by name, and many generated ones by the sizes that they lie within."""
    named = [cell for cell in cells if len(cells) < 3 or "n" not in sweeps.parameters(cell)]
    generated = [cell for cell in cells if cell not in named] if len(named) < len(cells) else []
    parts = [words.listed((cell.instance for cell in named), 3)] if named else []
    for family, same in grouped(generated, lambda cell: cell["family"]).items():
        spans = [_span(name, same) for name in ("n", "m") if name in sweeps.parameters(same[0])]
        parts.append(f"{family} with {' and '.join(spans)}" if len(same) > 1 else same[0].instance)
    return "; ".join(parts)


def _span(name: str, cells: list[Cell]) -> str:
    values = sorted({sweeps.parameters(cell)[name] for cell in cells})
    return (
        f"{name} = {values[0]}" if len(values) == 1 else f"{name} from {values[0]} to {values[-1]}"
    )


def _against_peers(contests: list[list[Cell]], measure: Measure) -> list[Pair]:
    """Each run of an adaptive method, with the best verified run of a peer."""
    pairs = []
    for contest in contests:
        peer = ranking.best([cell for cell in contest if not cell.ours], measure)
        pairs += [(cell, peer) for cell in contest if peer and cell.ours]
    return pairs


def _ratios(contests: list[list[Cell]], at: str) -> Iterator[str]:
    pairs = [pair for pair in _against_peers(contests, TIME) if pair[0].solved and pair[0].seconds]
    for same in grouped(pairs, lambda pair: pair[0].credit).values():
        faster = [(ours, peer) for ours, peer in same if ahead(ours, peer, TIME)]
        if not faster:
            continue
        ours, peer = min(faster, key=lambda pair: ranking.ratio(pair[0], pair[1], TIME))
        lead = words.rounded(ranking.ratio(peer, ours, TIME))
        scope = f"{words.counted(len(same), 'instance')} that it and a peer verified{at}"
        text = f"{_credited(ours)} beats the fastest peer on {len(faster)} of {scope}: "
        text += f"{'up to ' if len(faster) > 1 else ''}{lead} times as fast "
        text += f"({_versus(ours, peer, TIME)})."
        if len(same) > 2:
            middle = words.rounded(median(ranking.ratio(other, x, TIME) for x, other in same), 2)
            text += f" Over all {len(same)}, the median of that peer's time over ours is {middle}."
        if owed := sum(_owed_to_conversion(*pair) for pair in faster):
            text += f" On {owed} the lead is gone if that peer is not charged for its conversion."
        yield text


def _owed_to_conversion(ours: Cell, peer: Cell) -> bool:
    return (peer.median("solve_seconds") or math.inf) <= TIME.value(ours)


def _versus(ours: Cell, peer: Cell, measure: Measure) -> str:
    return f"{ours.instance}: {measure.text(ours)} against {measure.text(peer)} for {peer.name}"


def _losses(contests: list[list[Cell]], at: str) -> Iterator[str]:
    memory = grouped(_against_peers(contests, MEMORY), lambda pair: pair[0].name)
    for name, pairs in grouped(_against_peers(contests, TIME), lambda pair: pair[0].name).items():
        unsolved = [ours for ours, _ in pairs if not ours.solved]
        parts = [
            f"has no verified answer on {len(unsolved)} ({_where(unsolved)})" if unsolved else "",
            _behind(pairs, TIME, "is slower"),
            _behind(memory.get(name, []), MEMORY, "needs more memory"),
        ]
        losses = words.listed(filter(None, parts), separator="; ") or "loses on none beyond noise"
        scope = f"{words.counted(len(pairs), 'instance')} that a peer verified{at}"
        yield f"Of {scope}, {name} {losses}."


def _behind(pairs: list[Pair], measure: Measure, verb: str) -> str:
    lost = [(ours, peer) for ours, peer in pairs if ours.solved and ahead(peer, ours, measure)]
    if not lost:
        return ""
    worst = max(lost, key=lambda pair: ranking.ratio(pair[0], pair[1], measure))
    return (
        f"{verb} on {len(lost)} ({'at worst ' if len(lost) > 1 else ''}{_versus(*worst, measure)})"
    )
