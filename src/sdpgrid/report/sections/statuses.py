"""How every run ended: counts, a table of instances by solvers, and the claims that failed."""

from collections import Counter
from collections.abc import Iterator

from sdpgrid.harness.record.rows import EARLIER_VERDICT
from sdpgrid.report import ranking, words
from sdpgrid.report.content import Entry, Finding, Section, Table, Topic, Value, formatted
from sdpgrid.report.doubts import FAR, is_far
from sdpgrid.report.places import where
from sdpgrid.report.runs import BY_PEER, DAGGER, Outcome, grouped, shown_value
from sdpgrid.report.study import PRESUMED, Cell, Study

_COUNTED = {
    "Verified": Outcome.SOLVED,
    "Bound": Outcome.BOUND,
    "Limit": Outcome.LIMIT,
    "Unverified claim": Outcome.REFUTED,
    "Other failure": Outcome.FAILED,
    "Skipped": Outcome.SKIPPED,
}


def section(study: Study) -> Section:
    result = Section("Statuses", tables=[_counts(study), *_matrices(study)])
    refuted = [cell for cell in study.ran if cell.outcome == Outcome.REFUTED]
    far = [cell for cell in study.ran if is_far(cell)]
    if refuted or far:
        result.tables.append(_doubts(study, refuted + far))
    result.findings.append(Finding(Topic.COVERAGE, _coverage(study)))
    result.findings += [Finding(Topic.COVERAGE, text) for text in _skipped(study)]
    result.findings += [Finding(Topic.COVERAGE, text) for text in _timing(study)]
    result.findings += [Finding(Topic.VERIFIED, text) for text in _verified(study)]
    result.findings += [Finding(Topic.VERDICT, text) for text in _earlier_verdict(study)]
    result.findings += [Finding(Topic.PROVED, text) for text in _proved(study)]
    result.findings += [Finding(Topic.REFUTED, text) for text in _claims(study, refuted, far)]
    return result


def _coverage(study: Study) -> str:
    runs = [run for cell in study.ran for run in cell.runs if run["outcome"] != Outcome.SKIPPED]
    if not runs:
        return "Nothing was run."
    instances = words.counted(len({run["instance"] for run in runs}), "instance")
    text = f"{words.counted(len(runs), 'run')} on {instances}"
    if limits := sorted({run["time_limit"] for run in runs if run["time_limit"]}):
        text += f", each with a limit of {' or '.join(f'{limit:g}' for limit in limits)} s"
    usual, *others = study.tolerances
    text += f", at tol {usual:g}{' unless another is named' if others else ''}." if usual else "."
    if study.sweeps_tolerance:
        text += " A case is an instance at one tolerance."
    text += " Times are solve times, unless they are called wall times."
    if shared := sum((run["jobs"] or 1) > 1 for run in runs):
        text += f" {shared:,} of the runs were parallel jobs, which can slow each other."
    if not any(cell.answered for cell in study.ran):
        text += " No solver reached a verified answer or a bound in all its repeats."
    return text


def _skipped(study: Study) -> Iterator[str]:
    """Instances that nobody ran, and then the solvers that missed some of the others."""
    run = {cell.instance for cell in study.ran}
    skipped = [cell for cell in study.cells if cell.outcome == Outcome.SKIPPED]
    parts = grouped(skipped, lambda cell: cell.instance in run)
    for partly, cells in sorted(parts.items()):
        instances = {cell.instance: None for cell in cells}
        what = words.counted(len(instances), "instance")
        if partly:
            what = f"{words.listed(cell.name for cell in cells)}, among {what}"
        else:
            what += f" ({words.listed(instances, 4)})"
        message = Counter(cell["message"] for cell in cells).most_common(1)[0][0]
        reason = f" One reason given: “{message[:200]}”." if message else ""
        yield f"Skipped, and counted for nobody: {what}.{reason}"


def _timing(study: Study) -> Iterator[str]:
    bridges = grouped((cell for cell in study.ran if cell["bridge"]), lambda cell: cell["bridge"])
    for bridge, cells in bridges.items():
        names, places = words.listed(x.name for x in cells), map(study.place, cells)
        yield f"Bridged ({bridge}): {names}, among {words.listed(places, 3)}."
    again = [cell for cell in study.ran if any(run["rerun"] for run in cell.runs)]
    if counts := Counter(cell.name for cell in again):
        parts = [f"{name} on {study.counted(count)}" for name, count in counts.items()]
        yield (
            "Run again at a tighter tolerance after just missing the verdict, and charged for "
            f"every call: {words.listed(parts, len(parts))}."
        )
    if untimed := [cell for cell in study.ran if cell.solved and not cell.seconds]:
        yield (
            f"No solve time is recorded for {words.counted(len(untimed), 'verified result')} of "
            f"{words.listed(cell.name for cell in untimed)}, so those instances are left out "
            "of the wins, losses and profiles in time."
        )


def _verified(study: Study) -> Iterator[str]:
    entered = [cell for cell in study.ran if not cell.fixed_grid]
    solvers = list(grouped(entered, lambda cell: cell.name).values())
    solvers.sort(key=lambda cells: -sum(cell.solved for cell in cells))
    if solvers:
        yield f"Of what each was given: {words.listed(map(_tally, solvers), len(solvers), '; ')}."
    contests = [rivals for rivals in map(ranking.rivals, study.contests) if len(rivals) > 1]
    if unsolved := [x[0] for x in contests if not any(cell.solved for cell in x)]:
        yield f"Nobody verifies {where(study, unsolved, [x[0] for x in contests])}."
    if estimated := [cell for cell in entered if cell.solved and cell.worst["estimated"]]:
        places = words.listed(map(study.place, estimated), 3)
        yield f"On {places}, verification rests on an estimate of the lowest eigenvalue."


