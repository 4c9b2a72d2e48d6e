"""The planner's answer, as a document for programs and as lines for people."""

import shlex
import textwrap
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from functools import cached_property

from rackcodes.analysis.durability import Estimate
from rackcodes.analysis.fatal_fractions import SAMPLES
from rackcodes.analysis.survival import Survival
from rackcodes.layout.shape import describe_shape
from rackstore.lab.prediction import Prediction
from rackstore.lab.recommendation import Recommendation, recommend
from rackstore.lab.risk import YEAR_SECONDS, Assumptions, Risk
from rackstore.lab.search import PICK_WITHIN, Needs, Search
from rackstore.terminal.output import table
from rackstore.units import counted, format_size

SAMPLES_IN_A_SEARCH = 100
"""For each code but the pick, so that a search ends in seconds."""
_HEADINGS = (
    *(("", ""), ("over-", "head"), ("racks", "lost"), ("nodes", "lost")),
    *(("node", "repair"), ("rack", "repair"), ("disk", "reads")),
    *(("node", "time"), ("rack", "time"), ("yearly", "loss"), ("unread-", "able"), ("", "code")),
)


@dataclass(frozen=True)
class Advice:
    found: Search
    needs: Needs | None
    """None if the codes were named and not searched for."""
    assumed: Assumptions
    projected_nodes: int
    max_loss: float
    """The yearly chance of losing any data that the pick should keep within."""

    @cached_property
    def risks(self) -> list[Risk]:
        """By what they survive, then by overhead."""
        risks = (self.picked if each.code is self.picked.code else each for each in self._sampled)
        return sorted(risks, key=lambda risk: (*_survived(risk.code), risk.code.overhead))

    @cached_property
    def _sampled(self) -> list[Risk]:
        samples = SAMPLES_IN_A_SEARCH if self.needs else SAMPLES
        return [Risk(code, self.assumed, samples) for code in self.found.front]

    @cached_property
    def _recommended(self) -> Recommendation:
        return recommend(self._sampled, self.projected_nodes, self.max_loss)

    @property
    def picked(self) -> Risk:
        return self._recommended.risk

    @property
    def projection(self) -> Estimate:
        return self._recommended.any_loss_per_year

    @property
    def warning(self) -> str | None:
        if self.projection.value <= self.max_loss:
            return None
        return (
            f"on {self.projected_nodes:,} nodes, {self.picked.code.name} has a "
            f"{_percent(self.projection.value)} chance of losing some data each year, and no code "
            f"here keeps within {_percent(self.max_loss)}. It takes a code that survives more "
            "racks (more racks to plan on, or a higher --max-overhead), or faster repair."
        )

    @property
    def command(self) -> str:
        code = self.picked.code
        unsafe = "" if code.racks.count else " --allow-unsafe"
        return f"rackstore mb my-bucket --code {shlex.quote(code.name)}{unsafe}"

    def to_json(self) -> dict[str, object]:
        passed_over = self._recommended.passed_over
        return {
            "shape": self.picked.code.topology.shape,
            "needs": asdict(self.needs) if self.needs else None,
            "assumptions": asdict(self.assumed),
            "tried": self.found.tried,
            "codes": [_code_json(risk) for risk in self.risks],
            "pick": self.picked.code.name,
            "projection": {
                "method": "simulation",
                "nodes": self.projected_nodes,
                "any_loss_per_year": asdict(self.projection),
                "max_loss": self.max_loss,
            },
            "passed_over": passed_over.risk.code.name if passed_over else None,
            "warning": self.warning,
            "command": self.command,
        }

    def lines(self) -> Iterator[str]:
        found, shape = self.found, describe_shape(self.picked.code.topology.shape)
        if self.needs:
            yield f"On {shape}, to {self.needs}:"
            yield (
                f"{counted(found.tried, 'code')} tried, {found.met_needs} good enough, "
                f"{len(found.front)} that no other beats in every figure."
            )
        else:
            yield f"On {shape}:"
        yield from ("", *self._table(), "", *self._legend(), "", *self._assumptions(), "")
        yield from self._verdict()

    def _table(self) -> list[str]:
        rows = [*map(list, zip(*_HEADINGS, strict=True)), *map(self._row, self.risks)]
        if len(self.picked.code.topology.clusters) > 1:
            extra = [("clusters", "across"), ("lost", "clusters"), *map(_clusters, self.risks)]
            for row, (survived, traffic) in zip(rows, extra, strict=True):
                row[5:5] = [traffic]
                row[2:2] = [survived]
        lines = table(rows, right=range(1, len(rows[0]) - 1))
        for at in reversed(range(1, len(self.risks))):
            if _survived(self.risks[at].code) != _survived(self.risks[at - 1].code):
                lines.insert(at + 2, "")
        return lines

    def _row(self, risk: Risk) -> list[str]:
        code, chances = risk.code, risk.durability
        node, rack = code.node_repair, code.rack_repair
        return [
            *("*" if risk is self.picked else "", f"{code.overhead:.2f}"),
            *(_count(code.racks), _count(code.nodes)),
            *(f"{cost.cross_rack:.2f}" if cost else "-" for cost in (node, rack)),
            f"{node.disk_reads:.1f}" if node else "-",
            *map(format_duration, (risk.node_repair_seconds, risk.rack_repair_seconds)),
            *(f"{each.value:.0e}" for each in (chances.loss_per_year, chances.unavailability)),
            code.name,
        ]

    def _legend(self) -> Iterator[str]:
        yield "Lost: any that many may be lost (+ means at least). Repair and disk reads: bytes"
        yield "across racks, and read for a node, per rebuilt byte. Yearly loss: the chance that a"
        yield "given segment is lost. Unreadable: its share of the time. --json has the error bars."

    def _assumptions(self) -> Iterator[str]:
        assumed = self.assumed
        yield (
            f"Assumed: {format_size(assumed.node_bytes)} per node; repair starts after "
            f"{format_duration(assumed.grace_seconds)}, at {format_size(assumed.uplink_rate)}/s "
            f"an uplink and {format_size(assumed.disk_rate)}/s a disk."
        )
        yield (
            f"Each year, independently, {assumed.node_losses_per_year * 100:g}% of nodes and "
            f"{assumed.rack_losses_per_year * 100:g}% of racks are lost for good,"
        )
        yield (
            f"and outages of {format_duration(assumed.outage_seconds)} come to each rack at "
            f"{assumed.rack_outages_per_year:g} a year. Whole clusters never fail."
        )

    def _verdict(self) -> Iterator[str]:
        code, chances = self.picked.code, self.picked.durability
        yield f"* {code.name}"
        if usual := self._recommended.passed_over:
            yield (
                f"  {usual.risk.code.name} is passed over: its chance of losing some data is "
                f"{_percent(usual.any_loss_per_year.value)} a year."
            )
            yield f"  This is the pick of the codes that keep within {_percent(self.max_loss)}."
        elif len(self.risks) > 1:
            yield (
                f"  Within {PICK_WITHIN:.0%} of the least overhead, the pick survives the most "
                "and then repairs cheapest."
            )
        downtime = format_duration(chances.unavailability.value * YEAR_SECONDS)
        yield from table(
            [
                ("  A segment is lost within a year", *_bar(chances.loss_per_year), ""),
                ("  It is unreadable at some time in a year", *_bar(chances.outage_per_year), ""),
                (
                    "  Share of the time unreadable",
                    *_bar(chances.unavailability),
                    f"{downtime} a year",
                ),
                (
                    f"  Any data lost within a year on {self.projected_nodes:,} nodes",
                    *_bar(self.projection),
                    "projected by simulation",
                ),
            ]
        )
        yield "  The ranges are 95% intervals of the sampling, and take the assumptions as true."
        if self.warning:
            yield from ("", *textwrap.wrap(f"Warning: {self.warning}", 88, break_on_hyphens=False))
        yield from ("", self.command)


