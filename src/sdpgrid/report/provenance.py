"""The machine, the versions and the commands that made the results."""

from collections.abc import Iterable, Mapping

from sdpgrid.report import words
from sdpgrid.report.runs import Run, printable
from sdpgrid.report.study import Study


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