def _earlier_verdict(study: Study) -> Iterator[str]:
    if earlier := sum(cell.earlier_verdict for cell in study.ran):
        share = "These" if earlier == len(study.ran) else f"{earlier:,} of the {len(study.ran):,}"
        yield (
            f"{share} results were judged by the {EARLIER_VERDICT}: by the DIMACS errors, which "
            "can pass a wrong answer to a badly scaled or ill-posed problem. Every count and "
            "win below that includes them rests on it."
        )
    answers = [cell for cell in study.ran if cell.solved and cell.earlier_verdict]
    unchecked = [x for x in answers if x["reference"] is None and x["objective"] is not None]
    if places := {cell.instance: cell for cell in unchecked}:
        every = {cell.instance: cell for cell in study.ran}
        yield (
            "No reference or proof shows that the values it passed are the optimum on "
            f"{where(study, list(places.values()), list(every.values()))}."
        )


def _proved(study: Study) -> Iterator[str]:
    answers = [cell for cell in study.ran if cell.answered and cell["proof_seconds"] is not None]
    if answers:
        counts = (
            f"{label} {sum(cell.proved for cell in cells)} of {len(cells)}"
            for label, cells in grouped(answers, lambda cell: cell.label).items()
        )
        yield (
            "Of the verified answers and grid bounds, a proof encloses the optimum, or shows that "
            f"there is none, for: {words.listed(counts, len(answers), '; ')}."
        )


def _tally(cells: list[Cell]) -> str:
    solved = [cell for cell in cells if cell.solved]
    notes = []
    counts = Counter(cell.mark for cell in solved)
    if counts[""] < len(solved):
        notes.append(f"{counts['']} by discretization")
        notes += [f"{counts[DAGGER]} as an interior-point method"] * (DAGGER in counts)
        notes += [f"{counts[BY_PEER]} through a peer"] * (BY_PEER in counts)
    if far := sum(map(is_far, solved)):
        notes.append(f"{far} far from the reference")
    if earlier := sum(cell.earlier_verdict for cell in solved):
        notes.append(f"{'all' if earlier == len(solved) else earlier} by the {EARLIER_VERDICT}")
    if presumed := sum(cell.presumed for cell in cells):
        notes.append(f"{presumed} of the rest {PRESUMED}")
    text = f"{cells[0].name} {len(solved)} of {len(cells)}"
    return f"{text} ({', '.join(notes)})" if notes else text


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
        was_tried = any(cell["proof_seconds"] is not None for cell in cells)
        proved = sum(cell.proved for cell in cells) if was_tried else None
        parts = [*(count if cells[0].ours else None for count in marked), *earlier]
        rows.append([name, len(cells), verified, *parts, *others, proved])
    first, *rest = _COUNTED
    marks += [f"by the {EARLIER_VERDICT}"] * study.has_earlier_verdict
    columns = ["Solver", "Cases", first, *(f"of which {mark}" for mark in marks), *rest, "Proved"]
    caption = "A case is one instance, tolerance and, for the grid, h. Its worst repeat decides."
    return Table("outcomes", caption, columns, rows)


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
            "A solve time, with the wall time in brackets, marks a verified answer or a bound. "
            "It is bold for a clear winner."
        )
        caption = f"Group “{group}”. {caption}" if group else caption
        yield Table(f"statuses-{group}", caption, ["Instance", "n", "m", *labels], rows)


def _labels(cases: list[list[Cell]]) -> list[str]:
    return list(dict.fromkeys(cell.label for case in cases for cell in case))


def _rows(study: Study, case: list[Cell], labels: list[str]) -> Iterator[list[Value]]:
    """A row for each h. Solvers that have no h stand in the first."""
    rivals = [cell for cell in ranking.rivals(case) if cell.outcome != Outcome.SKIPPED]
    winner = ranking.winner([rivals], ranking.TIME) if len(rivals) > 1 else None
    sizes = [next((cell[size] for cell in case if cell[size]), None) for size in "nm"]
    steps = sorted({cell.h for cell in case if cell.h is not None})
    for index, h in enumerate(steps or [None]):
        cells = {x.label: x for x in case if x.h == h or (x.h is None and index == 0)}
        place = study.place(case[0]) + ("" if h is None else f", h = {h:g}")
        yield [place, *sizes, *(_status(cells.get(label), winner) for label in labels)]


def _status(cell: Cell | None, winner: Cell | None) -> Value:
    if cell is None:
        return None
    text = cell.verdict
    if cell.answered and cell.seconds:
        time = ranking.TIME.text(cell)
        if (wall := cell.median("wall_seconds")) is not None:
            time += f" ({words.seconds(wall)})"
        text = time if cell.verdict == "verified" else f"{text.removeprefix('verified ')}, {time}"
    elif good := sum(run["outcome"] == Outcome.SOLVED for run in cell.runs if not cell.solved):
        text += f" ({good} of {len(cell.runs)} verified)"
    mark = cell.mark + ", bridged" * bool(cell["bridge"])
    tone = cell.outcome.name.lower() + " winner" * (cell is winner)
    return Entry(text + mark, cell.verdict + mark, tone)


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
        rows.append([*place, *values, run["reference_kind"], Entry(why[:300], why, "prose")])
    columns = ["Instance", "Solver", "Claim", "Objective", "Reference", "Its kind", "Verdict"]
    return Table(
        "doubtful-claims", "Claims that failed, or contradict the reference.", columns, rows
    )
