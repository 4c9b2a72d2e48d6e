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

from rackcodes.analysis.secrecy import cost_in_secret
from rackcodes.analysis.survival import (
    clusters_survived,
    is_scalar_mds,
    nodes_survived,
    racks_survived,
)
from rackcodes.code import Code
from rackcodes.errors import Unrecoverable
from rackcodes.layout.shape import smallest_shape
from rackcodes.plan import Cost
from rackcodes.registry import build_code, preset_names
from rackcodes.repair.planner import plan_repair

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
    alike = representatives(code)
    per_slot = _repair_costs(code, [(alike[slot],) for slot in range(code.slots)])
    whole = [rack for rack in code.racks if alike[rack[0]] == rack[0]]
    per_rack = zip(_repair_costs(code, whole), whole, strict=False)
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


def representatives(code: Code) -> dict[int, int]:
    """For each slot, one whose repair costs the same: itself, unless the code is wide.

    A wide Reed-Solomon code has no table, and planning every slot would take long. Its slots
    differ only in the size of their racks.
    """
    if code.plans or code.clusters or not is_scalar_mds(code):
        return {slot: slot for slot in range(code.slots)}
    first: dict[int, int] = {}
    return {slot: first.setdefault(len(rack), slot) for rack in code.racks for slot in rack}


@cache
def preset_figures() -> tuple[Figures, ...]:
    """The figures of every preset, the default first, without building any."""
    return msgspec.json.decode(_PRESETS_FILE.read_bytes(), type=tuple[Figures, ...])


def _repair_costs(code: Code, losses: Iterable[Iterable[int]]) -> list[Cost]:
    """The cost of repairing each loss, or nothing if any of them is fatal."""
    everyone = frozenset(range(code.slots))
    try:
        return [
            cost_in_secret(code, plan_repair(code, lost, everyone - lost), code.layout)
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
