"""`fail` and `restore`."""

from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from rackstore.cli.options import Dir, Json, connect
from rackstore.errors import RackstoreError
from rackstore.terminal.confirm import confirm
from rackstore.terminal.output import report, warn
from rackstore.units import format_size

if TYPE_CHECKING:
    from rackstore.client import Client

Targets = Annotated[
    list[str], Argument(metavar="TARGET", help="The ids of nodes, racks or clusters.")
]
DESTRUCTIVE_MODES = ("wipe", "corrupt")


def fail(
    targets: Targets,
    mode: Annotated[
        str,
        Option(
            "--mode",
            metavar="MODE",
            help="kill, wipe (kill and erase), freeze, partition, slow, corrupt, full or lie.",
        ),
    ] = "kill",
    yes: Annotated[
        bool, Option("--yes", "-y", help="Do not ask, even if data would be destroyed for good.")
    ] = False,
    dir: Dir = None,
    as_json: Json = False,
) -> None:
    """Break nodes, racks or clusters on purpose."""
    client, mode = connect(dir), mode.strip().lower()
    targets = _distinct(client, targets)
    if mode in DESTRUCTIVE_MODES and (danger := _danger(client, targets)):
        warn(danger)
        if not yes:
            confirm(f"Go on, and {mode} {', '.join(targets)}?")
    nodes: list[str] = []
    for target in targets:
        try:
            nodes += client.fail(target, mode)["nodes"]
        except RackstoreError:
            if nodes:
                warn(f"the fault has been played on {', '.join(nodes)}, but not on the rest")
            raise
    line = f"Failed {', '.join(nodes)} ({mode}). Next: rackstore restore {' '.join(targets)}"
    report(as_json, {"nodes": nodes}, line)


def restore(targets: Targets, dir: Dir = None, as_json: Json = False) -> None:
    """End faults, and wait until the nodes serve again."""
    client = connect(dir)
    restored = map(client.restore, _distinct(client, targets))
    nodes = [node for each in restored for node in each["nodes"]]
    report(as_json, {"nodes": nodes}, f"Restored {', '.join(nodes)}.")


def _distinct(client: "Client", given: list[str]) -> list[str]:
    """The targets that lie in no other. All must exist, so that a slip changes nothing."""
    targets = dict.fromkeys(each.strip().lower() for text in given for each in text.split(","))
    paths = [(node["cluster"], node["rack"], node["id"]) for node in client.topology()["nodes"]]
    for target in targets:
        if not any(target in path for path in paths):
            raise RackstoreError(f"there is no node, rack or cluster {target[:80]!r}")
    widest = {next((part for part in path if part in targets), None) for path in paths}
    return [target for target in targets if target in widest]


def _danger(client: "Client", targets: list[str]) -> str:
    try:
        loss = client.loss(targets)
    except RackstoreError as error:
        # Without the route, faults are refused in a moment, or the store is of an older release.
        return "" if error.status in (404, 405) else f"this may destroy data for good: {error}"
    if loss["lost_bytes"]:
        size = format_size(loss["lost_bytes"])
        return f"this destroys data for good: too few chunks would be left of {size}"
    if loss["at_risk_bytes"]:
        size, nodes = format_size(loss["at_risk_bytes"]), ", ".join(loss["waiting_for"])
        return f"this destroys {size} of data for good, unless the disks of {nodes} come back"
    return ""
