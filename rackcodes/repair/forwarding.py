"""Repair by copying, with forwarding by the nodes being rebuilt (LBFR, Sections 3 and 4).

Lost slots are taken in ascending order. Each fetches every symbol from a survivor or from an
earlier lost slot, which passes it on as it arrives. This suits any code that stores its symbols
more than once, and for an LBFR code with up to ρ − 1 losses no node sends more than one symbol.
"""

from collections import Counter, defaultdict
from functools import lru_cache
from typing import NamedTuple

from rackcodes.code import Code
from rackcodes.errors import Unrecoverable, require
from rackcodes.gf.linalg import identity
from rackcodes.plan import Layout, Plan, Step
from rackcodes.repair.helper_load import share_out


class RepairTime(NamedTuple):
    """Time steps until the last lost slot is whole."""

    with_forwarding: int
    without_forwarding: int


class _Copies(NamedTuple):
    """Equal rows of a generator are copies of one block. Blocks are numbered as they appear."""

    blocks_of: tuple[tuple[int, ...], ...]
    """For each slot, the block of each of its symbols."""
    holders: tuple[dict[int, int], ...]
    """For each block, the slots that hold it and a symbol at which they do."""


def plan_by_copying(
    code: Code,
    lost: frozenset[int],
    available: frozenset[int],
    layout: Layout,
    *,
    forwarding: bool = True,
) -> Plan | None:
    """The plan that rebuilds `lost` with no arithmetic, or None if a symbol has no copy left.

    The senders' loads are as even as the order of repair allows. Within that, a near sender is
    preferred, and then one that forwards, since it reads no disk.
    """
    copies, survivors = _copies(code), available - lost
    needs = [(slot, b) for slot in sorted(lost) for b in dict.fromkeys(copies.blocks_of[slot])]
    if any(survivors.isdisjoint(copies.holders[block]) for _, block in needs):
        return None

    def senders(slot: int, block: int) -> list[int]:
        here = layout[slot]
        return sorted(
            (
                holder
                for holder in copies.holders[block]
                if holder in survivors or (forwarding and holder in lost and holder < slot)
            ),
            key=lambda holder: (
                [mine != theirs for mine, theirs in zip(here, layout[holder], strict=True)],
                holder in survivors,
                (holder - slot) % code.slots,
            ),
        )

    chosen = share_out([senders(*need) for need in needs], [1] * len(needs))
    return _assemble(copies, {need: one for need, (one,) in zip(needs, chosen, strict=True)})


def time_steps(plan: Plan, packets: int) -> int:
    """How long a plan takes when a symbol is `packets` packets and a node sends one per step.

    This is the model of LBFR, Section 4.1. A node makes its transfers one after another. It can
    pass a packet on in the step after it arrived; a step that combines waits for all its inputs.
    """
    require(packets >= 1, "a symbol has at least one packet")
    idle_from: Counter[int] = Counter()
    first: dict[Step, int] = {}
    last: dict[Step, int] = {}
    for step in plan.steps:
        first[step] = last[step] = 0
        for source in step.inputs:
            begins, ends = first[source], last[source]
            if source.slot != step.slot:
                start = max(idle_from[source.slot], first[source])
                begins, ends = start + 1, start + source.width * packets
                idle_from[source.slot] = ends
            first[step], last[step] = begins, max(last[step], ends)
        if step.matrix is not None or len(step.inputs) > 1:
            first[step] = last[step]
    return max((last[root] for root in plan.roots), default=0)


def repair_time(code: Code, lost: frozenset[int], packets: int) -> RepairTime:
    """The time to rebuild `lost` by copying from all other slots, each way by its own plan.

    For an LBFR code and up to ρ − 1 losses, the first is at most `packets` + ρ − 2 (Theorem 4).
    """
    available = frozenset(range(code.slots)) - lost
    times = []
    for forwarding in (True, False):
        plan = plan_by_copying(code, lost, available, code.layout, forwarding=forwarding)
        if plan is None:
            raise Unrecoverable(f"slots {sorted(lost)} held a symbol of which no copy is left")
        times.append(time_steps(plan, packets))
    return RepairTime(*times)


@lru_cache(maxsize=64)
def _copies(code: Code) -> _Copies:
    numbers: dict[bytes, int] = {}
    blocks = [numbers.setdefault(row.tobytes(), len(numbers)) for row in code.generator]
    holders: list[dict[int, int]] = [{} for _ in numbers]
    for row, block in enumerate(blocks):
        holders[block].setdefault(*divmod(row, code.alpha))
    starts = range(0, len(blocks), code.alpha)
    return _Copies(tuple(tuple(blocks[at : at + code.alpha]) for at in starts), tuple(holders))


def _assemble(copies: _Copies, sender_of: dict[tuple[int, int], int]) -> Plan:
    """The plan in which each (lost slot, block) comes from its sender."""
    forwarded = {(sender, block) for (_, block), sender in sender_of.items()} & sender_of.keys()
    relays: dict[tuple[int, int], Step] = {}
    roots = []
    for slot in dict.fromkeys(slot for slot, _ in sender_of):
        # A block that travels through a lost slot goes alone; the others, a batch per sender.
        batches: dict[tuple[int, int | None], list[int]] = defaultdict(list)
        for block in dict.fromkeys(copies.blocks_of[slot]):
            sender = sender_of[slot, block]
            alone = (slot, block) in forwarded or (sender, block) in forwarded
            batches[sender, block if alone else None].append(block)
        inputs = []
        for (sender, _), blocks in batches.items():
            reads = tuple(copies.holders[block][sender] for block in blocks)
            step = relays.get((sender, blocks[0])) or Step(sender, reads)
            if (slot, blocks[0]) in forwarded:
                step = relays[slot, blocks[0]] = Step(slot, inputs=(step,))
            inputs.append(step)
        arrival = {b: at for at, b in enumerate(b for batch in batches.values() for b in batch)}
        order = [arrival[block] for block in copies.blocks_of[slot]]
        matrix = None if order == list(range(len(order))) else identity(len(arrival))[order]
        roots.append(Step(slot, (), tuple(inputs), matrix))
    return Plan(tuple(roots))
