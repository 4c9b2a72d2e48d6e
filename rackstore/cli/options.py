"""Options that several commands share, and their reading."""

import inspect
import re
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

from typer import Argument, Option

from rackstore import tuning
from services.config.settings import Tls
from services.config.topology import Topology
from services.errors import SetupError

if TYPE_CHECKING:
    from rackstore.client import Client

Command = TypeVar("Command", bound=Callable[..., None])

Dir = Annotated[
    Path | None,
    Option(
        "--dir",
        metavar="DIR",
        help="The local store's folder. By default RACKSTORE_DIR, or else ./.rackstore.",
    ),
]
UnusedDir = Annotated[Path | None, Option("--dir", hidden=True)]
"""For commands that need no store, since scripts give the same --dir to every command."""
Bucket = Annotated[str, Argument(metavar="BUCKET")]
Json = Annotated[bool, Option("--json", help="Print one JSON document.")]
Recursive = Annotated[bool, Option("--recursive", "-r", help="A whole tree.")]
Version = Annotated[
    str | None, Option("--version", metavar="ID", help="This version, from `ls --versions`.")
]
Target = Annotated[str, Argument(metavar="TARGET", help="The id of a node, rack or cluster.")]
AllowUnsafe = Annotated[
    bool, Option("--allow-unsafe", help="Accept a code that cannot survive the loss of a rack.")
]
CodeOption = Annotated[
    str | None,
    Option("--code", metavar="CODE", help="A preset from `rackstore codes`, or family:key=value,…"),
]
Database = Annotated[
    str | None,
    Option(
        metavar="URL",
        envvar="RACKSTORE_DATABASE",
        help="A PostgreSQL URL for the catalog, in place of SQLite.",
    ),
]
NoHeal = Annotated[bool, Option("--no-heal", help="Leave repair to the repair command.")]
Domain = Annotated[str, Option(metavar="NAME", help="BUCKET.NAME addresses a bucket.")]
TlsCert = Annotated[Path | None, Option(metavar="FILE", help="Serve HTTPS with this certificate.")]
TlsKey = Annotated[Path | None, Option(metavar="FILE", help="The certificate's private key.")]

_TUNING_HELP = {
    "workers": "Processes that serve the port, up to one for each core (1).",
    "memory_bytes": "Memory for data in flight, past which clients wait (192MiB).",
    "inline_bytes": "Objects up to this size ride in the log until packed; 0 for none (32KiB).",
    "grace_seconds": "How long a node may be down before it is rebuilt (10m; 30s under up).",
    "repair_rate": "The most bytes rebuilt or moved per second (0, no limit).",
    "scrub_seconds": "How often every chunk is verified (7d).",
    "sweep_seconds": "How often nodes are searched for chunks that nothing refers to (1h).",
    "hold_seconds": "How long such chunks are held before deletion, while there is room (7d).",
    "compact_seconds": "How often small and mostly dead segments are rewritten (10s).",
    "lease_seconds": "How long a silent coordinator keeps its leases (15s).",
    "stall_seconds": "How long a client may stall in the middle of a body (60s).",
    "upload_expiry_seconds": "How long an abandoned multipart upload is kept (7d).",
    "lifecycle_day_seconds": "A day in lifecycle rules set from now on; for trying them (1d).",
}
_METAVARS = {"seconds": "TIME", "bytes": "SIZE", "rate": "RATE"}


def connect(dir: Path | None) -> "Client":
    from rackstore.cli.waiting import reach

    return reach(dir)


def with_tuning(command: Command) -> Command:
    """Give a command an option per field of `Tuning`, which it takes as `**keywords`."""
    signature = inspect.signature(command)
    parameters = [p for p in signature.parameters.values() if p.kind is not p.VAR_KEYWORD]
    for field, name in tuning.OPTIONS.items():
        option = Option(
            tuning.flag_of(field),
            metavar=_METAVARS.get(field.rpartition("_")[2], "N"),
            help=_TUNING_HELP.get(field),
            rich_help_panel="Tuning",
        )
        kind = Annotated[str | None, option]
        command.__annotations__[name] = kind
        parameters.append(
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind)
        )
    command.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    return command


def code_spec(spec: str) -> str:
    """The spec with each `key=@FILE` replaced by that file's design, in its inline form."""

    def inline(match: re.Match[str]) -> str:
        from rackcodes.designs.design import inline_design, parse_design
        from rackcodes.errors import CodeError
        from services.config.text_file import read_text

        path = Path(match[1].strip()).expanduser()
        try:
            return "=" + inline_design(parse_design(read_text(path)))
        except CodeError as error:
            raise SetupError(f"{path}: {error}") from None

    return re.sub(r"= *@([^,]*)", inline, spec)


def require_urls(topology: Topology, source: object, advice: str = "") -> None:
    """Nodes that run elsewhere must say where. `source` is what the user gave for them."""
    for node in topology.nodes:
        if not node.url:
            cause = f"{source}: node {node.id} has no url"
            raise SetupError(f"{cause}; {advice}" if advice else cause)


def tls_of(cert: Path | None, key: Path | None, ca: Path | None) -> Tls:
    if bool(cert) != bool(key):
        raise SetupError("--tls-cert and --tls-key go together")
    for path in (cert, key, ca):
        if path and not path.is_file():
            raise SetupError(f"there is no file {path}")
    return Tls(cert, key, ca)
