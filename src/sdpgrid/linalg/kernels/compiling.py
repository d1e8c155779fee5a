"""How the kernels are compiled and cached: all at once, and for declared types only."""

import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core import event

from sdpgrid.exceptions import SdpgridError
from sdpgrid.source_hash import code_hash

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "error_model": "numpy"}
_FOLDER_HASH = code_hash((path.name, path) for path in sorted(Path(__file__).parent.glob("*.py")))
_waiting: list[tuple[Any, list[str]]] = []


def kernel(signature: str) -> Callable[[Function], Function]:
    """For a function that Python calls. `real` in the signature stands for both precisions."""

    def decorate(function: Function) -> Function:
        # Numba's cache would notice a change only in the kernel's own file, not in what it calls.
        function.__qualname__ += f"_{_FOLDER_HASH}"
        compiled: Any = numba.njit(function, **_OPTIONS)
        # Numba refuses if it can write neither beside the code nor in the user's cache.
        with suppress(RuntimeError):
            compiled.enable_caching()
        variants = [signature.replace("real", name) for name in ("f4", "f8")]
        _waiting.append((compiled, list(dict.fromkeys(variants))))
        return compiled  # type: ignore[no-any-return]

    return decorate


def part(function: Function) -> Function:
    """For a function that only kernels call."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, **_OPTIONS}
    return numba.njit(function, **options)  # type: ignore[no-any-return]


def compile_all() -> None:
    if numba.config.DISABLE_JIT:
        raise SdpgridError("large sparse problems need compiled code: unset NUMBA_DISABLE_JIT")
    with event.install_listener("numba:compile", _Announcer()):
        for compiled, signatures in _waiting:
            for signature in signatures:
                if len(compiled.signatures) < len(signatures):
                    _compile(compiled, signature)
            compiled.disable_compile()


def _compile(compiled: Any, signature: str) -> None:
    try:
        compiled.compile(signature)
    except OSError:
        # The cache is full or unreadable, which must cost no more than the time.
        compiled._cache.disable()
        compiled.compile(signature)


class _Announcer(event.Listener):
    """Numba sends its event only for what it did not find in the cache."""

    has_spoken = False

    def on_start(self, _: object) -> None:
        if not self.has_spoken:
            self.has_spoken = True
            words = "compiling the kernels for large problems; no run is charged for it"
            print(f"sdpgrid: {words}", file=sys.stderr, flush=True)

    def on_end(self, _: object) -> None:
        pass
