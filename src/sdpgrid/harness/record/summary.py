"""A few lines about a table of results, for a terminal."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from sdpgrid.harness.record.references import PROVED
from sdpgrid.harness.record.rows import EARLIER_VERDICT, has_earlier_verdict
from sdpgrid.harness.record.statements import shown_statement
from sdpgrid.linalg.digits import rounded_up

_SETTING = ["group", "instance", "label", "h", "tol", "threads"]
_MEASURED = ("solve_seconds", "wall_seconds", "objective_error", "peak_mib", "objective")


def repeats_by_run(table: pd.DataFrame) -> dict[str, list[dict[str, Any]]]:
    """The rows of each run. Repeats that were skipped count only where there is no other."""
    runs: dict[str, list[dict[str, Any]]] = {}
    names = table[_SETTING].astype({"h": float, "threads": float}).to_numpy().tolist()
    for name, row in zip(names, table.to_dict("records"), strict=True):
        runs.setdefault(repr(name), []).append(row)
    return {
        name: [row for row in rows if row["status"] != "skipped"] or rows
        for name, rows in runs.items()
    }


def run_name(row: Mapping[str, Any]) -> str:
    """Such as "grid h=10 tol=1e-06 on example1 [table 1]"."""
    group = f" [{row['group']}]" if pd.notna(row["group"]) else ""
    return f"{_solver_name(row)} tol={row['tol']:g} on {row['instance']}{group}"


def verdict_mark(rows: list[dict[str, Any]]) -> str:
    """What follows a count of these rows' verdicts."""
    return f" ({EARLIER_VERDICT})" if any(map(has_earlier_verdict, rows)) else ""


def per_run(table: pd.DataFrame) -> pd.DataFrame:
    """Medians over the repeats, with the range of the solve times. A killed run has none."""
    several_tols = table["tol"].nunique() > 1
    lines = []
    for rows in repeats_by_run(table).values():
        first = rows[0]
        shown = shown_statement(first)
        seconds, walls, errors, peaks, objectives = (
            pd.Series([row[name] for row in rows], dtype=float).dropna() for name in _MEASURED
        )
        values = objectives.map(shown.value)
        lines.append(
            {
                "instance": first["instance"],
                "solver": _solver_name(first) + f" tol={first['tol']:g}" * several_tols,
                "status": "/".join(dict.fromkeys(row["status"] for row in rows)),
                "value": f"{values.median():.8g}" if len(values) else "",
                "verified": f"{sum(row['verified'] for row in rows)}/{len(rows)}"
                + verdict_mark(rows),
                "proved": f"{sum(row['proved'] for row in rows)}/{len(rows)}",
                "error": _error(errors.median(), first["reference_kind"]) if len(errors) else "",
                "solve s": f"{seconds.median():.3g}" if len(seconds) else "",
                "range": f"{seconds.min():.3g}-{seconds.max():.3g}" if len(seconds) > 1 else "",
                "wall s": f"{walls.median():.3g}" if len(walls) else "",
                "peak MiB": f"{peaks.median():.0f}" if len(peaks) else "",
                "via": _via(first),
            }
        )
    return pd.DataFrame(lines)


def per_solver(table: pd.DataFrame) -> pd.DataFrame:
    """How many rows of each solver are verified and proved, and how many have each status."""
    counts = pd.crosstab(table["label"], table["status"]).rename_axis(columns=None)
    counts.insert(0, "verified", table.groupby("label")["verified"].sum())
    # As in the leaderboard: bounds that were proved from a failed answer are no credit to it.
    proved = table["proved"] & (table["verified"] | (table["status"] == "bound"))
    counts.insert(1, "proved", proved.groupby(table["label"]).sum())
    earlier = table["verified"] & table.apply(has_earlier_verdict, axis="columns")
    if earlier.any():
        counts.insert(
            1, f"of which by the {EARLIER_VERDICT}", earlier.groupby(table["label"]).sum()
        )
    return counts.rename_axis("solver").reset_index()


def _via(row: Mapping[str, Any]) -> str:
    has_other = isinstance(row["method"], str) and row["method"] != row["solver"]
    return ", ".join([row["method"]] * has_other + ["a bridge"] * isinstance(row["bridge"], str))


def _error(error: float, reference_kind: str | None) -> str:
    return f"<={rounded_up(error, 2)}" if reference_kind == PROVED else f"{error:.1e}"


def _solver_name(row: Mapping[str, Any]) -> str:
    return f"{row['label']} h={row['h']:g}" if pd.notna(row["h"]) else str(row["label"])
