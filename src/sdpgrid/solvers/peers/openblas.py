"""Keeps a peer's old OpenBLAS off its slowest kernels.

On a processor newer than itself, OpenBLAS falls back to SSE3: version 0.3.15 on Ice Lake and
Zen 5, and 0.3.21 on Emerald Rapids. That can halve a peer's speed, while NumPy's newer copy keeps
ours.
"""

import os
import re
import site
from collections.abc import Iterable
from functools import cache
from pathlib import Path

from sdpgrid.solvers.peers.programs.lookup import output_of

_VARIABLE = "OPENBLAS_CORETYPE"
_FALLBACK_CORES = ("Prescott", "Katmai", "Barcelona")  # The last is for an unknown AMD family.
_FLAGS_NEEDED = {
    "SkylakeX": {"avx512f", "avx512cd", "avx512bw", "avx512dq", "avx512vl"},
    "Haswell": {"avx2", "fma"},
}
_CPU_INFO = Path("/proc/cpuinfo")


def core_setting(libraries: Iterable[str]) -> dict[str, str]:
    """The user's choice of kernels, or the best if one of these would fall back, or nothing."""
    if _VARIABLE in os.environ:
        return {_VARIABLE: os.environ[_VARIABLE]}
    if _CPU_INFO.exists() and any(core_of(each, {}) in _FALLBACK_CORES for each in libraries):
        flags = set(_CPU_INFO.read_text(encoding="utf-8").split())
        for core, needed in _FLAGS_NEEDED.items():
            if needed <= flags:
                return {_VARIABLE: core}
    return {}


def core_of(library: str, setting: dict[str, str]) -> str | None:
    """The kernels that it takes under this setting, which it names as it loads."""
    variables = {**setting, "OPENBLAS_VERBOSE": "2", "LD_PRELOAD": library}
    assignments = (f"{name}={value}" for name, value in variables.items())
    said = output_of("env", *assignments, "true", with_stderr=True)
    found = re.search(r"^Core: (\w+)", said, re.MULTILINE)
    return found[1] if found else None


@cache
def bundled_copies() -> tuple[str, ...]:
    """One of each build in the installed wheels, such as CVXOPT's, SDPA's and SCS's."""
    folders = [*site.getsitepackages(), site.getusersitepackages()]
    found = (each for folder in folders for each in Path(folder).glob("*.libs/libopenblas*"))
    return tuple({each.name: str(each) for each in found}.values())
