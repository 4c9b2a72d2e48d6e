"""`node`, `coordinator` and `secrets`: a store whose parts run on hosts of their own."""

from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from rackstore.cli.deploy.config import Config
from rackstore.cli.options import (
    AllowUnsafe,
    CodeOption,
    Database,
    Dir,
    Domain,
    Json,
    NoHeal,
    TlsCert,
    TlsKey,
    code_spec,
    connect,
    require_urls,
    tls_of,
    with_tuning,
)
from rackstore.terminal.output import report
from rackstore.tuning import tuned
from rackstore.units import parse_size
from services.config.settings import (
    DEFAULT_CODE,
    LOOPBACK,
    CoordinatorSettings,
    NodeSettings,
    Secrets,
    Tuning,
)
from services.config.topology import Topology
from services.errors import SetupError

FROM_ENVIRONMENT = {"auto_envvar_prefix": "RACKSTORE"}
"""With these settings, each option of a command is also read from RACKSTORE_OPTION."""

DataDir = Annotated[Path, Option("--dir", metavar="DIR", help="Where it keeps its data.")]
Host = Annotated[str, Option(help="The address to listen on; 0.0.0.0 for all.")]
PortNumber = Annotated[int, Option(min=1, max=65535, metavar="N", help="The port to listen on.")]
SecretsFile = Annotated[
    Path | None,
    Option(
        metavar="FILE", help="From `rackstore secrets`; or else set RACKSTORE_STORE_ID and so on."
    ),
]
TlsCa = Annotated[Path | None, Option(metavar="FILE", help="The authority to trust in nodes.")]
AllowFaults = Annotated[
    bool, Option("--allow-faults", help="Let `rackstore fail` break it. Not for production.")
]


def node(
    id: Annotated[str, Option("--id", metavar="ID", help="Its id in the topology.")],
    dir: DataDir,
    host: Host = "127.0.0.1",
    port: PortNumber = 9100,
    secrets: SecretsFile = None,
    reserve: Annotated[
        str, Option(metavar="SIZE", help="Free space that is kept for the catalog's chunks.")
    ] = "256MiB",
    tls_cert: TlsCert = None,
    tls_key: TlsKey = None,
    tls_ca: TlsCa = None,
    allow_faults: AllowFaults = False,
    keeper_port: Annotated[
        int | None,
        Option(min=1, max=65535, metavar="N", help="Run under a keeper that can kill or wipe it."),
    ] = None,
    config: Config = None,
) -> None:
    """Run one storage node."""
    from rackstore.secrets_file import FOR_NODES, read_secrets
    from services.config.topology_file import checked_id
    from services.http.descriptors import raise_file_limit
    from services.http.server import listen
    from storagenode.main import run_node

    known = read_secrets(secrets, FOR_NODES)
    settings = NodeSettings(
        id=checked_id(id.strip().lower()),
        store_id=known.store_id,
        node_secret=known.node_secret,
        dir=dir.absolute(),
        host=host,
        port=port,
        tls=tls_of(tls_cert, tls_key, tls_ca),
        allow_faults=allow_faults,
        reserve_bytes=parse_size(reserve),
    )
    raise_file_limit()
    if keeper_port is None:
        run_node(settings, listen(host, port))
    elif allow_faults:
        _keep(settings, keeper_port)
    else:
        raise SetupError("--keeper-port lets the node be killed and wiped; add --allow-faults")


