"""Stored rows as a pandas table."""

import json
import math
import os
import warnings
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from sdpgrid.exceptions import InputError, SdpgridWarning
from sdpgrid.harness.record import store
from sdpgrid.harness.record.references import PROVED, Enclosure, objective_error, proved_enclosure
from sdpgrid.harness.record.rounds import with_stats
from sdpgrid.harness.record.rows import migrated
from sdpgrid.harness.record.statements import offset
from sdpgrid.harness.task import Record
from sdpgrid.names import for_system

# Each column and its kind: text, number, whole number, flag, or nested.
_COLUMNS = dict(
    column.split(":")
    for column in """
    instance:t family:t n:w m:w seed:w solver:t h:w repeat:w status:t verified:f objective:n
    reference:n objective_error:n max_error:n wall_seconds:n build_seconds:n solve_seconds:n
    peak_mib:n baseline_mib:n grid_points:w message:t suite:t group:t label:t method:t options:x
    parameters:x tol:n time_limit:n memory_limit_mib:n threads:w jobs:w dual_objective:n
    lower_bound:n upper_bound:n e1:n e2:n e3:n e4:n e5:n e6:n scaled_error:n certified:x reason:t
    reference_kind:t reference_note:t expected_status:t x_distance:n z_distance:n hausdorff_bound:n
    hausdorff_estimate:n added_mib:n memory_method:t iterations:w newton_order:w interior_point:f
    proved:f proof_reason:t proof_seconds:n lower_estimate:n upper_estimate:n verdict_version:w
    reference_lower:n reference_upper:n solver_kind:t solver_origin:t planned_runs:w
    verifier_hash:t control_ms:n timed_rounds:x
    own_objective:n own_status:t sense:t constant:n form:t cones:t bridge:t
    skipped_after:t history:x details:x log:t solver_version:t machine:x machine_id:t cluster:f
    started:t command:t fingerprint:t key:t run:t
    """.split()  # noqa: SIM905
)
_MAPPINGS = ("options", "parameters", "details", "machine", "timed_rounds")
_EMPTY = {**dict.fromkeys(_MAPPINGS, dict), "history": list}
_ONLY_IN_THE_RECORD = ["history", "details", "log", "machine", "timed_rounds"]


def load_results(path: str | os.PathLike[str]) -> pd.DataFrame:
    """A row for each repeat of each run, failures too.

    `path` is a results folder, its runs.jsonl, or the JSON that pytest-benchmark saved. Rows that
    a changed setting, solver or problem has superseded stay in the record, but not in the table.
    """
    path = Path(for_system(os.fspath(path)))
    if path.is_dir() or path.name in (store.TABLE, store.INDEX):
        path = _record_in(path if path.is_dir() else path.parent)
    if not path.is_file():
        raise InputError(f"there are no results at {path}")
    records = _benchmark_records(path) if path.suffix == ".json" else store.current_records(path)
    table = to_table(records)
    if (count := table["machine_id"].nunique()) > 1:
        message = f"{path} holds rows of {count} different machines; see the column machine_id"
        warnings.warn(message, SdpgridWarning, stacklevel=2)
    table.attrs.update(suite=next(iter(table["suite"].dropna()), path.parent.name))
    table.attrs.update(folder=str(path.parent))
    return table


def to_table(records: Sequence[Record]) -> pd.DataFrame:
    rows = with_errors(records)
    return pd.DataFrame({name: _column(rows, name, kind) for name, kind in _COLUMNS.items()})


def with_errors(records: Sequence[Record]) -> list[Record]:
    """The records with their objective errors, and with what all proofs on their problem show."""
    by_problem: dict[object, list[Record]] = defaultdict(list)
    for record in records:
        if record.get("fingerprint"):
            by_problem[record["fingerprint"]].append(record)
    enclosures = {problem: _enclosure(rows) for problem, rows in by_problem.items()}
    return [_with_error(r, enclosures.get(r.get("fingerprint"), Enclosure())) for r in records]


