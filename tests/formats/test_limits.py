import bz2
import gzip
import io
import lzma
import tracemalloc
from contextlib import contextmanager

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

from sdpgrid.formats import files, limits

MIB = 2**20


@contextmanager
def allocating_under(size):
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < size
    finally:
        tracemalloc.stop()


def mat(**variables):
    stream = io.BytesIO()
    scipy.io.savemat(stream, variables, do_compression=True)
    return stream.getvalue()


def npz(**arrays):
    stream = io.BytesIO()
    np.savez_compressed(stream, **arrays)
    return stream.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        "1\n1\n1000000000",
        "1\n1\n-1e9\n1\n",
        "1\n2\n1e308 1e308\n",
        "1000000000\n",
        "1\n1000000000\n",
        mat(A=1, b=1, c=1, K={"s": 1e9}),
        mat(A=1, b=1, c=1, K={"l": 1e300}),
        mat(At=sp.csc_array((2 * 10**9, 1)), b=0, c=0, K={"l": 1}),
        mat(
            At=sp.csc_array(([1.0] * 99, ([0] * 99, range(99))), (10**7, 99)),
            b=0,
            c=0,
            K={"q": 1e7},
        ),
    ],
    ids=lambda content: content if isinstance(content, str) else "mat",
)
def test_huge_claim_is_refused_without_allocation(refusal, content):
    with allocating_under(4 * MIB):
        assert "over the limit" in refusal(content)


@pytest.mark.parametrize(
    "pack",
    [
        gzip.compress,
        bz2.compress,
        lambda content: lzma.compress(content, preset=0),
        lambda content: mat(A=np.frombuffer(content, np.uint8), b=1, c=0, K={"s": 4096}),
        lambda content: npz(format=np.frombuffer(content, np.uint8)),
    ],
    ids=["gzip", "bzip2", "xz", "mat", "npz"],
)
def test_bomb_is_refused_without_being_held(refusal, monkeypatch, pack):
    monkeypatch.setitem(limits.LIMITS, limits.BYTES, 15 * MIB)
    monkeypatch.setattr(files, "_TRUSTED_BYTES", MIB)
    bomb = pack(bytes(16 * MIB))
    with allocating_under(8 * MIB):
        assert "decompressed size" in refusal(bomb)


def test_stream_that_is_measured_first_is_still_read_whole(read, monkeypatch):
    monkeypatch.setattr(files, "_TRUSTED_BYTES", 10)
    text = b"1\n1\n2\n1\n" + b"* padding\n" * 300_000 + b"1 1 1 2 5\n"
    assert read(gzip.compress(text)).blocks[0].matrix(1)[0, 1] == 5


@pytest.mark.parametrize("body", ["0 1 1 1 1\n0 1 1 2 1\n1 1 2 2 1\n", "{1 0 0 1} {1 0 0 1}"])
def test_limit_on_entries(refusal, monkeypatch, body):
    monkeypatch.setitem(limits.LIMITS, limits.ENTRIES, 2)
    assert "number of entries" in refusal("1\n1\n2\n1\n" + body)


def test_large_sparse_block_costs_only_its_entries(read):
    m = 100_000
    text = f"{m}\n1\n10000000\n{'1 ' * m}\n{m} 1 10000000 9999999 2\n1 1 1 1 3\n"
    with allocating_under(20 * MIB):
        entries = read(text).blocks[0].entries()
    assert [part.tolist() for part in entries] == [[1, m], [0, 9999998], [0, 9999999], [3, 2]]


def test_many_small_blocks_do_not_cost_blocks_times_m(read):
    count = 3000
    lines = "".join(f"{i} {i} 1 2 {i}\n" for i in range(1, count + 1))
    with allocating_under(3000 * count):
        problem = read(f"{count}\n{count}\n{'2 ' * count}\n{'1 ' * count}\n{lines}")
    assert problem.blocks[-1].matrix(count)[1, 0] == count