@with_tuning
def coordinator(
    dir: DataDir,
    topology: Annotated[
        Path | None,
        Option(metavar="FILE", help="With a url for every node. By default, the catalog's."),
    ] = None,
    host: Host = "127.0.0.1",
    port: PortNumber = 9000,
    secrets: SecretsFile = None,
    code: CodeOption = None,
    database: Database = None,
    allow_unsafe: AllowUnsafe = False,
    no_heal: NoHeal = False,
    trust_catalog: Annotated[
        bool,
        Option(
            "--trust-catalog",
            help="Take changes although too few nodes are left to vouch for the catalog.",
        ),
    ] = False,
    region: Annotated[str, Option(help="The S3 region that it names.")] = "us-east-1",
    domain: Domain = "localhost",
    trusted_proxies: Annotated[
        str,
        Option(
            metavar="LIST", help="Addresses or networks whose X-Forwarded headers count, or none."
        ),
    ] = ",".join(LOOPBACK),
    tls_cert: TlsCert = None,
    tls_key: TlsKey = None,
    tls_ca: TlsCa = None,
    allow_faults: AllowFaults = False,
    config: Config = None,
    rack: Annotated[
        str, Option(metavar="ID", help="The rack or cluster that it runs in, to read from nearby.")
    ] = "",
    **tuning: str | None,
) -> None:
    """Run a coordinator for nodes that run elsewhere."""
    from coordinator.main import run_coordinator
    from rackcodes import build_code, lay_out
    from rackstore.secrets_file import read_secrets
    from services.config.topology_file import read_topology
    from services.http.descriptors import raise_file_limit
    from services.http.server import listen

    nodes = read_topology(topology) if topology else Topology(())
    require_urls(nodes, topology)
    default = build_code(DEFAULT_CODE if code is None else code_spec(code))
    if topology:
        lay_out(default, nodes.shape)
    settings = CoordinatorSettings(
        dir=dir.absolute(),
        host=host,
        port=port,
        tls=tls_of(tls_cert, tls_key, tls_ca),
        allow_faults=allow_faults,
        secrets=read_secrets(secrets),
        topology=nodes,
        database_url=database or "",
        waits_for_catalog=bool(database),
        rack=rack.strip().lower(),
        default_code=default.name,
        allow_unsafe=allow_unsafe,
        heal=not no_heal,
        trust_catalog=trust_catalog,
        region=region,
        domain=domain.strip().lower(),
        trusted_proxies=tuple(
            name for name in trusted_proxies.lower().replace(",", " ").split() if name != "none"
        ),
        tuning=tuned(Tuning(), tuning),
    )
    raise_file_limit()
    run_coordinator(settings, listen(host, port))


def secrets(
    file: Annotated[Path, Argument(metavar="FILE", help="For coordinators. It must not exist.")],
    for_nodes: Annotated[
        Path | None, Option(metavar="FILE", help="Also write the part that nodes need.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Write the secrets of a new store, readable by their owner alone."""
    from rackstore.secrets_file import FOR_NODES, write_secrets

    made = Secrets.generate()
    write_secrets(file, made)
    if for_nodes:
        try:
            write_secrets(for_nodes, made, FOR_NODES)
        except SetupError:
            file.unlink()
            raise
    files = [str(path) for path in (file, for_nodes) if path]
    line = f"Wrote {' and '.join(files)}. Keep a copy: the store cannot be opened without it."
    report(as_json, {"store_id": made.store_id, "files": files}, line)


def metrics_token(
    secrets: Annotated[
        Path | None,
        Option(metavar="FILE", help="Work it out from these secrets, and ask no coordinator."),
    ] = None,
    dir: Dir = None,
    as_json: Json = False,
) -> None:
    """Print the token that can scrape metrics, and do nothing else."""
    from rackstore.secrets_file import FOR_NODES, read_secrets
    from services.config import settings

    if secrets:
        token = settings.metrics_token(read_secrets(secrets, FOR_NODES).node_secret)
    else:
        token = connect(dir).metrics_token()["token"]
    report(as_json, {"token": token}, token)


def _keep(settings: NodeSettings, keeper_port: int) -> None:
    """If the node ends by itself, so does its keeper, and whatever started that decides."""
    from rackstore.local.control import Control
    from rackstore.local.keeper import Keeper, Port, Service
    from services.http.server import listen
    from storagenode.main import run_node

    def give_up(service: Service) -> None:
        raise SetupError(f"node {service.name} stopped: {service.failure}")

    port = Port(settings.host, settings.port)
    with Keeper(on_failure=give_up) as keeper:
        Control(keeper, listen(settings.host, keeper_port), settings.node_secret, settings.tls)
        keeper.add(Service(settings.id, partial(run_node, settings), port, settings.dir))
        while not keeper.stopping:
            keeper.step()
