"""`sdpgrid diagnose`."""

import json
from collections import Counter
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sdpgrid.cli import options

if TYPE_CHECKING:
    from sdpgrid.diagnosis.diagnose import Diagnosis
    from sdpgrid.diagnosis.margins import Margin

_LISTED = 10


def command(
    file: options.ProblemFile,
    as_json: options.AsJson = False,
    time_limit: Annotated[float, typer.Option(help="Seconds for each side's margin.")] = 30.0,
    relax: options.Relax = False,
) -> None:
    """Show sizes, dependent Fi, strict feasibility and which duality theorem applies."""
    from sdpgrid.cli.loading import load

    loaded = load(file, relax)
    # After reading, so that a bad file is refused without waiting for the solvers to load.
    from sdpgrid.diagnosis.diagnose import diagnose

    found = diagnose(loaded.problem, time_limit)
    if as_json:
        print(json.dumps({"format": loaded.format, **_record(found)}, allow_nan=False))
        return
    for label, text in {"format": loaded.format, **_lines(found)}.items():
        print(f"{label:<10}{text}")


def _record(found: "Diagnosis") -> dict[str, Any]:
    record = dict(vars(found))
    record |= record.pop("duality")._asdict()
    for name, margin in (("primal", found.primal), ("dual", found.dual)):
        is_settled = margin.verdict != "undetermined"
        record[name] = {
            "verdict": margin.verdict,
            "strictly_feasible": margin.verdict == "strictly feasible" if is_settled else None,
            "margin": margin.value,
            "margin_is_lower_bound": margin.is_lower_bound,
            "note": margin.note,
        }
    return record


def _lines(found: "Diagnosis") -> dict[str, str]:
    orders = sorted(Counter(found.blocks).items(), reverse=True)
    theorem, conclusion = found.duality
    return {
        "sizes": f"m = {found.m}, n = {found.n}",
        "blocks": _listed([f"{count} of order {order}" for order, count in orders]) or "none",
        "linear": f"{found.inequalities} inequalities, {found.equalities} equalities",
        "nonzeros": f"{found.nonzeros} ({100 * found.density:.3g}% filled)",
        "rank": _rank(found),
        **({"noise": f"taken as zero: {'; '.join(found.noise)}"} if found.noise else {}),
        "(P)": _margin(found.primal),
        "(D)": _margin(found.dual),
        "duality": f"{theorem} applies: {conclusion}" if theorem else conclusion,
    }


def _listed(items: list[str]) -> str:
    more = f" and {len(items) - _LISTED} more" if len(items) > _LISTED else ""
    return ", ".join(items[:_LISTED]) + more


def _rank(found: "Diagnosis") -> str:
    rank = (
        "undetermined: too many Fi overlap" if found.rank is None else f"{found.rank} of {found.m}"
    )
    if found.dependent:
        return f"{rank}; dependent on the others: {_listed([f'F{i}' for i in found.dependent])}"
    return rank if found.rank is None else f"{rank}; the Fi are independent"


def _margin(margin: "Margin") -> str:
    text = str(margin.verdict)
    if margin.value is not None:
        at_least = "at least " if margin.is_lower_bound or margin.value == 1 else ""
        text += f"; margin {at_least}{margin.value:.3g}"
    return f"{text} ({margin.note})" if margin.note else text
