"""Codes measured on real local stores, beside what the planner predicts for them.

Each code gets a fresh store and the same file. It is read from the fewest racks that will do, and
with the rack of its first chunk down. Then every rack that holds any of it is wiped and repaired in
turn, and then every node. So each chunk is rebuilt once either way, and slots that differ in cost
weigh in as they do in a full store.
"""

import csv
import hashlib
import io
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import astuple, dataclass
from pathlib import Path
from typing import Literal

from rackcodes.layout.shape import describe_shape, smallest_shape
from rackcodes.registry import build_code
from rackstore.client import Client
from rackstore.errors import RackstoreError
from rackstore.lab.drill import BUCKET, KEY, Repair, collect, read_back, wipe_and_repair
from rackstore.lab.prediction import Prediction, RepairCost
from rackstore.local.store import LocalStore
from rackstore.units import counted
from services.config.topology import Topology
from services.config.topology_file import format_topology, from_shape

MAX_CODES = 64
MAX_FILE_BYTES = 100 * 1024 * 1024
"""Its placement is then listed in full, however small the store cuts its segments."""

FIGURES = {
    "overhead": "bytes stored per byte",
    "read_seconds": "read, seconds",
    "collection_bytes": "read from the fewest racks, bytes per byte",
    "degraded_read_bytes": "read with a rack down, bytes per byte",
    "degraded_read_seconds": "read with a rack down, seconds",
    "node_cross_rack": "node repair, across racks",
    "node_cross_cluster": "node repair, across clusters",
    "node_disk_reads": "node repair, disk reads",
    "node_seconds": "node repair, seconds each",
    "rack_cross_rack": "rack repair, across racks",
    "rack_cross_cluster": "rack repair, across clusters",
    "rack_disk_reads": "rack repair, disk reads",
    "rack_seconds": "rack repair, seconds each",
}


@dataclass(frozen=True)
class Figure:
    predicted: float | None
    """None for times, which here depend on the machine."""
    measured: float

    @property
    def difference(self) -> float | None:
        """As a share of the prediction; where that is zero, of one byte per byte."""
        if self.predicted is None:
            return None
        return (self.measured - self.predicted) / (self.predicted or 1)

    def cells(self) -> tuple[str, str, str]:
        """Predicted, measured and their difference, for a table."""
        if self.predicted is None:
            return "", f"{self.measured:.3f}", ""
        return f"{self.predicted:.2f}", f"{self.measured:.2f}", f"{self.difference:+z.1%}"


@dataclass(frozen=True)
class Measured:
    name: str
    shape: str
    figures: dict[str, Figure]
    """By the keys of `FIGURES`. A loss that the code may not survive is not tried."""


@dataclass(frozen=True)
class Comparison:
    version: Literal[1]
    size: int
    codes: list[Measured]

    def __post_init__(self) -> None:
        """For a comparison that is read from a file."""
        if not 0 < len(self.codes) <= MAX_CODES:
            raise ValueError(f"a comparison has 1 to {MAX_CODES} codes")
        for _, key, figure in self.rows():
            if key not in FIGURES or not all(0 <= (x or 0) < 1e12 for x in astuple(figure)):
                raise ValueError(f"the figure {key[:40]!r} is unknown or out of range")

    def rows(self) -> Iterator[tuple[Measured, str, Figure]]:
        return ((code, *item) for code in self.codes for item in code.figures.items())

    def to_csv(self) -> str:
        text = io.StringIO()
        writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerow(("code", "shape", "figure", "predicted", "measured", "difference"))
        for code, key, figure in self.rows():
            numbers = (*astuple(figure), figure.difference)
            writer.writerow(
                [
                    *map(_no_formula, (code.name, code.shape, key)),
                    *("" if number is None else round(number, 6) for number in numbers),
                ]
            )
        return text.getvalue()


