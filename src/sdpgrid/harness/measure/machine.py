"""The machine and the software that a run was measured with. Never a host name or a path."""

import json
import os
import platform
import subprocess
import sys
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path

import numpy as np
import psutil
from threadpoolctl import threadpool_info

import sdpgrid
from sdpgrid.harness.record.rows import digest
from sdpgrid.harness.task import Record

_PACKAGES = ("numpy", "scipy", "highspy", "cvxpy", "clarabel", "scs")


def describe_machine() -> Record:
    return {
        **_hardware(),
        "os": f"{platform.system()} {platform.release().split('-')[0]} {platform.machine()}",
        "python": platform.python_version(),
        "blas": _blas(),
        "versions": {
            "sdpgrid": sdpgrid.__version__,
            **{name: _version(name) for name in _PACKAGES},
        },
        "commit": _commit(),
    }


@cache
def machine_id() -> str:
    """The same for machines of one make, such as a cluster's nodes, and across updates."""
    return digest(_hardware(), platform.system(), platform.machine())[:8]


def numerical_stack() -> list[str | None]:
    """What every solver's figures depend on, beside its own version."""
    python = ".".join(platform.python_version_tuple()[:2])
    return [sdpgrid.__version__, python, _version("numpy"), _version("scipy")]


@cache
def _hardware() -> Record:
    memory = f"{psutil.virtual_memory().total / 2**30:.0f} GiB"
    return {"cpu": _cpu(), "cores": os.cpu_count(), "memory": memory}


def _cpu() -> str:
    with suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    if sys.platform == "darwin" and (name := _output("sysctl", "-n", "machdep.cpu.brand_string")):
        return name
    return platform.processor() or platform.machine()


def _blas() -> str:
    built = np.show_config(mode="dicts").get("Build Dependencies", {}).get("blas", {})
    words = [built.get("name", "unknown"), built.get("version")]
    for library in threadpool_info():
        if library["user_api"] == "blas" and "numpy" in library["filepath"]:
            words.append(library.get("architecture"))
    return " ".join(filter(None, words))


def _version(package: str) -> str | None:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return None


def _commit() -> str | None:
    package = Path(sdpgrid.__file__).resolve().parent
    if package.parent.name == "src" and (package.parents[1] / ".git").exists():
        git = ("git", "--no-optional-locks", "-C", str(package))
        if commit := _output(*git, "rev-parse", "--short=10", "HEAD"):
            return commit + ("+changes" if _output(*git, "status", "--porcelain", ".") else "")
    with suppress(metadata.PackageNotFoundError, KeyError, ValueError):
        origin = json.loads(metadata.distribution("sdpgrid").read_text("direct_url.json") or "{}")
        return str(origin["vcs_info"]["commit_id"][:10])
    return None


def _output(*command: str) -> str:
    try:
        return subprocess.check_output(
            command, stderr=subprocess.DEVNULL, text=True, timeout=10
        ).strip()
    except (OSError, subprocess.SubprocessError):
        return ""
