"""Every run: a row for each repeat, and the form in which the page's script reads them."""

from collections.abc import Callable
from functools import partial

from sdpgrid.harness.record.references import PROVED
from sdpgrid.harness.record.rows import EARLIER_VERDICT
from sdpgrid.linalg.digits import rounded_down, rounded_up
from sdpgrid.model.statement import DUAL
from sdpgrid.report import words
from sdpgrid.report.commands import command
from sdpgrid.report.content import Entry, Table, Value, entry, formatted
from sdpgrid.report.leaderboard import NOT_TRIED
from sdpgrid.report.runs import DIMACS_ERRORS, Outcome, Run, shown_bounds, shown_value
from sdpgrid.report.study import Study

_LONGEST_MESSAGE = 400
_MESSAGES = ("message", "reason", "proof_reason")
# Heading, column and format.
_NUMBERS = (
    ("solve time (s)", "solve_seconds", ".3g"),
    ("wall time (s)", "wall_seconds", ".3g"),
    ("added (MiB)", "added_mib", ".1f"),
    ("peak (MiB)", "peak_mib", ".0f"),
    ("objective", "objective", ".8g"),
    ("objective error", "objective_error", ".1e"),
    ("DIMACS error", "max_error", ".1e"),
    ("n", "n", ".0f"),
    ("m", "m", ".0f"),
    ("tol", "tol", "g"),
    ("repeat", "repeat", ".0f"),
)
_COLUMNS = (
    *("instance", "solver", "h", "outcome", *(heading for heading, _, _ in _NUMBERS)),
    *("lower bound", "upper bound", "proved", "reference", "method"),
    *("sense", "own status", "own objective", "cones", "bridge"),
    *("calls", "answer's tol", "suite", "message"),
    *(*DIMACS_ERRORS, "scaled error", "reference value", "command"),
)
_IN_THE_ROW = (
    *("instance", "solver", "outcome", "solve time (s)", "added (MiB)"),
    *("objective error", "DIMACS error", "proved"),
)
_IF_THEY_VARY = ("h", "tol", "repeat", "suite")
PANELS = {
    "Answer": (
        *("objective", "lower bound", "upper bound", "proved", "reference value", "reference"),
        *("sense", "own status", "own objective"),
    ),
    "Errors": ("objective error", *DIMACS_ERRORS, "scaled error"),
    "Cost": (
        *("solve time (s)", "wall time (s)", "added (MiB)", "peak (MiB)"),
        *("calls", "answer's tol"),
    ),
    "Run": ("n", "m", "cones", "bridge", "method", "h", "tol", "repeat"),
}
"""The columns that an opened run shows, under their headings."""
_INSTANCE = "\x01"


def run_table(studies: list[Study]) -> Table:
    runs = [(study, run) for study in studies for cell in study.cells for run in cell.repeats]
    runs.sort(key=lambda pair: pair[1]["outcome"] == Outcome.SKIPPED)
    rows = [_row(*pair) for pair in runs]
    details = [
        index
        for index, name in enumerate(_COLUMNS)
        if name not in _IN_THE_ROW
        if name not in _IF_THEY_VARY or len({entry(row[index]).text for row in rows}) < 2
    ]
    return Table("runs", "Every run, a row for each repeat.", _COLUMNS, rows, details=details)


def packed(table: Table) -> list[dict[str, object]]:
    """By column, with each distinct text stored once.

    Commands differ mostly in their instance, which is left to the script to fill in.
    """
    columns: list[dict[str, object]] = []
    for index, (name, numeric) in enumerate(zip(table.columns, table.numeric, strict=True)):
        shown = [entry(row[index]).text for row in table.rows]
        if name == "command":
            pairs = zip(shown, (str(row[0]) for row in table.rows), strict=True)
            shown = [text.replace(own, _INSTANCE) if own else text for text, own in pairs]
        texts = {text: code for code, text in enumerate(dict.fromkeys(shown))}
        if set(texts) - {""} or name in ("instance", "solver", "outcome"):
            column = {"name": name, "numeric": numeric, "detail": index in table.details}
            columns.append(column | {"texts": list(texts), "codes": [texts[x] for x in shown]})
    return columns


def _row(study: Study, run: Run) -> list[Value]:
    message = "; ".join(dict.fromkeys(filter(None, (run[key] for key in _MESSAGES))))
    is_marked = run["earlier_verdict"] and run["outcome"] in (Outcome.SOLVED, Outcome.REFUTED)
    outcome = f"{run['verdict']} ({EARLIER_VERDICT})" if is_marked else run["verdict"]
    outcome += ", contradicted" * run["contradicted"]
    return [
        *(run["instance"], run["label"] + run["mark"], run["h"], outcome),
        *(_number(run, column, pattern) for _, column, pattern in _NUMBERS),
        *map(_bound, shown_bounds(run), (rounded_down, rounded_up)),
        _proved(run),
        *(run["reference_kind"], run["method"], *_own(run), run["cones"], run["bridge"]),
        *(run["calls"], formatted(run["call_tol"], ".3g")),
        *(study.title, Entry(words.shortened(message, _LONGEST_MESSAGE), message)),
        *(formatted(run[name], ".1e") for name in (*DIMACS_ERRORS, "scaled_error")),
        formatted(shown_value(run, "reference"), ".10g"),
        command(run),
    ]


def _proved(run: Run) -> Value:
    if run["proved"] or run["proof_seconds"] is not None:
        return "yes" if run["proved"] else "no"
    return Entry(NOT_TRIED * (run["outcome"] in (Outcome.SOLVED, Outcome.BOUND)), "")


def _own(run: Run) -> list[Value]:
    """Only what the other columns do not show: those of a SeDuMi file are of (P)."""
    if run["form"] == DUAL:
        return ["", run["own_status"].replace("_", " "), formatted(run["own_objective"], ".8g")]
    return ["maximise" * (run["sense"] == "max"), "", None]


def _number(run: Run, column: str, pattern: str) -> Entry:
    if column == "objective":
        return formatted(shown_value(run, column), pattern)
    if column == "objective_error" and run["reference_kind"] == PROVED:
        return _bound(run[column], partial(rounded_up, digits=2))
    return formatted(run[column], pattern)


def _bound(value: float | None, outwards: Callable[[float], str]) -> Entry:
    return Entry("" if value is None else outwards(value), value)
