"""What a code costs and survives in its own shape, computed from its generator and its plans.

The presets' figures are kept in `presets.json`, which `python -m rackcodes.figures` rewrites.
"""

import json
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from functools import cache
from pathlib import Path
from statistics import fmean

import msgspec

from rackcodes.code import Code
from rackcodes.errors import Unrecoverable
from rackcodes.plan import Cost
from rackcodes.planner import plan_repair
from rackcodes.registry import build_code, preset_names
from rackcodes.shape import smallest_shape
from rackcodes.survival import clusters_survived, nodes_survived, racks_survived

_PRESETS_FILE = Path(__file__).with_name("presets.json")


@dataclass(frozen=True)
class Figures:
    """Traffic and reads are bytes per rebuilt byte, and None where such a loss can be fatal."""

    name: str
    overhead: float
    """Bytes stored per user byte."""
    racks_survived: int
    nodes_survived: int
    cross_rack_repair: float | None
    """For one lost node, in the worst slot."""
    mean_cross_rack_repair: float | None
    cross_cluster_repair: float | None
    """For one lost node, in the worst slot."""
    rack_repair: float | None
    """Across racks, for the worst whole rack."""
    disk_reads: float | None
    """For one lost node, in the worst slot."""
    clusters_survived: int
    survival_exact: bool
    """False if the code is too large to check in full: it survives at least what is stated."""
    alpha: int
    data_symbols: int
    shape: tuple[tuple[int, ...], ...]
    """The nodes of each rack of each cluster."""


def figures(code: Code) -> Figures:
    racks, nodes, clusters = racks_survived(code), nodes_survived(code), clusters_survived(code)
    per_slot = _repair_costs(code, [(slot,) for slot in range(code.slots)])
    per_rack = zip(_repair_costs(code, code.racks), code.racks, strict=False)
    cross_rack = [cost.cross_rack / code.alpha for cost in per_slot]
    return Figures(
        name=code.name,
        overhead=code.overhead,
        racks_survived=racks.count,
        nodes_survived=nodes.count,
        cross_rack_repair=_worst(cross_rack),
        mean_cross_rack_repair=fmean(cross_rack) if cross_rack else None,
        cross_cluster_repair=_worst(cost.cross_cluster / code.alpha for cost in per_slot),
        rack_repair=_worst(cost.cross_rack / (len(rack) * code.alpha) for cost, rack in per_rack),
        disk_reads=_worst(cost.disk_reads / code.alpha for cost in per_slot),
        clusters_survived=clusters.count,
        survival_exact=racks.exact and nodes.exact and clusters.exact,
        alpha=code.alpha,
        data_symbols=code.data_symbols,
        shape=tuple(map(tuple, smallest_shape(code))),
    )


@cache
def preset_figures() -> tuple[Figures, ...]:
    """The figures of every preset, without building any."""
    return msgspec.json.decode(_PRESETS_FILE.read_bytes(), type=tuple[Figures, ...])


def _repair_costs(code: Code, losses: Iterable[Iterable[int]]) -> list[Cost]:
    """The cost of repairing each loss, or nothing if any of them is fatal."""
    everyone = frozenset(range(code.slots))
    try:
        return [
            plan_repair(code, lost, everyone - lost).cost(code.layout)
            for lost in map(frozenset, losses)
        ]
    except Unrecoverable:
        return []


def _worst(ratios: Iterable[float]) -> float | None:
    return max(ratios, default=None)


def _write_presets_file() -> None:
    rows = [json.dumps(asdict(figures(build_code(name)))) for name in preset_names()]
    _PRESETS_FILE.write_text("[\n" + ",\n".join(rows) + "\n]\n", encoding="utf-8")


if __name__ == "__main__":
    _write_presets_file()
