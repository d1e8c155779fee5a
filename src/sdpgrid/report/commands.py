"""The command that makes one run again."""

import shlex
from pathlib import PurePath

from sdpgrid.harness.suite.paths import stem
from sdpgrid.report.runs import Run

# Another folder, so that the stored results stay as they are.
_ANEW = ("--rerun", "--out=again")
_PYTHON_CALL = "sdpgrid.benchmark(...)"


def command(run: Run) -> str:
    """The stored command, narrowed to the run's solver and instance if it can be."""
    stored: str = run["command"]
    if stored == _PYTHON_CALL:
        return _python_call(run)
    try:
        parts = shlex.split(stored)
    except ValueError:
        return stored
    if parts[:2] == ["sdpgrid", "run"]:
        only = (f"--only={run[name]}" for name in ("stored_label", "stored_instance"))
        return shlex.join([*parts[:3], *only, *_ANEW])
    if parts[:2] != ["sdpgrid", "benchmark"]:
        return stored
    files = [part for part in parts[2:] if not part.startswith("--")]
    options = [x for x in parts[2:] if x not in files and not x.startswith(("--solver", "--jobs"))]
    # A pattern, or a name that two files share, matches nothing here. Then all are run.
    own = [file for file in files if _is_source(file, run)] or files
    return shlex.join([*parts[:2], *own, f"--solver={run['solver']}", *options, *_ANEW])


def _is_source(file: str, run: Run) -> bool:
    if run["family"]:
        return bool(PurePath(file).name == run["family"])
    return bool(stem(file) == run["stored_instance"])


def _python_call(run: Run) -> str:
    """The record does not hold the caller's object, so it is called `problem`."""
    options = {name: value for name, value in run["options"].items() if value is not None}
    conditions = {"tol": run["tol"], "time_limit": run["time_limit"]}
    if mebibytes := run["memory_limit_mib"]:
        conditions["memory_limit"] = f"{mebibytes:.10g}MiB"
    if (run["threads"] or 1) > 1:
        conditions["threads"] = int(run["threads"])
    keywords = "".join(f", {name}={value!r}" for name, value in conditions.items() if value)
    return f"sdpgrid.benchmark(problem, { ({'name': run['solver']} | options)!r}{keywords})"