def write_csv(table: pd.DataFrame, folder: Path) -> None:
    flat = table.drop(columns=_ONLY_IN_THE_RECORD)
    for name in flat:
        if name in _EMPTY:
            flat[name] = [json.dumps(value) if value else "" for value in flat[name]]
        elif _COLUMNS[name] == "t":
            # A spreadsheet would take these for the start of a formula.
            flat[name] = (
                flat[name].astype("string").str.replace(r"^([=+\-@\t\r])", r"'\1", regex=True)
            )
        elif _COLUMNS[name] == "w":
            flat[name] = [f"{value:.17g}".replace("nan", "") for value in flat[name]]
    text = flat.to_csv(index=False, lineterminator="\n")
    store.write_whole(folder / store.TABLE, text.encode(errors="replace"))


def _column(records: Sequence[Record], name: str, kind: str) -> pd.Series:
    values = [record.get(name) for record in records]
    if kind == "f":
        return pd.Series([value is True for value in values], dtype=bool)
    if name in _EMPTY:
        return pd.Series([value or _EMPTY[name]() for value in values], dtype=object)
    if name in ("message", "reason", "proof_reason"):
        return pd.Series([value or "" for value in values], dtype=object)
    if kind in "tx":
        return pd.Series(values, dtype=object)
    if kind == "w" and all(type(value) is int and abs(value) < 2**63 for value in values):
        return pd.Series(values, dtype=np.int64)
    return pd.Series([_number(value) for value in values], dtype=float)


def _number(value: object) -> float:
    if not isinstance(value, int | float):
        return np.nan
    return float(value) if abs(value) < 1e308 else np.inf  # A grid's point count knows no bound.


def _enclosure(rows: list[Record]) -> Enclosure:
    enclosure = proved_enclosure(rows)
    if enclosure.lower <= enclosure.upper:
        return enclosure
    message = f"the stored bounds of {rows[0].get('instance')} cross, so they give no reference"
    warnings.warn(message, SdpgridWarning, stacklevel=2)
    return Enclosure()


def _with_error(record: Record, enclosure: Enclosure) -> Record:
    """Against an enclosure the error is the most that it can be, so no value vouches for itself."""
    row = {name: item for name, item in record.items() if name != "objective_error"}
    for name, end in (("reference_lower", enclosure.lower), ("reference_upper", enclosure.upper)):
        if math.isfinite(end):
            row[name] = end
    value, given = _number(row.get("objective")), _number(row.get("reference"))
    if math.isfinite(given):
        error = objective_error(value, given, offset(record))
    elif enclosure.is_reference:
        row |= {"reference": enclosure.middle, "reference_kind": PROVED}
        error = enclosure.largest_error(value)
    else:
        return row
    return row | {"objective_error": error} if math.isfinite(value) else row


def _record_in(folder: Path) -> Path:
    """A results folder's record, or that of the only suite under an --out folder."""
    if (folder / store.RECORD).is_file():
        return folder / store.RECORD
    found = sorted([*folder.glob(f"*/{store.RECORD}"), *folder.glob(f"results/*/{store.RECORD}")])
    if len(found) == 1:
        return found[0]
    choices = ", ".join(str(path.parent) for path in found)
    raise InputError(f"{folder} holds no {store.RECORD}" + f"; name one of {choices}" * bool(found))


def _benchmark_records(path: Path) -> list[Record]:
    try:
        cases = json.loads(path.read_bytes())["benchmarks"]
        found = [(case.get("extra_info", {}).get("sdpgrid"), case.get("stats")) for case in cases]
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise InputError(f"{path} is not the JSON of pytest-benchmark") from None
    records = [
        with_stats(migrated(row), stats) for row, stats in found if store.is_record(row, path)
    ]
    if cases and not records:
        raise InputError(f"no benchmark in {path} holds a run of sdpgrid in its extra_info")
    return records
