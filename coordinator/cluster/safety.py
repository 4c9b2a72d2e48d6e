"""The write rule, and the choice of stand-ins and second copies that keep to it."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

from xxhash import xxh3_64_intdigest

from rackcodes.analysis.survival import decodes
from rackcodes.code import Code
from services.protocol.wire import Peer


class Protection(NamedTuple):
    """Whether the data survives the loss of any one node, and of any one rack."""

    node: bool
    rack: bool

    def covers(self, wanted: "Protection") -> bool:
        return self.node >= wanted.node and self.rack >= wanted.rack


def protection(code: Code, nodes: Sequence[str], peers: Mapping[str, Peer]) -> Protection:
    """By rank, with each slot on the node given."""
    racks = [peers[node].rack for node in nodes]
    return Protection(*(all(_survives(code, at, one) for one in set(at)) for at in (nodes, racks)))


def promised(code: Code) -> Protection:
    """In the code's own shape."""
    nodes, racks = range(code.slots), [place.rack for place in code.layout]
    return Protection(*(all(_survives(code, at, one) for one in set(at)) for at in (nodes, racks)))


def choose_stand_ins(
    code: Code,
    segment: int,
    nodes: Sequence[str | None],
    homes: Sequence[str],
    candidates: Iterable[str],
    peers: Mapping[str, Peer],
    wanted: Protection,
    admits: Callable[[int, str], bool],
) -> list[str]:
    """`nodes`, with one of `candidates` in place of each None, or "" if the slot `admits` none.

    The home's rack comes first, then the emptiest nodes and racks. A candidate is passed over if
    its loss, or its rack's, would then be fatal and another's would not.
    """
    placed = [node or "" for node in nodes]
    choices = sorted(candidates, key=lambda node: xxh3_64_intdigest(node.encode(), segment))
    for slot in (slot for slot, node in enumerate(nodes) if node is None):
        racks = [peers[node].rack if node else "" for node in placed]
        on_node, in_rack, home = Counter(placed), Counter(racks), peers[homes[slot]]
        order = sorted(
            (
                peers[node].rack != home.rack,
                on_node[node],
                in_rack[peers[node].rack],
                peers[node].cluster != home.cluster,
                at,
            )
            for at, node in enumerate(choices)
            if admits(slot, node)
        )
        best_first = [choices[key[-1]] for key in order]
        for node in best_first:
            placed[slot], racks[slot] = node, peers[node].rack
            node_safe = not wanted.node or _survives(code, placed, node)
            if node_safe and (not wanted.rack or _survives(code, racks, racks[slot])):
                break
        else:
            placed[slot] = min(best_first, key=on_node.__getitem__, default="")
    return placed


def choose_second_copies(
    code: Code,
    segment: int,
    copies: Collection[tuple[int, str]],
    candidates: Iterable[str],
    admits: Callable[[int, str], bool],
) -> dict[int, str]:
    """By slot, a node for a further copy, so that `copies` survive any one node if they can.

    It is for a secure code that lacks a share. No rack may stand in, but each may copy its own.
    """
    held, seconds = set(copies), {}
    choices = sorted(candidates, key=lambda node: xxh3_64_intdigest(node.encode(), segment))
    for slot, node in sorted(copies):
        left = _slots_without(held, node)
        if slot not in left and not decodes(code, left):
            load = Counter(holder for _, holder in held)
            if hosts := [other for other in choices if other != node and admits(slot, other)]:
                seconds[slot] = min(hosts, key=load.__getitem__)
                held.add((slot, seconds[slot]))
    return seconds


def survives_any_node(code: Code, copies: Collection[tuple[int, str]]) -> bool:
    """`copies` has slots and their nodes. A slot may have several, or none."""
    nodes = {node for _, node in copies}
    return bool(nodes) and all(decodes(code, _slots_without(copies, node)) for node in nodes)


def _slots_without(copies: Iterable[tuple[int, str]], lost: str) -> frozenset[int]:
    return frozenset(slot for slot, node in copies if node != lost)


def _survives(code: Code, domains: Sequence[object], lost: object) -> bool:
    return decodes(code, frozenset([s for s, domain in enumerate(domains) if domain != lost]))
