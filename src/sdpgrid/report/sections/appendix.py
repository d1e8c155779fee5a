"""The end of the page: every run, and what it takes to repeat them."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial

from sdpgrid.harness.record.references import PROVED
from sdpgrid.harness.record.rows import EARLIER_VERDICT
from sdpgrid.linalg.digits import rounded_down, rounded_up
from sdpgrid.model.statement import DUAL
from sdpgrid.report import words
from sdpgrid.report.content import Entry, Table, Value, formatted
from sdpgrid.report.runs import Outcome, Run, printable, shown_bounds, shown_value
from sdpgrid.report.study import Study

_LONGEST_MESSAGE = 200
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


def run_table(studies: list[Study]) -> Table:
    columns = ["instance", "solver", "h", "outcome", *(heading for heading, _, _ in _NUMBERS)]
    columns += ["lower bound", "upper bound", "proved", "reference", "method"]
    columns += ["sense", "own status", "own objective", "cones", "bridge"]
    columns += ["calls", "answer's tol", "suite", "message"]
    runs = [(study, run) for study in studies for cell in study.cells for run in cell.repeats]
    runs.sort(key=lambda pair: pair[1]["outcome"] == Outcome.SKIPPED)
    rows = [_row(*pair) for pair in runs]
    return Table("runs", "Every run, a row for each repeat.", columns, rows)


def _row(study: Study, run: Run) -> list[Value]:
    message = "; ".join(dict.fromkeys(filter(None, (run[key] for key in _MESSAGES))))
    short = message if len(message) <= _LONGEST_MESSAGE else f"{message[:_LONGEST_MESSAGE]}…"
    is_marked = run["earlier_verdict"] and run["outcome"] in (Outcome.SOLVED, Outcome.REFUTED)
    outcome = f"{run['verdict']} ({EARLIER_VERDICT})" if is_marked else run["verdict"]
    return [
        *(run["instance"], run["label"] + run["mark"], run["h"], outcome),
        *(_number(run, column, pattern) for _, column, pattern in _NUMBERS),
        *map(_bound, shown_bounds(run), (rounded_down, rounded_up)),
        "yes" if run["proved"] else "" if run["proof_seconds"] is None else "no",
        *(run["reference_kind"], run["method"], *_own(run), run["cones"], run["bridge"]),
        *(run["calls"], formatted(run["call_tol"], ".3g")),
        *(study.title, Entry(short, message)),
    ]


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


def provenance(study: Study) -> dict[str, str]:
    """Whatever the runs recorded of their conditions, by heading."""
    runs = [run for cell in study.ran or study.cells for run in cell.runs]
    dates = sorted({run["started"][:10] for run in runs if run["started"]})
    repeats = sorted({len(cell.runs) for cell in study.ran if cell.answered})
    facts = {
        "Command": _distinct(run["command"] for run in runs),
        "Date": " to ".join(dict.fromkeys(dates[:1] + dates[-1:])),
        "Solvers": _distinct(
            f"{x['solver']}: {x['solver_version']}" for x in runs if x["solver_version"]
        ),
        "Repeats": words.listed(map(str, repeats)),
        "Threads a run": _amounts(runs, "threads", ""),
        "Runs at a time": _amounts(runs, "jobs", ""),
        "Time limit": _amounts(runs, "time_limit", " s"),
        "Memory limit": _amounts(runs, "memory_limit_mib", " MiB"),
        "Memory measured by": _distinct(run["memory_method"] for run in runs),
    }
    for key in dict.fromkeys(key for run in runs for key in run["machine"]):
        name = printable(key).replace("_", " ")
        name = name.upper() if name in ("cpu", "os", "blas") else name.capitalize()
        facts.setdefault(name, _distinct(_fact(run["machine"].get(key)) for run in runs))
    return {name: text for name, text in facts.items() if text} or {"Conditions": "not recorded"}


def _fact(value: object) -> str:
    if isinstance(value, Mapping):
        return printable(", ".join(f"{name} {item}" for name, item in value.items() if item))
    return printable(value)


def _distinct(texts: Iterable[str]) -> str:
    return "; ".join(dict.fromkeys(filter(None, texts)))


def _amounts(runs: list[Run], column: str, unit: str) -> str:
    values = sorted({run[column] for run in runs if run[column]})
    return words.listed(f"{value:g}{unit}" for value in values)
