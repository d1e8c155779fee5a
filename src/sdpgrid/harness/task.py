"""What an isolated process is asked to do. Plain data, so that it can travel to a cluster."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

Record = dict[str, Any]
"""Fields of a row of results, as JSON holds them."""

LIMIT_STATUSES = ("time_limit", "memory_limit")


@dataclass(frozen=True)
class Source:
    """Where a problem comes from: a family or a user's function with its parameters, or a file."""

    family: str | None = None
    parameters: Mapping[str, Any] = field(default_factory=dict)
    path: str | None = None
    sha256: str | None = None
    relax: bool = False
    content: bytes | None = None
    """The file itself, for a machine that cannot see `path`."""
    function: str | None = None
    """Its name in the Python file at `path`."""
    is_pickle: bool = False
    """The file is a `Problem` that this harness wrote. Unlike a format, it keeps the storage."""


def file_hash(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@dataclass(frozen=True)
class Limits:
    """What a solve may use."""

    time_limit: float = 600.0
    memory_limit: int | None = None
    """Bytes of resident memory, the process and its children together."""
    threads: int = 1
    fork: bool = True
    """Whether a run may be forked from a process that has made the imports."""

    @property
    def kill_after(self) -> float:
        return _with_grace(self.time_limit)

    @property
    def warm_up_limit(self) -> float:
        return self.time_limit + 3.0


@dataclass(frozen=True)
class ProofLimits:
    """What a proof may use, apart from the solve's limits."""

    time_limit: float
    memory_limit: int
    """Bytes beyond what is in use when the proof starts."""

    @property
    def kill_after(self) -> float:
        """The prover's imports, which its own clock does not see, get a second."""
        return _with_grace(self.time_limit) + 1.0


def _with_grace(time_limit: float) -> float:
    """Leaves whatever watches the clock the time to hand back what it has."""
    return time_limit + min(max(0.5, 0.1 * time_limit), 10.0)


@dataclass(frozen=True)
class Task:
    """The work of one isolated process: load a problem, then inspect it or solve it."""

    source: Source
    solver: str | None = None
    """None asks only for the problem's size and fingerprint."""
    solver_version: str | None = None
    values: Mapping[str, Any] = field(default_factory=dict)
    """tol, the solver's options and whatever else the suite sets for it."""
    limits: Limits = Limits()
    patience: float = 1800.0
    """Seconds for each step outside the clock: importing, reading or generating, verifying."""
    sample_memory: bool = False
    """Measure as a system without Linux's facilities must."""
    proof: ProofLimits | None = None
    """None asks for no proof."""
    target: str | None = None
    """Where the problem that a user's function returns is written."""
