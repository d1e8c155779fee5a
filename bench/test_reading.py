"""How fast files are read, and in how much memory. Each case leaves its figures in extra_info."""

import json
import os
import subprocess
import sys
from pathlib import Path
from time import process_time

import numpy as np
import pytest

import sdpgrid
from sdpgrid.instances import catalogue

pytestmark = pytest.mark.benchmark(group="reading")

ENTRIES_A_SECOND = 1e6
MAXG60_MB = 100
ORDER, PER_MATRIX = 2000, 500

# A process of its own, since this one holds free memory that reading would reuse unseen.
LOAD = """
import json, re, sys
from pathlib import Path
from sdpgrid import read

def megabytes(field):
    status = Path("/proc/self/status").read_text()
    return int(re.search(field + r":\\s*(\\d+)", status)[1]) * 1024 / 1e6

baseline = megabytes("VmRSS")
problem = read(sys.argv[1])
sizes = {"n": problem.n, "m": problem.m}
print(json.dumps({**sizes, "baseline_mb": baseline, "peak_mb": megabytes("VmHWM")}))
"""


def sdplib_path(name):
    folder = os.environ.get("SDPGRID_TEST_DATA")
    if folder and (path := Path(folder, "sdplib", f"{name}.dat-s")).is_file():
        return path
    entry = next(entry for entry in catalogue.entries() if entry.name == name)
    return catalogue.cached_path(entry) or pytest.skip(f"run `sdpgrid fetch sdplib {name}`")


def write_entries(path, m, digits):
    """Write F1 to Fm with random entries, and return the values as the file states them."""
    rng = np.random.default_rng(0)
    matrices, offsets = np.divmod(np.arange(m * PER_MATRIX), PER_MATRIX)
    rows = rng.integers(1, ORDER - PER_MATRIX, len(offsets))
    values = [f"{value:.{digits}g}" for value in rng.standard_normal(len(rows)).tolist()]
    places = (part.tolist() for part in (matrices + 1, rows, rows + offsets))
    lines = map("{} 1 {} {} {}\n".format, *places, values)
    path.write_text(f"{m}\n1\n{ORDER}\n{'1 ' * m}\n{''.join(lines)}")
    return [float(value) for value in values]


def timed_read(benchmark, path, entries):
    """The rate is by processor time, which other work on the machine disturbs least."""
    seconds = []

    def read():
        start = process_time()
        problem = sdpgrid.read(path)
        seconds.append(process_time() - start)
        return problem

    problem = benchmark.pedantic(read, rounds=5)
    if benchmark.enabled:
        benchmark.extra_info.update(
            entries=entries,
            entries_a_second=entries / min(seconds),
            target_entries_a_second=ENTRIES_A_SECOND,
        )
    return problem


@pytest.mark.parametrize(("m", "digits"), [(200, 7), (2000, 7), (2000, 17)])
def test_speed_of_sdpa_sparse(benchmark, tmp_path, m, digits):
    path = tmp_path / "random.dat-s"
    values = write_entries(path, m if benchmark.enabled else m // 100, digits)
    problem = timed_read(benchmark, path, len(values))
    assert np.array_equal(np.sort(problem.blocks[0].entries().value), np.sort(values))


def test_speed_on_a_file_of_sdplib(benchmark):
    path = sdplib_path("control8")
    entries = path.read_bytes().count(b"\n") - 4
    problem = timed_read(benchmark, path, entries)
    assert sum(block.nonzeros for block in problem.blocks) == entries


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has VmHWM")
def test_memory_of_loading_maxg60(benchmark):
    """The peak is the whole process's, with Python, NumPy and SciPy in it."""
    command = [sys.executable, "-c", LOAD, str(sdplib_path("maxG60"))]
    figures = json.loads(benchmark.pedantic(subprocess.check_output, (command,)))
    benchmark.extra_info.update(figures, target_mb=MAXG60_MB)
    assert (figures["n"], figures["m"]) == (7000, 7000)
    assert figures["peak_mb"] < MAXG60_MB
