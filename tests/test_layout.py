"""Imports run one way, as docs/architecture.md says."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import sdpgrid

PACKAGE = Path(sdpgrid.__file__).parent
TOP_DOWN = [
    "cli",
    "suites",
    "cvxpy",
    "_conic",
    "report",
    "harness",
    "solvers",
    "discretize",
    "instances",
    "formats",
    "model",
]


def imports_of(part):
    for path in [*PACKAGE.glob(f"{part}.py"), *PACKAGE.glob(f"{part}/**/*.py")]:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name.split(".") for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from (f"{node.module}.{alias.name}".split(".") for alias in node.names)


@pytest.mark.parametrize("part", TOP_DOWN[1:])
def test_no_part_imports_one_above_it(part):
    used = {name[1] for name in imports_of(part) if name[0] == "sdpgrid" and len(name) > 1}
    assert used
    assert used & set(TOP_DOWN[: TOP_DOWN.index(part)]) == set()


@pytest.mark.parametrize(
    ("part", "allowed"),
    [("model", {"numpy", "scipy"}), ("discretize", {"numpy", "scipy", "highspy", "psutil"})],
)
def test_the_numerical_parts_need_few_libraries(part, allowed):
    libraries = {name[0] for name in imports_of(part)} - {"sdpgrid", *sys.stdlib_module_names}
    assert libraries <= allowed


def test_the_command_starts_without_numpy():
    code = "import sys, sdpgrid.cli; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
