"""Imports run one way, as docs/architecture.md says."""

import ast
import re
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import sdpgrid

PACKAGE = Path(sdpgrid.__file__).parent
ROOMS = [
    "linalg",
    "cones",
    "model",
    "transforms",
    "certify",
    "tracking",
    "interior",
    "discretize",
    "formats",
    "instances",
    "solvers",
    "diagnosis",
    "harness",
    "report",
    "solving",
    "cvxpy",
    "suites",
    "benchmarking",
    "cli",
]
MODULES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
}


def imports_in(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in MODULES else node.module for name in names)


def imports_of(room):
    paths = (path for name, path in MODULES.items() if name.split(".")[1:2] == [room])
    return [name.split(".") for path in paths for name in imports_in(path)]


def test_every_folder_is_a_listed_room():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} <= set(ROOMS)


@pytest.mark.parametrize("room", ROOMS[:-1])
def test_a_room_imports_only_those_before_it(room):
    used = {name[1] for name in imports_of(room) if name[0] == "sdpgrid" and len(name) > 1}
    assert used
    assert used & set(ROOMS[ROOMS.index(room) + 1 :]) == set()


def test_no_modules_import_each_other_in_a_circle():
    # The package's own __init__ imports nothing until a name is asked for.
    graph = {name: set(imports_in(path)) - {"sdpgrid"} for name, path in MODULES.items()}
    assert set(TopologicalSorter(graph).static_order()) >= set(MODULES)


@pytest.mark.parametrize("room", ROOMS[: ROOMS.index("formats")])
def test_the_numerical_rooms_need_few_libraries(room):
    libraries = {name[0] for name in imports_of(room)} - {"sdpgrid", *sys.stdlib_module_names}
    extras = {"highspy", "psutil"} if room in ("tracking", "interior", "discretize") else set()
    extras |= {"qdldl"} if room == "interior" else set()
    extras |= {"numba", "llvmlite", "threadpoolctl"} if room == "linalg" else set()
    assert libraries <= {"numpy", "scipy", *extras}


def test_a_group_that_is_repeated_possessively_is_atomic():
    # Before Python 3.11.5, any other group keeps what its last, failed repetition had matched.
    inside = r"(?:[^()\n]|\([^()\n]*\))*"
    repeated = re.compile(rf"\((?!\?>){inside}\)(?:[*+?]|\{{[\d,]+\}})\+")
    assert repeated.search("((?:(?!a).)*+)")
    assert [
        name for name, path in MODULES.items() if repeated.search(path.read_text("utf-8"))
    ] == []


def test_the_command_starts_without_numpy():
    code = "import sys, sdpgrid.cli; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
