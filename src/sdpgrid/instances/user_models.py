"""A user's function that returns a model, named as "file.py:build"."""

import inspect
import os
import re
import signal
import sys
import threading
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from types import FrameType, ModuleType
from typing import Any

from sdpgrid.exceptions import InputError, suggestion
from sdpgrid.formats.files import naming
from sdpgrid.model.problem import Problem
from sdpgrid.names import readable

IMPORT_SECONDS = 10.0
"""What building gets beyond the time limit, since the file's imports are part of it."""
_SPEC = re.compile(r"(.+\.py):([^\W\d]\w*)", re.DOTALL)
# Not "__main__", so that a script's own work stays undone, and no name that a library has.
_MODULE = "sdpgrid_user_model"


class _OutOfTime(BaseException):
    """No `except Exception` of the user's swallows it."""


def split(spec: str) -> tuple[str, str] | None:
    """The file and the function's name; None for the name of a problem file."""
    if match := _SPEC.fullmatch(spec):
        return match[1], match[2]
    if re.search(r"\.py(:[^/\\]*)?$", spec):
        file = spec[: spec.rindex(".py")]
        raise InputError(f"{spec}: name the function that returns the model, as in {file}.py:build")
    return None


def as_problem(model: object) -> Problem | None:
    """None for what is neither a CVXPY problem nor a `Problem`."""
    if isinstance(model, Problem):
        # A subclass would need the user's code wherever the problem is sent.
        plain = Problem.__new__(Problem)
        vars(plain).update(vars(model))
        return plain
    if "cvxpy" in sys.modules and isinstance(model, sys.modules["cvxpy"].Problem):
        from sdpgrid.formats.cvxpy_program import from_cvxpy

        return from_cvxpy(model)
    return None


def build(
    path: Path, name: str, arguments: Mapping[str, Any], time_limit: float | None = None
) -> Problem:
    """Run the file, and call its function. Whatever goes wrong there is an `InputError`."""
    with naming(path):
        code = path.read_bytes()
    with _as_script(path) as module, _stopped_after(time_limit):
        with _blaming(path):
            # From the source: Python's cached bytecode can miss an edit within the same second.
            exec(compile(code, os.path.abspath(path), "exec", dont_inherit=True), vars(module))
        function = _function(path, module, name)
        place = _definition(path, function)
        _check_arguments(f"{place}: {name}", function, arguments)
        with _blaming(path):
            model = function(**arguments)
        try:
            problem = as_problem(model)
        except _OutOfTime as error:
            raise InputError(f"{place}: {error}, while CVXPY compiled the model") from None
        except Exception as error:
            raise InputError(f"{place}: {_describe(error)}") from error
    if problem is None:
        raise InputError(
            f"{place}: {name} must return a CVXPY problem or an sdpgrid.Problem, "
            f"not {'None' if model is None else type(model).__name__}"
        )
    return problem


def refuse_while_building() -> None:
    """A script that benchmarks its own function would start itself without end."""
    if _MODULE in sys.modules:
        raise InputError(
            "a model's file is run to build the model, so it cannot start a suite itself; "
            'put this call under `if __name__ == "__main__":`'
        )


@contextmanager
def _as_script(path: Path) -> Iterator[ModuleType]:
    """The files beside it can be imported, as under `python file.py`."""
    module = sys.modules[_MODULE] = ModuleType(_MODULE)
    module.__file__ = os.path.abspath(path)
    saved = list(sys.path), sys.argv, sys.dont_write_bytecode
    sys.path.insert(0, str(path.resolve().parent))
    sys.argv, sys.dont_write_bytecode = [str(path)], True
    folder = os.getcwd()
    try:
        yield module
    finally:
        sys.path[:], sys.argv, sys.dont_write_bytecode = saved
        sys.modules.pop(_MODULE, None)
        os.chdir(folder)


@contextmanager
def _stopped_after(time_limit: float | None) -> Iterator[None]:
    """Unlike the kill that follows it in a suite, an alarm can tell where the code stood."""
    is_main = threading.current_thread() is threading.main_thread()
    if time_limit is None or sys.platform == "win32" or not is_main:
        yield
        return
    seconds = time_limit + IMPORT_SECONDS

    def stop(_signal: int, _frame: FrameType | None) -> None:
        limit = f"the time limit, and {IMPORT_SECONDS:g} s for imports"
        raise _OutOfTime(f"the model was not built within {seconds:g} s ({limit})")

    earlier = signal.signal(signal.SIGALRM, stop)
    signal.setitimer(signal.ITIMER_REAL, min(seconds, 1e8))
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, earlier)


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        raise
    except BaseException as error:
        raise InputError(f"{_place(path, error)}: {_describe(error)}") from error


def _place(path: Path, error: BaseException) -> str:
    """The last line reached in the model's file and, if it went on there, in a file beside it."""
    own = os.path.abspath(path)
    lines = [(f.f_code.co_filename, line) for f, line in traceback.walk_tb(error.__traceback__)]
    if isinstance(error, SyntaxError) and error.filename and error.lineno:
        lines.append((error.filename, error.lineno))
    folder, place, beside = path.resolve().parent, str(path), ""
    for file, line in lines:
        if file == own:
            place, beside = f"{path}, line {line}", ""
        elif Path(file).is_relative_to(folder) and not _is_installed(file):
            beside = f", then {Path(file).relative_to(folder).as_posix()}, line {line}"
    return place + beside


def _is_installed(file: str) -> bool:
    """An environment, or sdpgrid's checkout, may lie in the model's folder."""
    is_ours = Path(file).is_relative_to(Path(__file__).parents[1])
    return is_ours or "site-packages" in file or file.startswith(os.path.dirname(os.__file__))


def _describe(error: BaseException) -> str:
    if isinstance(error, InputError | _OutOfTime):
        return str(error)
    if isinstance(error, SystemExit):
        return f"sys.exit({'' if error.code is None else repr(error.code)}) was called"
    text = error.msg if isinstance(error, SyntaxError) else str(error)
    return readable(f"{type(error).__name__}: {text}".removesuffix(": "))


def _function(path: Path, module: ModuleType, name: str) -> Any:
    if name not in vars(module):
        names = [key for key, item in vars(module).items() if inspect.isfunction(item)]
        raise InputError(f"{path} has no function {name!r}; {suggestion(name, names)}")
    if not callable(function := vars(module)[name]):
        kind = type(function).__name__
        raise InputError(f"{path}: {name} must be a function that returns the model, not a {kind}")
    return function


def _definition(path: Path, function: Any) -> str:
    code = getattr(inspect.unwrap(function), "__code__", None)
    is_here = code is not None and code.co_filename == os.path.abspath(path)
    return f"{path}, line {code.co_firstlineno}" if code and is_here else str(path)


def _check_arguments(subject: str, function: Any, arguments: Mapping[str, Any]) -> None:
    signature = None
    with suppress(TypeError, ValueError):  # Some callables have none.
        signature = inspect.signature(function)
    if signature is None:
        return
    known = signature.parameters
    if all(parameter.kind != parameter.VAR_KEYWORD for parameter in known.values()):
        for key in (key for key in arguments if key not in known):
            raise InputError(f"{subject} has no argument {key!r}; {suggestion(key, known)}")
    try:
        signature.bind(**arguments)
    except TypeError as error:
        raise InputError(f"{subject} cannot be called: {error}") from None
