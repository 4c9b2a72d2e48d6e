"""The LBFR paper's repair time and bounds, and the HFR paper's Table I."""

from collections.abc import Iterator
from itertools import combinations

from rackcodes.bounds import repetition as bounds
from rackcodes.designs.design import Design, inline_design
from rackcodes.families import hfr, lbfr
from rackcodes.registry import build_code
from rackcodes.repair.forwarding import repair_time
from rackstore.lab.report.drawing import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    Plate,
    html_table,
    panels,
    svg,
    trace,
)

_LBFR = (("lbfr-quadrangle", 3), ("lbfr:design=grid,alpha=2,rho=5,data=8", 5))
_PACKETS = (1, 2, 4, 8, 12, 16)
_T = 8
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
    yield from (_capacity(), _forwarding(), _time_bounds(), _packet_mix())


def _capacity() -> Plate:
    figure, (left, right) = panels(2)
    for axes, design, most in (left, "quadrangle", 9), (right, "luw", 5):
        placement, counts = lbfr.place(design, 3, 3), range(1, most + 1)
        n = len(placement.blocks)
        upper = [(k, bounds.recursive_bound(n, 3, 3, k)) for k in counts]
        held = [(k, bounds.storage_capacity(placement, k)) for k in counts]
        trace(axes, upper, "--", GREY, "at most g(k)")
        trace(axes, held, "o", BLUE, "this code")
        if design == "luw":
            lower = [(k, bounds.luw_capacity(3, 3, k)) for k in counts]
            trace(axes, lower, "-", GREEN, "Theorem 6: at least")
        mbr = [(k, bounds.mbr_capacity(k, 3)) for k in counts[:3]]
        trace(axes, mbr, "x:", ORANGE, "Theorem 2: an MBR code, k ≤ α")
        axes.set_title(f"design={design}: {n} nodes, α = ρ = 3")
        axes.set(xlabel="nodes read, k", ylabel="distinct symbols, M(k)", ylim=(0, None))
        axes.set_xticks(counts)
        axes.legend(loc="lower right")
    return Plate(
        "LBFR: what any k nodes hold",
        "The fewest distinct symbols in any k nodes is the largest file that they can decode. From "
        "k = 3 on, an LBFR code holds more than an MBR code with the same storage and repair.",
        svg(figure),
    )


def _time_bounds() -> Plate:
    head = (
        *("code", "helpers per lost node, h", "Theorem 3: at least", "without forwarding"),
        *("Theorem 5: at least", "with forwarding", "Theorem 4: at most"),
    )
    windows = Design(7, tuple(tuple(sorted((i + j) % 7 for j in range(3))) for i in range(7)))
    rows = [
        _time_row("lbfr-grid", lbfr.place("grid", 2, 3), is_lbfr=True),
        _time_row("lbfr-quadrangle", lbfr.place("quadrangle", 3, 3), is_lbfr=True),
        _time_row("7 nodes in a ring, not LBFR", windows, is_lbfr=False),
    ]
    return Plate(
        "LBFR: the bounds on repair time",
        f"Time steps at T = {_T} packets per symbol, for the slowest loss of two nodes under the "
        "store's own plans. Where lost nodes have few helpers between them, some helper must send "
        "two symbols, and forwarding does not help. Theorems 4 and 5 are for LBFR codes only.",
        html_table(head, rows, len(head) - 1),
    )


def _time_row(name: str, placement: Design, is_lbfr: bool) -> tuple[object, ...]:
    code = build_code(f"fr:design={inline_design(placement)},k=3")
    rho, h = placement.replication(), bounds.expansion(placement)
    losses = map(frozenset, combinations(range(code.slots), rho - 1))
    times = [repair_time(code, lost, _T) for lost in losses]
    return (
        name,
        f"{float(h):g}",
        bounds.least_time_without_forwarding(_T, code.alpha, h),
        max(time.without_forwarding for time in times),
        bounds.least_time_with_forwarding(_T, code.alpha, h) if is_lbfr else "",
        max(time.with_forwarding for time in times),
        bounds.most_time_with_forwarding(_T, rho) if is_lbfr else "",
    )


def _forwarding() -> Plate:
    figure, grid = panels(2)
    for axes, (spec, rho) in zip(grid, _LBFR, strict=True):
        code = build_code(spec)
        first = code.generator[0].tolist()
        holders = [slot for slot in range(code.slots) if first in code.rows([slot]).tolist()]
        times = {t: repair_time(code, frozenset(holders[1:]), t) for t in _PACKETS}
        without = [(t, time.without_forwarding) for t, time in times.items()]
        forwarded = [(t, time.with_forwarding) for t, time in times.items()]
        bound = [(t, bounds.most_time_with_forwarding(t, rho)) for t in _PACKETS]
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
    mix = bounds.packet_mix(placement, data, 3)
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
