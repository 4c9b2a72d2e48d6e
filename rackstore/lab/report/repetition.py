"""The LBFR paper's repair time, and the HFR paper's Table I."""

from collections.abc import Iterator

from rackcodes.bounds.repetition import most_time_with_forwarding, packet_mix
from rackcodes.families import hfr
from rackcodes.registry import build_code
from rackcodes.repair.forwarding import repair_time
from rackstore.lab.report.drawing import BLUE, GREY, ORANGE, Plate, html_table, panels, svg, trace

_LBFR = (("lbfr-quadrangle", 3), ("lbfr:design=grid,alpha=2,rho=5,data=8", 5))
_PACKETS = (1, 2, 4, 8, 12, 16)
_SIMULATED_IN_THE_PAPER = {
    (3, 3): 3.63,
    (4, 2): 16.36,
    (4, 3): 32.73,
    (5, 2): 32.73,
    (5, 3): 10.91,
    (6, 1): 1.82,
    (6, 3): 1.82,
}
"""Table I's occurrence numbers, as percentages of its 10⁸ draws."""


def plates() -> Iterator[Plate]:
    yield from (_forwarding(), _packet_mix())


def _forwarding() -> Plate:
    figure, grid = panels(2)
    for axes, (spec, rho) in zip(grid, _LBFR, strict=True):
        code = build_code(spec)
        first = code.generator[0].tolist()
        holders = [slot for slot in range(code.slots) if first in code.rows([slot]).tolist()]
        times = {t: repair_time(code, frozenset(holders[1:]), t) for t in _PACKETS}
        without = [(t, time.without_forwarding) for t, time in times.items()]
        forwarded = [(t, time.with_forwarding) for t, time in times.items()]
        bound = [(t, most_time_with_forwarding(t, rho)) for t in _PACKETS]
        trace(axes, without, "s-", ORANGE, "only survivors send")
        trace(axes, forwarded, "o", BLUE, "nodes being rebuilt forward")
        trace(axes, bound, "--", GREY, "Theorem 4: T + ρ − 2")
        axes.set_title(f"{code.slots} nodes, ρ = {rho} copies, {rho - 1} of them lost")
        axes.set(xlabel="packets per symbol, T", ylabel="time steps to repair", ylim=(0, None))
        axes.legend(loc="upper left")
    return Plate(
        "LBFR: repair time with and without forwarding",
        "All but one copy of a symbol are lost, and a node sends one packet per step. On its own, "
        "the last holder must send it to each new node in turn. If they pass packets on as they "
        "arrive, all finish in about the time of one. These are the store's own plans.",
        svg(figure),
    )


def _packet_mix() -> Plate:
    placement = hfr.place("2^3.4^1")
    data = [packet for packet, nodes in enumerate(placement.blocks_through) if len(nodes) == 4]
    mix = packet_mix(placement, data, 3)
    head = ("data symbols", "parity symbols", "triples of nodes", "exact share", "in the paper")
    rows = (
        (*held, count, f"{count / mix.total():.2%}", f"{_SIMULATED_IN_THE_PAPER[held]}%")
        for held, count in sorted(mix.items())
    )
    return Plate(
        "HFR, Table I: what three nodes hold",
        f"Any three of hfr-12's twelve nodes hold the six symbols that a read needs. The more of "
        f"those are plain data, the less there is to decode. All {mix.total()} triples are counted "
        "here; the paper draws them at random.",
        html_table(head, rows, len(head)),
    )