def compare(
    specs: Sequence[str], path: Path, topology: Topology | None, tell: Callable[[str], None]
) -> Comparison:
    """Without a topology, each code has its own shape. No store starts unless every code fits."""
    size = path.stat().st_size
    if not path.is_file() or not 0 < size <= MAX_FILE_BYTES:
        raise RackstoreError(f"{path} is not a file of 1 byte to {MAX_FILE_BYTES >> 20} MiB")
    if len(specs) > MAX_CODES:
        raise RackstoreError(f"a comparison takes at most {MAX_CODES} codes")
    codes = {}
    for spec in specs:
        shape = topology.shape if topology else smallest_shape(build_code(spec))
        code = Prediction(spec, from_shape(shape))
        codes[code.code.name] = code
    return Comparison(1, size, [_measure(code, path, tell) for code in codes.values()])


def _measure(code: Prediction, path: Path, tell: Callable[[str], None]) -> Measured:
    shape = describe_shape(code.topology.shape)
    tell(f"{code.name}, on {shape}")
    with path.open("rb") as file, tempfile.TemporaryDirectory(prefix="rackstore-") as folder:
        digest, size = hashlib.file_digest(file, "sha256").digest(), file.tell()
        file.seek(0)
        racks = Path(folder, "racks.toml")
        racks.write_text(format_topology(code.topology), encoding="utf-8")
        with LocalStore(
            Path(folder, "store"), code.name, racks, extra_args=["--allow-unsafe"]
        ) as store:
            client = store.client
            client.make_bucket(BUCKET, allow_unsafe=True)
            client.put(BUCKET, KEY, file, size=size)
            written = client.traffic()["totals"]["write"]["coordinator_bytes"]
            read_back(client, digest)
            figures = {"overhead": Figure(code.overhead, written / size)}
            segments = client.placement(BUCKET, KEY)["segments"]
            figures["read_seconds"] = Figure(None, _read(client, digest).seconds)
            collected = sum(collect(client, digest).read_bytes.values())
            figures["collection_bytes"] = Figure(code.read_bytes, collected / size)
            if code.rack_repair:
                rack = segments[0]["chunks"][0]["rack"]
                client.fail(rack, "kill")
                _read(client, digest)  # By the second read the store knows what is down.
                read = _read(client, digest)
                client.restore(rack)
                figures["degraded_read_bytes"] = Figure(code.read_bytes, read.fetched_bytes / size)
                figures["degraded_read_seconds"] = Figure(None, read.seconds)
            for unit, cost in (("rack", code.rack_repair), ("node", code.node_repair)):
                if cost:
                    holders = sorted({chunk[unit] for each in segments for chunk in each["chunks"]})
                    repairs = [wipe_and_repair(client, holder, digest) for holder in holders]
                    tell(f"  wiped and repaired {counted(len(holders), unit)}, one at a time")
                    figures |= _figures(unit, cost, repairs, len(code.topology.clusters) > 1)
    return Measured(code.name, shape, {key: figures[key] for key in FIGURES if key in figures})


@dataclass(frozen=True)
class _Read:
    fetched_bytes: int
    seconds: float


def _read(client: Client, digest: bytes) -> _Read:
    def fetched() -> int:
        return int(client.traffic()["totals"]["read"]["coordinator_bytes"])

    before, start = fetched(), time.perf_counter()
    read_back(client, digest)
    seconds = time.perf_counter() - start
    return _Read(fetched() - before, seconds)


def _figures(
    unit: str, cost: RepairCost, repairs: list[Repair], clusters: bool
) -> dict[str, Figure]:
    total = Repair(*map(sum, zip(*map(astuple, repairs), strict=True)))
    figures = {
        "cross_rack": Figure(cost.cross_rack, total.cross_rack_bytes / total.rebuilt_bytes),
        "disk_reads": Figure(cost.disk_reads, total.disk_read_bytes / total.rebuilt_bytes),
        "seconds": Figure(None, total.seconds / len(repairs)),
    }
    if clusters:
        measured = total.cross_cluster_bytes / total.rebuilt_bytes
        figures["cross_cluster"] = Figure(cost.cross_cluster, measured)
    return {f"{unit}_{key}": figure for key, figure in figures.items()}


def _no_formula(text: str) -> str:
    """A spreadsheet would run a cell that starts like a formula, even in quotes."""
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text
