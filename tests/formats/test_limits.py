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

from sdpgrid import InputError, formats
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
        *(
            f"VER\n3\nOBJSENSE\nMIN\n{sections}\n"
            for sections in (
                "VAR\n1000000000 1\nL+ 1000000000",
                "VAR\n1 1000000000\nF 1",
                "PSDVAR\n1\n100000",
                "PSDVAR\n2\n1e308\n1e308",
                "PSDVAR\n1000000000",
                "VAR\n0 0\nPSDCON\n2\n9000000\n9000000",
                "VAR\n0 0\nCON\n1e300 1",
                "VAR\n0 0\nACOORD\n1000000000",
                "VAR\n0 0\nPOWCONES\n1 1000000000",
            )
        ),
        mat(A=1, b=1, c=1, K={"s": 1e9}),
        mat(A=1, b=1, c=1, K={"l": 1e300}),
        mat(At=sp.csc_array((2 * 10**9, 1)), b=0, c=0, K={"l": 1}),
    ],
    ids=lambda content: content if isinstance(content, str) else "mat",
)
def test_huge_claim_is_refused_without_allocation(refusal, content):
    with allocating_under(4 * MIB):
        assert "over the limit" in refusal(content)


def test_a_cone_is_read_even_if_its_arrow_is_too_large_to_write(read, tmp_path):
    axis = sp.csc_array(([1.0] * 2000, ([0] * 2000, range(2000))), (10**5, 2000))
    with allocating_under(16 * MIB):
        problem = read(mat(At=axis, b=0, c=0, K={"q": 1e5}))
        with pytest.raises(InputError, match="entries is over the limit"):
            formats.write(problem, tmp_path / "p.dat-s")
    assert problem.n == 10**5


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


PROBLEM = b"1\n1\n2\n1\n1 1 1 2 5\n"


@pytest.fixture
def small_allowances(monkeypatch):
    monkeypatch.setattr(limits, "FREE_TEXT_BYTES", MIB)
    monkeypatch.setattr(files, "_TRUSTED_BYTES", MIB)


@pytest.mark.parametrize(
    "pack",
    [
        lambda size: gzip.compress(b"\n" * size),
        lambda size: gzip.compress(gzip.compress(PROBLEM + b" \r\n" * (size // 3), 1)),
        lambda size: bz2.compress(PROBLEM + b" " * size),
        lambda size: lzma.compress("* \n".encode("utf-16-le") * (size // 6), preset=0),
    ],
    ids=["gzip", "gzip twice", "bzip2", "xz"],
)
def test_filling_is_refused_without_being_held(refusal, small_allowances, pack):
    content = pack(16 * MIB)
    with allocating_under(8 * MIB):
        assert "nearly all blank lines" in refusal(content)


def test_numbers_and_a_sedumi_files_zeros_are_no_filling(read, small_allowances):
    entries = "".join(f"1 1 {i} {i} 1\n" for i in range(1, 100_001))
    assert len(entries) > limits.FREE_TEXT_BYTES
    assert read(gzip.compress(f"1\n1\n100000\n1\n{entries}".encode(), 1)).n == 100_000
    stream, identity = io.BytesIO(), np.eye(400).ravel()
    scipy.io.savemat(stream, {"A": identity, "b": 1, "c": identity, "K": {"s": 400}})
    assert len(stream.getvalue()) > 200 * len(content := gzip.compress(stream.getvalue()))
    assert read(content).n == 400


def test_a_dense_file_of_zeros_is_no_filling(read, small_allowances):
    text = b"1\n1\n500\n1\n" + b"        0.0" * (2 * 500 * 500 - 1) + b" 7"
    assert len(text) > 200 * len(content := gzip.compress(text)) > limits.FREE_TEXT_BYTES
    assert read(content).blocks[0].matrix(1)[499, 499] == 7


def test_a_file_is_held_once(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "_TRUSTED_BYTES", MIB)
    (tmp_path / "file").write_bytes(gzip.compress(bytes(32 * MIB), 1))
    with allocating_under(48 * MIB):
        assert len(files.read_bytes(tmp_path / "file")) == 32 * MIB


@pytest.mark.parametrize(
    ("start", "message"),
    [(b"", "for m, but found 1001 or more"), (PROBLEM + PROBLEM[8:] * 20, "line 26: expected")],
    ids=["header", "entries"],
)
def test_an_endless_line_is_not_split_into_words(refusal, start, message):
    content = start + b"10 " * 400_000
    with allocating_under(12 * len(content)):
        assert message in refusal(content)


def test_dense_matrices_on_one_long_line_are_read_whole(read):
    matrices = np.arange(2 * 300 * 300).reshape(2, 300, 300)
    matrices = matrices + matrices.transpose(0, 2, 1)
    problem = read("1\n1\n300\n1\n" + " ".join(map(str, matrices.ravel())))
    assert np.array_equal(problem.blocks[0].matrix(1), matrices[1])