def format_duration(seconds: float | None) -> str:
    if seconds is None:
        return "-"
    for size, unit, least in ((86400, "d", 3), (3600, "h", 1), (60, "min", 1)):
        if seconds >= size * least:
            return f"{seconds / size:.{int(seconds < 9.95 * size)}f} {unit}"
    return f"{seconds:.2g} s"


def _code_json(risk: Risk) -> dict[str, object]:
    code = risk.code
    repairs = {
        "node_repair": (code.node_repair, risk.node_repair_seconds),
        "rack_repair": (code.rack_repair, risk.rack_repair_seconds),
    }
    return {
        "name": code.name,
        "overhead": code.overhead,
        "clusters_survived": code.clusters,
        "racks_survived": code.racks.count,
        "nodes_survived": code.nodes.count,
        "survival_exact": code.racks.exact and code.nodes.exact,
        **{
            key: asdict(cost) | {"seconds": seconds} if cost else None
            for key, (cost, seconds) in repairs.items()
        },
        **asdict(risk.durability),
    }


def _survived(code: Prediction) -> tuple[int, int]:
    return code.clusters, code.racks.count


def _clusters(risk: Risk) -> tuple[str, str]:
    cost = risk.code.node_repair
    return str(risk.code.clusters), f"{cost.cross_cluster:.2f}" if cost else "-"


def _count(survived: Survival) -> str:
    return f"{survived.count}{' ' if survived.exact else '+'}"


def _percent(chance: float) -> str:
    return f"{chance * 100:.3g}%"


def _bar(estimate: Estimate) -> tuple[str, str]:
    return f"{estimate.value:.1e}", f"({estimate.low:.1e} to {estimate.high:.1e})"
