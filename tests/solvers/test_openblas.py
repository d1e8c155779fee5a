"""A peer gets OpenBLAS kernels that suit the processor, and a program's answer says which."""

import platform
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from threadpoolctl import threadpool_info

from installed import need, solve
from sdpgrid import Problem
from sdpgrid.harness.measure.isolation import Isolator
from sdpgrid.harness.task import Source, Task
from sdpgrid.solvers.peers import openblas
from sdpgrid.solvers.peers.programs.blas import blas_details, environment
from sdpgrid.solvers.peers.programs.lookup import locate
from sdpgrid.solvers.registry import get_solver

pytestmark = pytest.mark.skipif(
    (sys.platform, platform.machine()) != ("linux", "x86_64"), reason="needs Linux on x86-64"
)
UNIT = Problem([1], [np.array([[0.0, 1], [1, 0]]), np.eye(2)])
AVX2 = "sse3 avx avx2 fma"
AVX512 = f"{AVX2} avx512f avx512cd avx512bw avx512dq avx512vl"


@pytest.fixture
def processor(tmp_path, monkeypatch):
    """Sets the processor's flags, and the kernels that OpenBLAS takes if it is told none."""

    def pretend(flags, detected):
        (tmp_path / "cpuinfo").write_text(f"processor\t: 0\nflags\t\t: {flags}\n")
        monkeypatch.setattr(openblas, "_CPU_INFO", tmp_path / "cpuinfo")
        monkeypatch.setattr(
            openblas, "core_of", lambda _, setting: setting.get("OPENBLAS_CORETYPE", detected)
        )

    monkeypatch.delenv("OPENBLAS_CORETYPE", raising=False)
    return pretend


@pytest.fixture
def csdp():
    need("csdp")
    if "openblas" not in (blas_details(locate("csdp"))["blas"] or ""):
        pytest.skip("CSDP does not load OpenBLAS")
    return locate("csdp")


@pytest.mark.parametrize(
    ("flags", "detected", "forced"),
    [
        (AVX512, "Prescott", "SkylakeX"),
        (AVX2, "Prescott", "Haswell"),
        (f"{AVX2} avx512f avx512cd", "Katmai", "Haswell"),
        (AVX512, "Barcelona", "SkylakeX"),
        ("sse3 avx", "Prescott", None),
        ("sse3 sse4a", "Barcelona", None),
        (AVX512, "Zen", None),
        (AVX512, None, None),
    ],
)
def test_only_the_fallback_kernels_are_replaced(flags, detected, forced, processor):
    processor(flags, detected)
    assert openblas.core_setting(["libopenblas.so"]).get("OPENBLAS_CORETYPE") == forced


def test_the_users_choice_of_kernels_stands(processor, monkeypatch):
    processor(AVX512, "Prescott")
    monkeypatch.setenv("OPENBLAS_CORETYPE", "Nehalem")
    assert openblas.core_setting(["libopenblas.so"]) == {"OPENBLAS_CORETYPE": "Nehalem"}


def test_a_program_is_spared_the_fallback(processor, csdp):
    processor(AVX2, "Prescott")
    assert environment(csdp, 1)["OPENBLAS_CORETYPE"] == blas_details(csdp)["blas_core"] == "Haswell"


@pytest.mark.parametrize("core", ["Prescott", "Nehalem"])
def test_a_programs_answer_names_the_kernels_that_it_took(core, csdp, monkeypatch):
    monkeypatch.setenv("OPENBLAS_CORETYPE", core)
    solution = solve(UNIT, "csdp")
    assert (solution.status, solution.details["blas_core"]) == ("optimal", core)


def test_the_copy_in_a_wheel_is_found_and_names_the_kernels_that_it_loads():
    pytest.importorskip("cvxopt.lapack")
    copies = {Path(each).name: openblas.core_of(each, {}) for each in openblas.bundled_copies()}
    loaded = {
        Path(each["filepath"]).name: each["architecture"]
        for each in threadpool_info()
        if each["prefix"] == "libopenblas" and ".libs" in each["filepath"]
    }
    if not loaded:
        pytest.skip("no wheel brings its own OpenBLAS")
    assert loaded.items() <= copies.items()


@pytest.mark.slow
def test_a_suites_run_is_spared_the_fallback_of_a_wheel(processor, csdp, monkeypatch):
    if "avx2" not in Path("/proc/cpuinfo").read_text().split():
        pytest.skip("needs AVX2")
    processor(AVX2, "Prescott")
    monkeypatch.setattr(openblas, "bundled_copies", lambda: ["libopenblas.so"])
    task = Task(Source("planted", {"n": 3, "m": 2}), "csdp", get_solver("csdp").version())
    with closing(Isolator()) as isolator:
        row = isolator.run(task)
    assert (row["verified"], row["details"]["blas_core"]) == (True, "Haswell")
