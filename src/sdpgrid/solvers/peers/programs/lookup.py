"""Finding a program, and asking it quick questions."""

import shutil
import subprocess
from functools import cache
from pathlib import Path


def locate(name: str) -> str | None:
    """An absolute path, since the program runs in another folder."""
    found = shutil.which(name)
    return str(Path(found).absolute()) if found else None


@cache
def output_of(*command: str, with_stderr: bool = False) -> str:
    """What a quick command prints, or nothing if it cannot run."""
    try:
        finished = subprocess.run(
            command, stdin=subprocess.DEVNULL, capture_output=True, timeout=10
        )
    except (OSError, subprocess.TimeoutExpired):
        return ""
    return (finished.stdout + (finished.stderr if with_stderr else b"")).decode(errors="replace")
