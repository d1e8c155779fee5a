"""What was run, under which limits, and what was left out."""

from collections import Counter
from collections.abc import Iterator

from sdpgrid.report import words
from sdpgrid.report.content import Finding, Topic
from sdpgrid.report.runs import Outcome, grouped
from sdpgrid.report.study import Study


def findings(study: Study) -> list[Finding]:
    texts = (_coverage(study), *_skipped(study), *_timing(study))
    return [Finding(Topic.COVERAGE, text) for text in texts]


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
