"""A row's values as its file or model states them. The other columns are those of (P)."""

import re
from collections import Counter
from collections.abc import Mapping
from typing import Any

from sdpgrid.cones.base import HERMITIAN, PSD, QUADRATIC
from sdpgrid.harness.task import Record
from sdpgrid.model.problem import Problem
from sdpgrid.model.solution import Status
from sdpgrid.model.statement import DUAL, LMI, Statement

STATEMENT = Statement._fields
"""The columns that hold it."""


def statement_of(row: Mapping[str, Any]) -> Statement:
    """A row that does not say states (P) itself."""
    sense, constant, form = (row.get(name) for name in STATEMENT)
    has_constant = isinstance(constant, int | float) and abs(constant) < 1e308
    return Statement(
        "max" if sense == "max" else "min",
        float(constant or 0.0) if has_constant else 0.0,
        form if isinstance(form, str) and form else LMI,
    )


def shown_statement(row: Mapping[str, Any]) -> Statement:
    """The sense in which a reader is shown values, and gives references.

    A SeDuMi file states (D), on which the bounds of (P) say nothing if there is a gap.
    """
    statement = statement_of(row)
    return Statement() if statement.form == DUAL else statement


def shown_reason(reason: str, shown: Statement) -> str:
    """The prover speaks of (P), whose lower bound is the upper one of a model that maximises."""
    if shown.sign < 0:
        other = {"lower": "upper", "upper": "lower"}
        reason = re.sub(r"(?<=no )(lower|upper)(?= bound)", lambda side: other[side[0]], reason)
    if shown.sign < 0 or shown.constant:
        reason = reason.replace("the optimum is proved", "the optimum of (P) is proved")
    return reason


def cones_in_words(problem: Problem) -> str:
    """What n does not tell: it counts the entries of other cones as a matrix's order."""
    counts: Counter[str] = Counter()
    for cones in problem.cones.parts:
        counts[cones.kind] += cones.count
    for block in problem.psd_blocks:
        counts[HERMITIAN if block.is_hermitian else PSD] += 1
    if problem.features <= {PSD}:
        return ""
    parts = [f"{count} {kind}" for kind, count in counts.items()]
    return ", ".join(parts + [QUADRATIC] * (problem.Q is not None))


def offset(row: Mapping[str, Any]) -> float:
    """Added to a value of (P), it gives the own value up to its sign."""
    statement = statement_of(row)
    return statement.sign * statement.constant


def own_fields(row: Mapping[str, Any]) -> Record:
    statement, status = statement_of(row), row["status"]
    is_ray = status in (Status.INFEASIBLE, Status.UNBOUNDED)
    return {
        "own_status": statement.status(Status(status)).value if is_ray else status,
        "own_objective": statement.value(row.get("objective")),
    }
