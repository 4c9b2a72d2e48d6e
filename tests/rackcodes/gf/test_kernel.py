"""Every path of the kernel against galois: those this machine runs, and the rest by emulation."""

import os
import platform
import shutil
import struct
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest

from rackcodes.errors import CodeError
from rackcodes.gf.kernel import kernel_names, matrix_product, multiply, reduce_in_place
from tests.support.paths import ROOT

NATIVE = ROOT / "rackcodes" / "native"
HARNESS = Path(__file__).parent / "native"
LENGTHS = [1, 15, 17, 63, 64, 65, 127, 129, 255, 256, 257, 1000]
PATH_ABSENT, SELF_CHECK_FAILED = 3, 4

each_path = pytest.mark.parametrize("path", kernel_names())


def problems():
    random = np.random.default_rng(1)

    def noise(*shape, below=256):
        return random.integers(0, below, shape, dtype=np.uint8)

    every_byte = np.arange(256, dtype=np.uint8)
    yield every_byte[:, None], every_byte[None, :]
    for rows in range(1, 8):
        for length in LENGTHS:
            yield noise(rows, 5), noise(5, length)
    for length in LENGTHS:
        sparse = noise(9, 12) * (noise(9, 12, below=4) == 0)
        with_ones = np.hstack([np.ones((3, 6), np.uint8), noise(3, 6)])
        copies_and_zeros = np.eye(4, 12, 10, dtype=np.uint8)
        mixed = np.vstack([sparse, noise(3, 12, below=2), with_ones, copies_and_zeros])
        yield random.permutation(mixed), noise(12, length)
    # Several cache windows, the last of them shorter than a vector.
    yield np.vstack([noise(7, 57), np.eye(1, 57, dtype=np.uint8)]), noise(57, 3 * 4096 + 5)


@pytest.fixture(scope="module")
def field():
    galois = pytest.importorskip("galois")
    # Compiling galois's arithmetic takes longer than these few problems do without.
    return galois.GF(
        2**8, irreducible_poly=0x11D, primitive_element=2, verify=False, compile="python-calculate"
    )


@pytest.fixture(scope="module")
def cases(field):
    """(matrix, sources, their product, that product row-reduced), as galois computes them."""
    table = np.asarray(field.elements[:, None] * field.elements[None, :])

    def times(left, right):
        return np.bitwise_xor.reduce(table[left[:, :, None], right[None, :, :]], axis=1)

    def row_reduced(rows):
        """galois is slow, so it finds the row operations on the columns that hold every pivot."""
        width = min(rows.shape[1], 16)
        beside = field(np.hstack([rows[:, :width], np.eye(len(rows), dtype=np.uint8)]))
        reduced = times(np.asarray(beside.row_reduce(ncols=width))[:, width:], rows)
        assert not reduced[~reduced[:, :width].any(axis=1)].any(), "a pivot lies further right"
        return reduced

    products = [(matrix, sources, times(matrix, sources)) for matrix, sources in problems()]
    return [(*each, row_reduced(each[-1])) for each in products]


@each_path
def test_products_match_galois(path, cases):
    for matrix, sources, product, _ in cases:
        fenced = np.full((len(matrix), sources.shape[1] + 2), 0xAA, dtype=np.uint8)
        multiply(matrix, [row.tobytes() for row in sources], list(fenced[:, 1:-1]), path)
        assert np.array_equal(fenced[:, 1:-1], product)
        assert (fenced[:, [0, -1]] == 0xAA).all()
        assert np.array_equal(matrix_product(matrix, sources, path), product)


@each_path
def test_row_reduction_matches_galois(path, cases):
    for _, _, product, reduced in cases:
        work = product.copy()
        pivots = reduce_in_place(work, work.shape[1], path)
        assert np.array_equal(work, reduced)
        assert pivots == [np.flatnonzero(row)[0] for row in reduced if row.any()]


@each_path
def test_empty_shapes(path):
    output = bytearray(b"stale" * 20)
    multiply(np.zeros((1, 0), np.uint8), [], [output], path)
    assert output == bytes(100)
    multiply(np.zeros((0, 1), np.uint8), [b"abc"], [], path)
    multiply(np.ones((1, 1), np.uint8), [b""], [bytearray()], path)
    assert reduce_in_place(np.zeros((0, 3), np.uint8), 3, path) == []


