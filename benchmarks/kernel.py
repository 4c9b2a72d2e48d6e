"""The coding kernel against ISA-L, and every preset's encoder against MD5, on one thread.

Rivals take turns on the same buffers. Each is timed in thread CPU time and its best turn counts,
so that a busy machine moves the ratios little. Speeds are in user bytes.
"""

import ctypes
import hashlib
import importlib.util
import mmap
import os
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.options import Options
from benchmarks.results import Ratio, Table, ratio_table, say
from rackcodes.codec.coding import encode_symbols, scratch_bytes, symbol_size
from rackcodes.components.mds import cauchy
from rackcodes.gf.field import Matrix
from rackcodes.gf.kernel import multiply
from rackcodes.gf.linalg import identity, inverse
from rackcodes.registry import build_code, preset_names

KIB, MIB = 1 << 10, 1 << 20
SEGMENT_BYTES = 16 * MIB
DATA, PARITY = 10, 4
SECURE = "clustered-secure encode"


class Job(NamedTuple):
    run: Callable[[], object]
    user_bytes: int


def measure(_: Options, turns: int = 15) -> Iterator[Table]:
    """Of the presets, the slowest two and the secure one are shown. Standard error has all."""
    library = load_isal()
    if library is None:
        raise RuntimeError("ISA-L was not found: install the bench extra")
    presets = sorted(against_md5(turns // 3 + 1), key=lambda row: row.ratio)
    say("× MD5: " + ", ".join(f"{row.work.split()[0]} {row.ratio:.1f}" for row in presets))
    shown = [row for at, row in enumerate(presets) if at < 2 or row.work == SECURE]
    yield ratio_table("The kernel", [*against_isal(library, turns), *shown])


def compared(work: str, peer: str, speeds: tuple[float, float]) -> Ratio:
    return Ratio(work, "GB/s", speeds[0] / 1e9, peer, speeds[1] / 1e9)


def load_isal() -> ctypes.CDLL | None:
    """The ISA-L that the pyeclib wheel carries."""
    spec = importlib.util.find_spec("pyeclib")
    if spec is None or spec.origin is None:
        return None
    found = sorted(Path(spec.origin).parent.parent.glob("pyeclib.libs/libisal*"))
    return ctypes.CDLL(str(found[0])) if found else None


def against_isal(library: ctypes.CDLL, turns: int) -> Iterator[Ratio]:
    parities = cauchy(PARITY, DATA)
    survivors = np.vstack([identity(DATA)[PARITY:], parities])
    matrices = {"encode": parities, "decode, 4 lost": inverse(survivors)[:PARITY]}
    for label, size in (("64 KiB", 64 * KIB), ("1 MiB", MIB)):
        for name, matrix in matrices.items():
            speeds = race(same_product(library, matrix, size), turns)
            yield compared(f"RS(10,4) {name}, {label} symbols", "ISA-L", speeds)
    _, isal = same_product(library, parities, MIB)
    speeds = race((encoder("clustered"), isal), turns)
    yield compared("clustered encode", "ISA-L RS(10,4)", speeds)


def against_md5(turns: int) -> Iterator[Ratio]:
    md5 = Job(partial(hashlib.md5, random_bytes(SEGMENT_BYTES)), SEGMENT_BYTES)
    for preset in preset_names():
        yield compared(f"{preset} encode", "MD5", race((encoder(preset), md5), turns))


def same_product(library: ctypes.CDLL, matrix: Matrix, size: int) -> tuple[Job, Job]:
    """Our kernel and ISA-L, set to one task and seen to agree. ISA-L's tables are made ahead."""
    sources, outputs = (
        np.frombuffer(random_bytes(count * size), np.uint8).reshape(count, size)
        for count in (DATA, PARITY)
    )
    tables = ctypes.create_string_buffer(32 * matrix.size)
    library.ec_init_tables(DATA, PARITY, matrix.tobytes(), tables)
    arrays = [(addresses(rows), rows) for rows in (sources, outputs)]  # addresses own nothing

    def theirs() -> None:
        library.ec_encode_data(size, DATA, PARITY, tables, arrays[0][0], arrays[1][0])

    ours = partial(multiply, matrix, [row.data for row in sources], [row.data for row in outputs])
    ours()
    expected = outputs.copy()
    outputs[:] = 0
    theirs()
    if not np.array_equal(outputs, expected):
        raise RuntimeError("the kernel and ISA-L disagree")
    return Job(ours, DATA * size), Job(theirs, DATA * size)


def encoder(preset: str) -> Job:
    code = build_code(preset)
    size = symbol_size(code, SEGMENT_BYTES)
    data = random_bytes(code.data_symbols * size)
    scratch = memoryview(mmap.mmap(-1, max(1, scratch_bytes(code, size)), access=mmap.ACCESS_COPY))
    return Job(partial(encode_symbols, code, data, size, scratch), SEGMENT_BYTES)


def race(jobs: Sequence[Job], turns: int) -> tuple[float, float]:
    """The best speed of each of two jobs. A turn warms the caches, then codes 16 MiB or so."""
    best = [0.0, 0.0]
    for _ in range(turns):
        for at, job in enumerate(jobs):
            repeats = max(1, SEGMENT_BYTES // job.user_bytes)
            job.run()
            start = time.thread_time()
            for _ in range(repeats):
                job.run()
            best[at] = max(best[at], repeats * job.user_bytes / (time.thread_time() - start))
    return best[0], best[1]


def random_bytes(length: int) -> memoryview:
    """Page-aligned, which suits both sides."""
    room = mmap.mmap(-1, length, access=mmap.ACCESS_COPY)
    room.write(os.urandom(length))
    return memoryview(room)


def addresses(rows: Matrix) -> "ctypes.Array[ctypes.c_void_p]":
    return (ctypes.c_void_p * len(rows))(*(row.ctypes.data for row in rows))
