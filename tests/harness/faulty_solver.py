"""A plug-in that misbehaves on request. The tests install it through its entry point."""

import ctypes
import itertools
import mmap
import os
import signal
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_info

import sdpgrid

MIB = 2**20
HOME = Path(__file__).parent
SLEEPER = [sys.executable, "-S", "-c", "import time; time.sleep(60)"]
calls = []


class Faulty(sdpgrid.Solver):
    """Does `fault` on problems of order `from_n` and more, then answers as Algorithm 1 does.

    With `in_proof`, it makes the prover do the fault instead, and then give [`lower`, 2].
    """

    name = "faulty"
    defaults = {"fault": "none", "amount": 0, "from_n": 3, "pids": ""}  # noqa: RUF012
    defaults |= {"in_proof": False, "lower": 0.0}

    def version(self):
        return (HOME / "version").read_text()

    def preload(self):
        import sdpgrid.discretize.grid  # noqa: F401

    def solve(self, model, settings):
        calls.append(model.n)
        if settings.options["in_proof"]:
            replace_prover(settings.options)
        elif model.n >= settings.options["from_n"]:
            note_pid(os.getpid(), settings.options)
            globals()[settings.options["fault"]](settings.options)
        details = {
            "calls": len(calls),
            "memory_limit": settings.memory_limit,
            "time_limit": settings.time_limit,
            "blas_threads": max(library["num_threads"] for library in threadpool_info()),
            "trim_threshold": os.environ.get("MALLOC_TRIM_THRESHOLD_"),
            "scratch": os.path.basename(tempfile.gettempdir()),
        }
        solution = replace(sdpgrid.solve(model, "grid", h=1), lower_bound=5.0, upper_bound=6.0)
        if settings.options["fault"] == "misshapen":
            solution = replace(solution, x=np.zeros(99))
        return replace(solution, status="optimal", details=details)


class Refused(Faulty):
    """Is never verified, and so is called again. Call `on_call` does the fault; 0 is for all."""

    defaults = Faulty.defaults | {"on_call": 1}

    def may_rerun(self, settings):
        return True

    def solve(self, model, settings):
        is_due = settings.options["on_call"] in (0, round(np.log10(1e-5 / settings.tol)))
        options = settings.options | ({} if is_due else {"fault": "none"})
        return super().solve(model, replace(settings, options=options))


class Absent(Faulty):
    def missing(self):
        return "pip install absent-solver"


class BadImport(Faulty):
    def preload(self):
        os.write(2, b"libbad: cannot start\n")
        os.abort()


class HungImport(Faulty):
    def preload(self):
        for pid in (os.getpid(), subprocess.Popen(SLEEPER).pid):
            note_pid(pid, {"pids": os.environ["FAULTY_PIDS"]})
        spin({})


class OomKilled(Faulty):
    """Makes the kernel's count of its kills seem to rise, since no test may exhaust the machine."""

    def preload(self):
        from sdpgrid.harness.measure import memory

        memory.kernel_oom_kills = itertools.count().__next__


def replace_prover(options):
    from sdpgrid.diagnosis import proving

    def prove(problem, solution, **limits):
        globals()[options["fault"]](options)
        return sdpgrid.Proof(options["lower"], 2.0)

    proving.prove = prove


def note_pid(pid, options):
    if options["pids"]:
        with open(options["pids"], "a") as file:
            print(pid, file=file)


def none(options):
    pass


misshapen = none


def sleep(options):
    time.sleep(options["amount"])


def spin(options):
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    print("spinning")
    sum(itertools.repeat(0))  # A loop in C that never lets go of the interpreter.


def abort(options):
    print("about to abort")
    os.abort()


def segfault(options):
    ctypes.string_at(0)


def leave(options):
    os._exit(3)


def killed(options):
    os.kill(os.getpid(), signal.SIGKILL)


def raise_error(options):
    raise RuntimeError(f"cannot read {HOME / 'weights.bin'}")


def flood(options):
    os.write(1, b"first line\n")
    for _ in itertools.repeat(0) if not options["amount"] else range(options["amount"]):
        os.write(1, b"x" * MIB + b"\n")


def hog(options):
    held = [np.ones(20 * MIB // 8) for _ in range(100)]
    time.sleep(60)
    return held


def allocation_abort(options):
    os.write(2, b"memory allocation of 16308180000 bytes failed\n")
    os.abort()


def buried_allocation_abort(options, depth=80):
    """Much output before the last words, and a long stack trace after them."""
    if depth:
        buried_allocation_abort(options, depth - 1)
    os.write(1, b"iteration\n" * 20_000)
    allocation_abort(options)


def memory_error(options):
    np.empty(2**58, dtype=np.uint8)


def reserve(options):
    return mmap.mmap(-1, options["amount"] * MIB)


def touch(options):
    libc = ctypes.CDLL(None)
    libc.malloc.restype = ctypes.c_void_p
    block = ctypes.c_void_p(libc.malloc(ctypes.c_size_t(options["amount"] * MIB)))
    ctypes.memset(block, 1, options["amount"] * MIB)
    time.sleep(0.3 if options["amount"] % 2 else 0)  # An odd amount stays for a sampler to see.
    libc.free(block)


def touch_in_pieces(options):
    return [bytearray(b"x" * 4096) for _ in range(options["amount"] * MIB // 4096)]


def touch_in_program(options):
    code = f"import time; held = b'x' * {options['amount'] * MIB}"
    code += "; time.sleep(0.3)" * (options["amount"] % 2)
    subprocess.run([sys.executable, "-S", "-c", code], check=True)


def touch_in_fork(options):
    if (pid := os.fork()) == 0:
        touch(options)
        os._exit(0)
    os.waitpid(pid, 0)


def children(options):
    note_pid(subprocess.Popen(SLEEPER).pid, options)
    if (pid := os.fork()) == 0:  # A daemon: a session of its own, and a parent that has gone.
        note_pid(subprocess.Popen(SLEEPER, start_new_session=True).pid, options)
        os._exit(0)
    os.waitpid(pid, 0)
    sleep(options)


def wait_for_program(options):
    with subprocess.Popen(SLEEPER) as program:
        note_pid(program.pid, options)


def meet(options):
    """Waits until `amount` runs have started."""
    while len(Path(options["pids"]).read_text().split()) < options["amount"]:
        time.sleep(0.01)
