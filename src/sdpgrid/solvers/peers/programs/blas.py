"""The BLAS that a program loads, and the environment that governs it."""

import os
import re
from pathlib import Path

from sdpgrid.solvers.peers import openblas
from sdpgrid.solvers.peers.programs.lookup import output_of

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def environment(program: str, threads: int | None) -> dict[str, str]:
    limits = {} if threads is None else dict.fromkeys(THREAD_VARIABLES, str(threads))
    library = _library(program)
    return {**os.environ, **openblas.core_setting([library] if library else []), **limits}


def blas_details(program: str) -> dict[str, str | None]:
    """The library as "folder/file", and OpenBLAS's kernels. A reference BLAS would be unfair."""
    library = _library(program)
    if not library:
        return {"blas": None, "blas_core": None}
    return {
        "blas": "/".join(Path(library).resolve().parts[-2:]),
        "blas_core": openblas.core_of(library, openblas.core_setting([library])),
    }


def _library(program: str) -> str | None:
    found = re.search(r"\slib(?:open)?blas\S* => (/\S+)", output_of("ldd", program))
    return found[1] if found else None
