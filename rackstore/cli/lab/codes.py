"""`codes`: the presets' figures, or one code explained. It needs no store."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

from typer import Argument

from rackstore.cli.options import Json, UnusedDir, code_spec
from rackstore.terminal.output import report, table
from rackstore.units import counted

if TYPE_CHECKING:
    from rackcodes.explain import Explanation
    from rackcodes.figures import Figures


def codes(
    code: Annotated[
        str | None, Argument(metavar="CODE", help="A preset, or family:key=value,…")
    ] = None,
    dir: UnusedDir = None,
    as_json: Json = False,
) -> None:
    """List the preset codes, or explain one: its layout, collector, repairs and bounds."""
    if code is None:
        from rackcodes.figures import preset_figures

        presets = preset_figures()
        report(as_json, [asdict(each) for each in presets], *_overview(presets))
    else:
        from rackcodes.explain import explain

        explained = explain(code_spec(code))
        report(as_json, explained.to_json(), *_explanation(explained))


def _overview(presets: "tuple[Figures, ...]") -> list[str]:
    head = [
        ("", "", "", "racks", "nodes", "node", "rack", "disk"),
        ("code", "shape", "overhead", "survived", "survived", "repair", "repair", "reads"),
    ]
    rows = [
        (
            *(each.name, _shape(each), f"{each.overhead:.2f}"),
            *(each.racks_survived, each.nodes_survived),
            *map(_ratio, (each.cross_rack_repair, each.rack_repair, each.disk_reads)),
        )
        for each in presets
    ]
    return [
        *table([*head, *rows], right=range(2, 8)),
        "",
        "Shape is [clusters x] racks x nodes. Repair is bytes across racks per rebuilt byte.",
        "`rackstore codes CODE` explains one.",
    ]


def _explanation(explained: "Explanation") -> Iterator[str]:
    from rackcodes.explain import describe_bound

    figures, code = explained.figures, explained.code
    yield from (f"{figures.name}: {explained.summary}", "")
    survived = [counted(figures.racks_survived, "rack"), counted(figures.nodes_survived, "node")]
    survived[:0] = [counted(figures.clusters_survived, "cluster")] if code.clusters else []
    keys = f" and {counted(code.key_symbols, 'random key')}" if code.key_symbols else ""
    per_byte = "bytes across racks per rebuilt byte"
    yield from table(
        [
            ("Shape", explained.shape + (", or any with as many nodes" if code.loose else "")),
            ("Symbols", f"{code.data_symbols} of data{keys}; {code.alpha} stored per slot"),
            ("Overhead", f"{figures.overhead:.2f} bytes stored per byte"),
            (
                "Survives",
                ("any " if figures.survival_exact else "at least ") + " or ".join(survived),
            ),
            ("Node repair", f"{_ratio(figures.cross_rack_repair)} {per_byte}"),
            ("Rack repair", f"{_ratio(figures.rack_repair)} {per_byte}"),
            ("Disk reads", f"{_ratio(figures.disk_reads)} bytes per rebuilt byte, for a node"),
            *_reads(explained),
        ]
    )
    yield from ("", "Layout, as slot (data symbols + coded symbols)", *_layout(explained))
    if explained.repairs:
        yield from ("", "Repair table, in symbols", *_repairs(explained))
    if explained.bounds:
        yield from ("", "Bounds", *(f"  {describe_bound(bound)}" for bound in explained.bounds))


def _reads(explained: "Explanation") -> Iterator[tuple[str, str]]:
    from rackcodes.explain import describe_slots

    code = explained.code
    if code.collector:
        held, read = code.collector.size * code.alpha, code.generator.shape[1]
        yield "Collector", f"{explained.collector}; it reads {read} of their {held} symbols"
    if code.read_groups:
        groups = "; ".join(map(describe_slots, code.read_groups))
        yield "Read groups", f"slots {groups}: each serves a read with no decoding"


def _layout(explained: "Explanation") -> Iterator[str]:
    for rack, slots in enumerate(explained.code.racks):
        rows = [explained.layout[slot] for slot in slots]
        cluster = f"cluster {rows[0].cluster}, " if explained.code.clusters else ""
        cells = (f"{row.slot:>3} ({row.data_symbols}+{row.coded_symbols})" for row in rows)
        yield f"  {cluster}rack {rack}: {' '.join(cells)}"


def _repairs(explained: "Explanation") -> list[str]:
    from rackcodes.explain import describe_slots

    head = ("  lost", "in rack", "across racks", "disk reads", "usual helpers")
    rows = [
        (
            f"  {describe_slots(row.lost)}",
            *(row.cost.in_rack, row.cost.cross_rack, row.cost.disk_reads),
            describe_slots(row.helpers),
        )
        for row in explained.repairs
    ]
    first = explained.repairs[0]
    return [
        *table([head, *rows], right=range(1, 4)),
        "",
        f"To rebuild slot {describe_slots(first.lost)}",
        *(f"  {step}" for step in first.steps),
    ]


def _shape(figures: "Figures") -> str:
    """As a topology's name, with a range where clusters or racks differ in size."""

    def span(sizes: list[int]) -> str:
        return str(sizes[0]) if min(sizes) == max(sizes) else f"({min(sizes)}-{max(sizes)})"

    racks = span([len(cluster) for cluster in figures.shape])
    nodes = span([size for cluster in figures.shape for size in cluster])
    return f"{len(figures.shape)}x" * (len(figures.shape) > 1) + f"{racks}x{nodes}"


def _ratio(value: float | None) -> str:
    return "-" if value is None else f"{value:.2f}"
