"""How every run ended: counts, a table of instances by solvers, and the claims that failed."""

from collections.abc import Callable, Iterator

from sdpgrid.harness.record.rows import EARLIER_VERDICT
from sdpgrid.report import ranking, words
from sdpgrid.report.content import (
    BEST,
    PROSE,
    Entry,
    Finding,
    Section,
    Table,
    Topic,
    Value,
    formatted,
)
from sdpgrid.report.doubts import FAR
from sdpgrid.report.places import where
from sdpgrid.report.runs import BY_PEER, DAGGER, Outcome, grouped, shown_value
from sdpgrid.report.sections.entries import failure
from sdpgrid.report.study import Cell, Study

_MOST_OPEN_ROWS = 12
_SIZES = ("Instance", "n", "m")
_COUNTED = {
    "Verified": Outcome.SOLVED,
    "Bound": Outcome.BOUND,
    "Limit": Outcome.LIMIT,
    "Unverified claim": Outcome.REFUTED,
    "Other failure": Outcome.FAILED,
    "Skipped": Outcome.SKIPPED,
}
# The letters after a time, where each is due, and what it means.
_MARKS: dict[str, tuple[Callable[[Cell], bool], str]] = {
    DAGGER: (lambda cell: cell.mark == DAGGER, "by interior point"),
    BY_PEER: (lambda cell: cell.mark == BY_PEER, "by a peer"),
    " b": (lambda cell: bool(cell["bridge"]), "bridged"),
    " g": (lambda cell: cell.outcome == Outcome.BOUND, "a grid's bound"),
    " i": (lambda cell: cell.worst["status"] == "infeasible", "infeasible"),
    " u": (lambda cell: cell.worst["status"] == "unbounded", "unbounded"),
    " !": (lambda cell: cell.contradicted, "contradicted"),
}


def section(study: Study) -> Section:
    result = Section("Statuses", tables=[*_matrices(study), _counts(study)])
    refuted = [cell for cell in study.ran if cell.outcome == Outcome.REFUTED]
    far = [cell for cell in study.ran if cell.solved and cell.contradicted]
    if refuted or far:
        result.tables.append(_doubts(study, refuted + far))
    result.findings += [Finding(Topic.VERIFIED, text) for text in _unverified(study)]
    result.findings += [Finding(Topic.VERDICT, text) for text in _earlier_verdict(study)]
    result.findings += [Finding(Topic.REFUTED, text) for text in _claims(study, refuted, far)]
    return result


def _unverified(study: Study) -> Iterator[str]:
    contests = [rivals for rivals in map(ranking.rivals, study.contests) if len(rivals) > 1]
    if unsolved := [x[0] for x in contests if not any(cell.solved for cell in x)]:
        yield f"Nobody verifies {where(study, unsolved, [x[0] for x in contests])}."
    if estimated := [cell for cell in study.ran if cell.solved and cell.worst["estimated"]]:
        places = words.listed(map(study.place, estimated), 3)
        yield f"On {places}, verification rests on an estimate of the lowest eigenvalue."


def _earlier_verdict(study: Study) -> Iterator[str]:
    if earlier := sum(cell.earlier_verdict for cell in study.ran):
        share = "These" if earlier == len(study.ran) else f"{earlier:,} of the {len(study.ran):,}"
        yield (
            f"{share} results were judged by the {EARLIER_VERDICT}: by the DIMACS errors, which "
            "can pass a wrong answer to a badly scaled or ill-posed problem. Every count and "
            "win that includes them rests on it."
        )
    answers = [cell for cell in study.ran if cell.solved and cell.earlier_verdict]
    unchecked = [x for x in answers if x["reference"] is None and x["objective"] is not None]
    if places := {cell.instance: cell for cell in unchecked}:
        every = {cell.instance: cell for cell in study.ran}
        yield (
            "No reference or proof shows that the values it passed are the optimum on "
            f"{where(study, list(places.values()), list(every.values()))}."
        )


def _claims(study: Study, refuted: list[Cell], far: list[Cell]) -> Iterator[str]:
    for name, cells in grouped(refuted, lambda cell: cell.name).items():
        claims = " or ".join(sorted({cell.worst["status"] for cell in cells}))
        text = f"{name} claims “{claims}” on {words.listed(map(study.place, cells), 4)}"
        error = max(cell.worst["max_error"] or 0 for cell in cells)
        bound = "errors of up to" if len(cells) > 1 else "an error of"
        yield (
            f"{text}, with {bound} {error:.1e}." if error > 10 * (cells[0].tol or 0) else f"{text}."
        )
    if not refuted and any(cell.solved for cell in study.ran):
        yield "Every claim of an optimum or a ray was verified."
    if far:
        solvers = grouped(far, lambda cell: cell.name).items()
        parts = (f"{name} on {words.listed(map(study.place, x), 3)}" for name, x in solvers)
        yield (
            "Verified, yet far from the reference or the proved bounds (another status, or an "
            f"objective error over {FAR:g} and 100 tol): {words.listed(parts, separator='; ')}. "
            "Small residuals can lie far from the optimum of an ill-posed problem, and a "
            "reference can be wrong."
        )