@each_path
@pytest.mark.parametrize(
    ("sources", "dtype", "complaint"),
    [
        ([b"abc"], np.uint8, "a source per column"),
        ([b"abc", b"ab"], np.uint8, "differ in length"),
        ([b"abc", b"abc"], np.int64, "holds bytes"),
        ([b"abc", np.zeros(6, np.uint8)[::2]], np.uint8, "contiguous"),
    ],
)
def test_bad_arguments_are_refused_and_change_nothing(path, sources, dtype, complaint):
    output = bytearray(b"old")
    with pytest.raises(ValueError, match=complaint):
        multiply(np.ones((1, 2), dtype), sources, [output], path)
    assert output == b"old"


@each_path
def test_read_only_outputs_are_refused(path):
    with pytest.raises((BufferError, ValueError), match=r"writable|read-only"):
        multiply(np.ones((1, 1), np.uint8), [b"abc"], [b"old"], path)


def test_an_unknown_path_is_refused():
    with pytest.raises(CodeError, match=r"'mmx'.*runs only.*numpy"):
        multiply(np.ones((1, 1), np.uint8), [b"a"], [bytearray(1)], "mmx")


@pytest.mark.parametrize(
    ("setting", "prelude", "expected"),
    [
        (" NumPy", "", "numpy\n"),
        ("", "import sys; sys.modules['rackcodes._native'] = None", "numpy\n"),
        ("mmx", "", "RACKSTORE_KERNEL is 'mmx'"),
    ],
)
def test_the_choice_of_path(setting, prelude, expected):
    script = f"{prelude}\nfrom rackcodes.gf.kernel import kernel_name; print(kernel_name())"
    result = subprocess.run(
        [sys.executable, "-c", script],
        env={**os.environ, "RACKSTORE_KERNEL": setting},
        cwd=ROOT,
        capture_output=True,
        text=True,
    )
    assert expected in (result.stdout or result.stderr)


@pytest.mark.skipif("portable" not in kernel_names(), reason="the C kernel is not built")
def test_other_threads_run_during_bulk_work():
    output = np.zeros(1 << 20, np.uint8)
    matrix, sources = np.full((1, 201), 2, np.uint8), [np.ones_like(output)] * 201
    worker = threading.Thread(target=multiply, args=(matrix, sources, [output], "portable"))
    seen_half_done = False
    worker.start()
    while worker.is_alive() and not seen_half_done:
        seen_half_done = output[0] != 0 and output[-1] == 0
    worker.join()
    assert seen_half_done


def compile_driver(folder, compiler, *flags):
    if not shutil.which(compiler):
        pytest.skip(f"{compiler} is not installed")
    sources = [HARNESS / "driver.c", NATIVE / "gf.c", NATIVE / "paths.c"]
    subprocess.run([compiler, *flags, "-I", NATIVE, *sources, "-o", folder / "driver"], check=True)
    return folder / "driver"


def check_driver(command, cases):
    request = b"".join(
        struct.pack("<3I", *matrix.shape, sources.shape[1]) + matrix.tobytes() + sources.tobytes()
        for matrix, sources, _, _ in cases
    )
    result = subprocess.run(command, input=request, capture_output=True)
    if result.returncode == PATH_ABSENT:
        pytest.skip(f"this processor lacks the vectors of {command[-1]}")
    assert result.returncode == 0, result.stderr
    assert result.stdout == b"".join(case[2].tobytes() + case[3].tobytes() for case in cases)


@pytest.fixture(scope="module")
def gfni_driver(tmp_path_factory):
    if platform.machine() != "x86_64":
        pytest.skip("GFNI is an x86-64 extension")
    folder = tmp_path_factory.mktemp("gfni")
    return compile_driver(folder, "cc", "-O1", "-include", HARNESS / "gfni_model.h")


@pytest.mark.long
@pytest.mark.parametrize("path", ["gfni-avx2", "gfni-avx512"])
def test_gfni_matches_galois_on_a_model_of_the_instruction(path, gfni_driver, cases):
    check_driver([gfni_driver, path], cases)


@pytest.mark.long
def test_a_path_that_miscomputes_fails_its_self_check(gfni_driver):
    result = subprocess.run([gfni_driver, "gfni-avx2"], input=b"", env={"MODEL_FAULT": "1"})
    if result.returncode == PATH_ABSENT:
        pytest.skip("this processor lacks AVX2")
    assert result.returncode == SELF_CHECK_FAILED


@pytest.mark.long
@pytest.mark.skipif(not shutil.which("qemu-aarch64"), reason="qemu-aarch64 is not installed")
def test_neon_matches_galois_under_qemu(tmp_path, cases):
    driver = compile_driver(tmp_path, "aarch64-linux-gnu-gcc", "-O3", "-static")
    check_driver(["qemu-aarch64", driver, "neon"], cases)
