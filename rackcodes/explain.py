"""A code explained for people and scripts: figures, layout, repair table and bounds."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass

from rackcodes.code import Code
from rackcodes.errors import Unrecoverable
from rackcodes.family import Bound
from rackcodes.figures import Figures, figures, preset_figures, representatives
from rackcodes.layout.shape import describe_shape
from rackcodes.plan import Cost, Plan, Step
from rackcodes.registry import bounds_of, build_code, family_of
from rackcodes.repair.planner import plan_repair


@dataclass(frozen=True)
class SlotRow:
    """Where a slot lies, and how many of its symbols are plain data."""

    slot: int
    rack: int
    cluster: int
    data_symbols: int
    coded_symbols: int


@dataclass(frozen=True)
class RepairRow:
    """The best plan for one loss."""

    lost: tuple[int, ...]
    helpers: tuple[int, ...]
    cost: Cost
    """In symbols."""
    steps: tuple[str, ...]
    """A sentence per step, each after its inputs."""
    alternatives: int
    """The table's other plans for this loss. A rule gives more."""


@dataclass(frozen=True)
class Explanation:
    code: Code
    figures: Figures
    family: str
    summary: str
    shape: str
    """The code's own shape, in words."""
    collector: str | None
    """The sets from which the paper reads, in words."""
    layout: tuple[SlotRow, ...]
    repairs: tuple[RepairRow, ...]
    bounds: tuple[Bound, ...]

    def to_json(self) -> dict[str, object]:
        """The object that `rackstore codes CODE --json` prints."""
        code = self.code
        return asdict(self.figures) | {
            "family": self.family,
            "summary": self.summary,
            "key_symbols": code.key_symbols,
            "loose": code.loose,
            "racks": [list(rack) for rack in code.racks],
            "clusters": [list(cluster) for cluster in code.clusters],
            "collector": self._collector_json(),
            "read_groups": [list(group) for group in code.read_groups],
            "repair_table": [asdict(row) | {"cost": row.cost._asdict()} for row in self.repairs],
            "bounds": [_bound_json(bound) for bound in self.bounds],
            "generator": [row.tobytes().hex() for row in code.generator],
        }

    def _collector_json(self) -> dict[str, object] | None:
        if (collector := self.code.collector) is None:
            return None
        return asdict(collector) | {
            "description": self.collector,
            "stored_symbols": collector.size * self.code.alpha,
            "read_symbols": int(self.code.generator.shape[1]),
        }


def explain(spec: str) -> Explanation:
    code, family = build_code(spec), family_of(spec)
    known = next((each for each in preset_figures() if each.name == code.name), None)
    measured = known or figures(code)
    return Explanation(
        code=code,
        figures=measured,
        family=family.name,
        summary=family.summary,
        shape=describe_shape(measured.shape),
        collector=describe_collector(code),
        layout=slot_rows(code),
        repairs=repair_rows(code),
        bounds=bounds_of(spec),
    )


def slot_rows(code: Code) -> tuple[SlotRow, ...]:
    data = code.generator[:, : code.data_symbols]
    plain = ((code.generator != 0).sum(axis=1) == 1) & (data == 1).any(axis=1)
    counts = plain.reshape(code.slots, code.alpha).sum(axis=1).tolist()
    return tuple(
        SlotRow(slot, place.rack, place.cluster, count, code.alpha - count)
        for slot, (place, count) in enumerate(zip(code.layout, counts, strict=True))
    )


def repair_rows(code: Code) -> tuple[RepairRow, ...]:
    """A row for every slot that can be rebuilt, then for each larger loss in the table.

    A code too wide for a table has a row for one slot of each size of rack.
    """
    everyone = frozenset(range(code.slots))
    single = [frozenset([slot]) for slot in sorted(representatives(code).values())]
    rows = []
    for lost in dict.fromkeys([*single, *(plan.targets for plan in code.plans)]):
        try:
            plan = plan_repair(code, lost, everyone - lost)
        except Unrecoverable:
            continue
        rows.append(
            RepairRow(
                lost=tuple(sorted(lost)),
                helpers=tuple(sorted(plan.helpers)),
                cost=plan.cost(code.layout),
                steps=describe_plan(plan),
                alternatives=max(len(code.plans_for(*lost)) - 1, 0),
            )
        )
    return tuple(rows)


def describe_collector(code: Code) -> str | None:
    """Such as "any 12 nodes", "any 3 whole racks" or "any 2 nodes of each of any 3 racks"."""
    if (collector := code.collector) is None:
        return None
    nodes = f"any {collector.nodes} node{'s' if collector.nodes > 1 else ''}"
    if len(collector.blocks) == 1:
        return nodes
    first = collector.blocks[0]
    in_one_rack = len({code.layout[slot].rack for group in first for slot in group}) == 1
    noun = ("rack" if in_one_rack else "cluster") + ("s" if collector.take > 1 else "")
    which = f"{'any' if collector.take < len(collector.blocks) else 'the'} {collector.take}"
    if all(len(group) == collector.nodes for group in first):
        return f"{which} whole {noun}"
    if len(first) > 1:
        return f"{nodes} of each sub-block of {which} {noun}"
    return f"{nodes} of {'each of ' if collector.take > 1 else ''}{which} {noun}"


def describe_plan(plan: Plan) -> tuple[str, ...]:
    """A sentence per step, such as "slot 4 reads 1, fetches 3 from slots 5-7, and sends 1"."""
    return tuple(_describe_step(step, step in plan.roots) for step in plan.steps)


def describe_slots(slots: Iterable[int]) -> str:
    """Slot numbers with runs shortened, such as "0-2, 5"."""
    runs: list[list[int]] = []
    for slot in sorted(set(slots)):
        if runs and runs[-1][-1] == slot - 1:
            runs[-1].append(slot)
        else:
            runs.append([slot])
    return ", ".join(f"{run[0]}-{run[-1]}" if run[1:] else str(run[0]) for run in runs)


def describe_bound(bound: Bound) -> str:
    """How far a code is from a bound, such as "file size, Singleton: 12, on the bound"."""
    kind = "conjectured bound" if bound.conjectured else "bound"
    if bound.achieved == bound.limit:
        return f"{bound.label}: {bound.achieved}, on the {kind}"
    gap = f" ({float(bound.achieved / bound.limit - 1):+.1%})" if bound.limit else ""
    return f"{bound.label}: {bound.achieved} against a {kind} of {bound.limit}{gap}"


def _describe_step(step: Step, is_root: bool) -> str:
    actions = [f"reads {len(step.reads)}"] if step.reads else []
    if step.inputs:
        sources = {source.slot for source in step.inputs}
        fetched = sum(source.width for source in step.inputs)
        noun = "slots" if len(sources) > 1 else "slot"
        actions.append(f"fetches {fetched} from {noun} {describe_slots(sources)}")
    last = f"{'stores' if is_root else 'sends'} {step.width}"
    return f"slot {step.slot} {', '.join(actions)}{',' if actions[1:] else ''} and {last}"


def _bound_json(bound: Bound) -> dict[str, object]:
    return bound._asdict() | {"limit": float(bound.limit), "achieved": float(bound.achieved)}
