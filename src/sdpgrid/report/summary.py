"""The sentences, at most three, that open a report."""

from collections import Counter
from collections.abc import Sequence

from sdpgrid.harness.record.rows import EARLIER_VERDICT
from sdpgrid.report import words
from sdpgrid.report.content import Finding
from sdpgrid.report.leaderboard import CREDITS
from sdpgrid.report.ranking import TIME, comparable, winner
from sdpgrid.report.runs import Outcome
from sdpgrid.report.scores import InstanceSet, Score, counts
from sdpgrid.report.study import Study

_PAPER = "Of the paper's findings"
_MOST_WINNERS = 3


def summary(study: Study, sets: Sequence[InstanceSet], findings: Sequence[Finding]) -> list[str]:
    """Which solver, whether its answers can be trusted, and what became of the paper's claims."""
    if not study.ran:
        return ["Nothing was run."]
    if not any(cell.answered for cell in study.ran):
        return ["No solver reached a verified answer or a bound in all its repeats."]
    sentences = [_choice(study, sets[0]) if sets else "", _trust(study)]
    if briefs := [finding.brief for finding in findings if finding.brief]:
        sentences.append(f"{_PAPER}, {', and '.join(briefs)}.")
    elif sets:
        sentences.insert(1, _wins(sets[0]))
    return list(filter(None, sentences))


def headline(study: Study, sentences: Sequence[str]) -> str:
    """The least of a summary that can stand alone, as it does in the index."""
    kept = [x for x in sentences if x is sentences[0] or x.startswith(_PAPER)]
    kept += [f"Judged by the {EARLIER_VERDICT}."] * study.has_earlier_verdict
    return " ".join(["Partial."] * study.is_partial + kept)


def _choice(study: Study, part: InstanceSet) -> str:
    scope = study.counted(len(part.cases))
    if part.of_fixed_grids:
        scope = f"{words.counted(len(part.cases), 'case')} of the fixed grid"
    elif len(part.cases) < len(study.contests):
        scope = f"a set of {scope} (of {len(study.contests):,})"
    scope = f"Over {scope}" if len(part.cases) > 1 else f"On {study.place(part.cases[0][0])}"
    leaders = part.leaders(TIME)
    if not leaders or any(score.seconds is None for score in part.scores):
        return f"{scope}, the results name no fastest solver."
    first, others = leaders[0], [x for x in part.scores if x is not leaders[0]]
    if not others:
        return f"{scope}, only {first.solver} ran, and it {_answers(first)}."
    charged = not all(counts(cell) for score in part.scores[:2] for cell in score.cells)
    least = f"the least {'mean ' * (len(part.cases) > 1)}time"
    least += " with failures charged" * (charged and len(part.cases) > 1)
    if len(leaders) > 1:
        names = words.listed((score.solver for score in leaders), 3)
        times = dict.fromkeys(_time(score) for score in (first, leaders[-1]))
        return f"{scope}, {names} are within noise of {least}, {' to '.join(times)}."
    if not any(map(counts, others[0].cells)):
        return f"{scope}, {first.solver} has {least}, {_time(first)}, and {_answers(first)}."
    return (
        f"{scope}, {first.solver} has {least}, {_time(first)} against "
        f"{_time(others[0])} for {others[0].solver}, and {_answers(first)}."
    )


def _wins(part: InstanceSet) -> str:
    """A mean can hide that its leader loses on many instances."""
    timed = [case for case in part.cases if comparable(case, TIME)]
    wins = Counter(cell.name for case in timed if (cell := winner([case], TIME)))
    if len(part.cases) < 2 or len(part.scores) < 2 or not wins:
        return ""
    ranked = wins.most_common()
    if len(ranked) > _MOST_WINNERS + 1:
        ranked[_MOST_WINNERS:] = [("others", sum(count for _, count in ranked[_MOST_WINNERS:]))]
    tallies = words.listed(f"{name} on {count:,}" for name, count in ranked)
    return f"Instance by instance, the fastest beyond noise is {tallies}."


def _time(score: Score) -> str:
    return words.seconds(score.seconds or 0)


def _answers(score: Score) -> str:
    is_one = len(score.cells) == score.answers == 1
    share = "it" if is_one else "all " * (score.answers == len(score.cells)) + f"{score.answers:,}"
    if score.cells[0].fixed_grid:
        return f"bounds {share}"
    credits = score.credits
    if not any(credits) or score.cells[0].kind == "interior-point":
        return f"verifies {share}"
    if len(credits) == 1:
        return f"verifies {share} {CREDITS[next(iter(credits))]}"
    parts = (f"{credits[mark]:,} {text}" for mark, text in CREDITS.items() if credits[mark])
    return f"verifies {share} ({', '.join(parts)})"


def _trust(study: Study) -> str:
    answers = [cell for cell in study.ran if cell.solved]
    total = sum(x.solved or x.contradicted or x.outcome == Outcome.REFUTED for x in study.ran)
    if not total:
        return ""
    text = f"Of the {total:,} answers, " * (total > 1) + _are(len(answers), total, "verified")
    if earlier := sum(cell.earlier_verdict for cell in answers):
        share = "" if earlier == len(answers) else f", {earlier:,} of them"
        text += f"{share} by the {EARLIER_VERDICT}, which can pass a wrong one"
    proved = "no proof was tried"
    if any(cell.proof_was_tried for cell in study.ran):
        proved = _are(sum(cell.proved for cell in answers), total, "proved")
    wrong = [cell for cell in study.ran if cell.contradicted]
    doubted = _are(len(wrong), total, "contradicted")
    doubted += f" (from {words.listed((cell.solver for cell in wrong), 3)})" * bool(wrong)
    text = f"{text}{';' if earlier else ','} {proved}, and {doubted}."
    return text[0].upper() + text[1:]


def _are(count: int, total: int, state: str) -> str:
    if total == 1:
        return f"{'the answer' if state == 'verified' else 'it'} is {'not ' * (not count)}{state}"
    if count > 1:
        return f"{'all' if count == total else f'{count:,}'} are {state}"
    return f"{'one' if count else 'none'} is {state}"