def _counts(study: Study) -> Table:
    rows: list[list[Value]] = []
    marks = [DAGGER, *[BY_PEER] * any(cell.by_peer for cell in study.cells)]
    for name, cells in grouped(study.cells, lambda cell: cell.label).items():
        verified, *others = (sum(x.outcome == kind for x in cells) for kind in _COUNTED.values())
        marked = [sum(cell.solved and cell.mark == mark for cell in cells) for mark in marks]
        earlier = [sum(x.solved and x.earlier_verdict for x in cells)] * study.has_earlier_verdict
        was_tried = any(cell.proof_was_tried for cell in cells)
        proved = sum(cell.proved for cell in cells) if was_tried else None
        parts = [*(count if cells[0].ours else None for count in marked), *earlier]
        rows.append([name, len(cells), verified, *parts, *others, proved])
    first, *rest = _COUNTED
    marks += [f"by the {EARLIER_VERDICT}"] * study.has_earlier_verdict
    columns = ["Solver", "Cases", first, *(f"of which {mark}" for mark in marks), *rest, "Proved"]
    caption = "A case is one instance, tolerance and, for the grid, h. Its worst repeat decides."
    return Table("outcomes", caption, columns, rows, "How many runs ended in each way")


def _matrices(study: Study) -> Iterator[Table]:
    """One table, unless the suite gives different solvers to different groups of instances."""
    cases = list(grouped(study.cells, lambda cell: (cell.instance, cell.tol)).values())
    cases.sort(key=lambda case: all(cell.outcome == Outcome.SKIPPED for cell in case))
    filled = sum(len(_labels([case])) for case in cases) / (len(cases) * len(_labels(cases)))
    parts = {"": cases} if filled > 0.6 else grouped(cases, lambda case: str(case[0]["group"]))
    for group, same in parts.items():
        labels = _labels(same)
        rows = [row for case in same for row in _rows(study, case, labels)]
        caption = (
            "Solve time of each verified answer or bound. Bold is the fastest, and what is within "
            "noise of it."
        )
        cells = [cell for case in same for cell in case if cell.answered]
        if marks := _marks(cells):
            caption += f" Marks: {_legend(marks).replace(':', '')}."
        caption = f"Group “{group}”. {caption}" if group else caption
        columns = [*_SIZES, *labels, *(f"{label} (s)" for label in labels)]
        fold = f"Times and statuses{f' of “{group}”' * bool(group)}, instance by instance"
        verdicts = range(len(_SIZES), len(_SIZES) + len(labels))
        is_folded = len(rows) > _MOST_OPEN_ROWS or len(parts) > 1
        yield Table(f"statuses-{group}", caption, columns, rows, fold * is_folded, verdicts)


def _labels(cases: list[list[Cell]]) -> list[str]:
    return list(dict.fromkeys(cell.label for case in cases for cell in case))


def _rows(study: Study, case: list[Cell], labels: list[str]) -> Iterator[list[Value]]:
    """A row for each h. Solvers that have no h stand in the first."""
    rivals = [cell for cell in ranking.rivals(case) if cell.outcome != Outcome.SKIPPED]
    is_contest = len(rivals) > 1 and ranking.comparable(rivals, ranking.TIME)
    leaders = ranking.leaders(rivals, ranking.TIME) if is_contest else []
    sizes = [next((cell[size] for cell in case if cell[size]), None) for size in "nm"]
    steps = sorted({cell.h for cell in case if cell.h is not None})
    for index, h in enumerate(steps or [None]):
        cells = {x.label: x for x in case if x.h == h or (x.h is None and index == 0)}
        place = study.place(case[0]) + ("" if h is None else f", h = {h:g}")
        entered = [cells.get(label) for label in labels]
        verdicts = (_verdict(cell) if cell else None for cell in entered)
        yield [place, *sizes, *verdicts, *(_time(x, x in leaders) if x else None for x in entered)]


def _verdict(cell: Cell) -> str:
    return cell.verdict + cell.mark + ", bridged" * bool(cell["bridge"])


def _time(cell: Cell, leads: bool) -> Entry:
    if not cell.answered:
        text = cell.verdict + ", bridged" * bool(cell["bridge"])
        if good := sum(run["outcome"] == Outcome.SOLVED for run in cell.runs):
            text += f" ({good} of {len(cell.runs)} verified)"
        return failure(cell)._replace(text=text, value=None)
    seconds, marks = cell.median("solve_seconds"), _marks([cell])
    text = (cell.verdict if seconds is None else words.rounded(seconds)) + "".join(marks)
    tone = "refuted" if cell.contradicted else cell.outcome.name.lower()
    return Entry(text, seconds, f"{tone} {BEST}" if leads else tone, legend=_legend(marks))


def _marks(cells: list[Cell]) -> list[str]:
    return [mark for mark, (is_due, _) in _MARKS.items() if any(map(is_due, cells))]


def _legend(marks: list[str]) -> str:
    return "; ".join(f"{mark.strip()}: {_MARKS[mark][1]}" for mark in marks)


def _doubts(study: Study, cells: list[Cell]) -> Table:
    rows: list[list[Value]] = []
    for cell in cells:
        run = cell.worst
        why = run["reason"] or run["message"]
        if cell.solved:
            is_given = run["reference"] is not None or run["expected_status"]
            known = "the reference" if is_given else "the proved bounds"
            why = f"verified, but far from {known}. {run['reference_note']}".strip()
        values = [
            formatted(shown_value(run, column), ".8g") for column in ("objective", "reference")
        ]
        place = [study.place(cell), cell.credit, run["status"]]
        rows.append([*place, *values, run["reference_kind"], Entry(why[:300], why, PROSE)])
    columns = ["Instance", "Solver", "Claim", "Objective", "Reference", "Its kind", "Verdict"]
    caption = "Claims that failed, or that a reference or a proof contradicts."
    fold = f"{words.counted(len(rows), 'doubtful claim')}, with the reasons"
    return Table("doubtful-claims", caption, columns, rows, fold)
