"""`plan`: which code for these racks. It needs no store."""

from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from rackstore.cli.options import Json, UnusedDir, code_spec
from rackstore.terminal.output import say, say_json
from rackstore.units import parse_duration, parse_rate, parse_size
from services.errors import SetupError

if TYPE_CHECKING:
    from services.config.topology import Topology

MAX_PROJECTED_NODES = 1_000_000
MAX_PER_YEAR = 1000


def _need(help: str, metavar: str = "N") -> Any:
    return Option(metavar=metavar, min=0, help=help, rich_help_panel="Needs")


def _assumed(metavar: str, help: str) -> Any:
    return Option(metavar=metavar, help=help, rich_help_panel="Assumptions")


def plan(
    topology: Annotated[
        str | None, Option(metavar="NAME|FILE", help="A file, or a name such as 4x4 or 3x3x2.")
    ] = None,
    racks: Annotated[int | None, Option(metavar="N", min=1, help="Racks per cluster.")] = None,
    nodes_per_rack: Annotated[int | None, Option(metavar="N", min=1)] = None,
    clusters: Annotated[int | None, Option(metavar="N", min=1, help="By default one.")] = None,
    code: Annotated[
        list[str] | None,
        Option("--code", metavar="CODE", help="Weigh this code instead of searching. Repeatable."),
    ] = None,
    survive_racks: Annotated[int, _need("Racks that may be lost at once.")] = 1,
    survive_clusters: Annotated[int, _need("Clusters that may be lost at once.")] = 0,
    survive_nodes: Annotated[int, _need("Nodes that may be lost at once.")] = 2,
    max_overhead: Annotated[float, _need("The most bytes stored per byte.", "X")] = 3,
    max_loss: Annotated[float, _need("The most yearly chance of losing any data.", "X")] = 0.01,
    uplink: Annotated[str, _assumed("RATE", "What repair may use of a rack's uplink.")] = "1Gbit",
    disk_rate: Annotated[str, _assumed("RATE", "How fast a node writes.")] = "200MB",
    node_size: Annotated[str, _assumed("SIZE", "What a node holds.")] = "8TB",
    grace: Annotated[str, _assumed("TIME", "From a loss until its repair starts.")] = "10m",
    node_losses: Annotated[float, _assumed("X", "Losses for good, per node and year.")] = 0.02,
    rack_losses: Annotated[float, _assumed("X", "Losses for good, per rack and year.")] = 0.001,
    rack_outages: Annotated[float, _assumed("X", "Outages per rack and year.")] = 1,
    outage_time: Annotated[str, _assumed("TIME", "How long an outage lasts.")] = "4h",
    nodes: Annotated[
        int | None,
        Option(
            metavar="N",
            min=1,
            max=MAX_PROJECTED_NODES,
            help="Plan for a store that grows to this many nodes. By default, the topology's.",
        ),
    ] = None,
    dir: UnusedDir = None,
    as_json: Json = False,
) -> None:
    """Find the codes that suit your racks, with their costs and their chance of loss."""
    from rackstore.lab.advice import Advice
    from rackstore.lab.prediction import Prediction
    from rackstore.lab.risk import Assumptions
    from rackstore.lab.search import Needs, Search, search

    place = _topology(topology, clusters, racks, nodes_per_rack)
    nodes = nodes or len(place.nodes)
    if nodes < len(place.nodes):
        raise SetupError(f"--nodes must be at least the topology's {len(place.nodes)}")
    if not 1 <= max_overhead <= 256:
        raise SetupError("--max-overhead is bytes stored per byte, from 1 to 256, such as 1.5")
    if not 0 < max_loss <= 1:
        raise SetupError("--max-loss is a chance, above 0 and at most 1, such as 0.001")
    assumed = Assumptions(
        node_bytes=round(_positive("--node-size", parse_size(node_size))),
        uplink_rate=_positive("--uplink", parse_rate(uplink)),
        disk_rate=_positive("--disk-rate", parse_rate(disk_rate)),
        grace_seconds=parse_duration(grace),
        node_losses_per_year=_yearly("--node-losses", node_losses),
        rack_losses_per_year=_yearly("--rack-losses", rack_losses),
        rack_outages_per_year=_yearly("--rack-outages", rack_outages),
        outage_seconds=_positive("--outage-time", parse_duration(outage_time)),
    )
    if code:
        named = [Prediction(code_spec(spec), place) for spec in dict.fromkeys(code)]
        advice = Advice(Search(len(named), len(named), named), None, assumed, nodes, max_loss)
    else:
        needs = Needs(survive_racks, survive_clusters, survive_nodes, max_overhead)
        advice = Advice(search(place, needs), needs, assumed, nodes, max_loss)
    if as_json:
        say_json(advice.to_json())
    else:
        for line in list(advice.lines()):
            say(line)


def _topology(
    name: str | None, clusters: int | None, racks: int | None, nodes: int | None
) -> "Topology":
    from services.config.topology_file import load_topology

    if name is not None and not (clusters or racks or nodes):
        return load_topology(name)
    if name is None and racks and nodes:
        return load_topology("x".join(str(min(n, 10**8)) for n in (clusters or 1, racks, nodes)))
    raise SetupError("give either --topology, or --racks and --nodes-per-rack")


def _positive(flag: str, value: float) -> float:
    if not 1 <= value <= 1e18:
        raise SetupError(f"{flag} must be from 1 to 1e18, in bytes or seconds")
    return value


def _yearly(flag: str, rate: float) -> float:
    if not 0 <= rate <= MAX_PER_YEAR:
        raise SetupError(f"{flag} is a number per year, from 0 to {MAX_PER_YEAR}")
    return rate
