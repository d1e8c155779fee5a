"""Which solver, and can it be trusted: a row for each solver on each set of instances."""

from collections import Counter
from collections.abc import Iterator, Sequence

from sdpgrid.linalg.digits import rounded_down
from sdpgrid.report import words
from sdpgrid.report.content import BEST, PROSE, Entry, Table, Value
from sdpgrid.report.doubts import can_be_contradicted
from sdpgrid.report.ranking import MEMORY, TIME, Measure
from sdpgrid.report.runs import BY_PEER, DAGGER, Outcome
from sdpgrid.report.scores import SHIFT_SECONDS, InstanceSet, Score, is_answer
from sdpgrid.report.study import Study, programs

CREDITS = {"": "by discretization", DAGGER: "by interior point", BY_PEER: "by a peer"}
"""The words for each mark of a verified answer of ours."""
NOT_TRIED = "not tried"
_COLUMNS = (
    *("Solver", "Cases", "Verified", "Proved", "Contradicted", "Mean time (s)"),
    *("Added memory (MiB)", "Notes", "Instances", *(f"Verified {x}" for x in CREDITS.values())),
)
_SET_COLUMN = _COLUMNS.index("Instances")
# About as many as one screen holds.
_LEADING_ROWS = 13


def leaderboard(sets: Sequence[InstanceSet]) -> Table:
    rows = [_row(part, score) for part in sets for score in part.scores]
    caption = (
        f"Time is the geometric mean of solve time, shifted by {SHIFT_SECONDS:g} s, with a failed "
        "or contradicted case charged the time limit. Memory is the highest peak above the "
        "baseline"
    )
    cut = any(x.was_cut_short and x.mebibytes for part in sets for x in part.scores)
    caption += f" ({words.AT_LEAST} if a run was stopped or not made)." if cut else "."
    if names := programs(cell for part in sets for score in part.scores for cell in score.cells):
        caption += f" For {words.listed(names)} it can include the program's code."
    if len(sets) > 1:
        caption += " Compare solvers only within one set of instances."
    details = range(_SET_COLUMN, len(_COLUMNS))
    return Table("leaderboard", caption, _COLUMNS, rows, details=details, heading=_SET_COLUMN)


def leading(sets: Sequence[InstanceSet]) -> Sequence[InstanceSet]:
    """The first sets, as many as fit a screen or a picture."""
    rows = 0
    for index, part in enumerate(sets):
        rows += len(part.scores)
        if index and (rows > _LEADING_ROWS or index > 2):
            return sets[:index]
    return sets


def numbers(part: InstanceSet, score: Score) -> tuple[Entry, Entry, Entry, Entry, Entry]:
    """Verified, proved, contradicted, time and memory."""
    verified = _count(score.verified, [other.verified for other in part.scores])
    proved = Entry(NOT_TRIED, None, "skipped")
    if score.proved is not None:
        proved = _count(score.proved, [x.proved for x in part.scores if x.proved is not None])
    doubted = Entry(
        f"{score.contradicted:,}", score.contradicted, "alarm" * bool(score.contradicted)
    )
    if part.of_fixed_grids:
        verified = doubted = Entry(words.DASH, None, "skipped")
    return verified, proved, doubted, _cost(part, score, TIME), _cost(part, score, MEMORY)


def notes(score: Score) -> str:
    """Who gave the answers, and what became of the other cases."""
    cells = score.cells
    found: Counter[str] = Counter()
    if any(score.credits) and cells[0].kind != "interior-point":
        found.update({text + mark: score.credits[mark] for mark, text in CREDITS.items()})
    found.update("with a bound" for cell in cells if cell.fixed_grid and is_answer(cell))
    found.update("bridged" for cell in cells if cell["bridge"])
    found.update("not taken" if x.declined else x.verdict for x in cells if not is_answer(x))
    if score.proved is not None:
        found.update("with no proof tried" for x in cells if is_answer(x) and not x.proof_was_tried)
    return ", ".join(text if len(cells) == 1 else f"{n:,} {text}" for text, n in (+found).items())


def caveats(study: Study) -> Iterator[str]:
    """What the conditions of the runs take from the leaderboard's numbers."""
    runs = [run for cell in study.ran for run in cell.runs if run["outcome"] != Outcome.SKIPPED]
    if shared := sum((run["jobs"] or 1) > 1 for run in runs):
        yield f"{shared:,} of the {len(runs):,} runs were parallel jobs, which can slow each other."
    ran = {cell.instance for cell in study.ran}
    if skipped := {cell.instance for cell in study.cells} - ran:
        yield f"Every solver skipped {words.counted(len(skipped), 'more instance')}."
    known = {run["instance"] for run in runs if can_be_contradicted(run)}
    if unknown := {cell.instance for cell in study.ran if cell.solved} - known:
        yield (
            f"On {words.counted(len(unknown), 'instance')} no reference or proof could "
            "contradict a wrong answer."
        )


def _row(part: InstanceSet, score: Score) -> list[Value]:
    credits = [score.credits[mark] if score.cells[0].ours else None for mark in CREDITS]
    text = notes(score)
    remarks = Entry(text, text, PROSE)
    return [score.solver, len(score.cells), *numbers(part, score), remarks, part.title, *credits]


def _count(count: int, among: list[int]) -> Entry:
    return Entry(f"{count:,}", count, BEST * (min(among) < count == max(among)))


def _cost(part: InstanceSet, score: Score, measure: Measure) -> Entry:
    value, leaders = score.value(measure), part.leaders(measure)
    if value is None:
        return Entry("", None)
    if measure is MEMORY and score.was_cut_short:
        least = float(rounded_down(value, 3)) if value >= 1 else 0
        return Entry(f"{words.AT_LEAST} {words.rounded(least)}", value)
    text = "< 1" if measure is MEMORY and value < 1 else words.rounded(value)
    return Entry(text, value, BEST * (score in leaders and len(leaders) < len(part.scores)))
