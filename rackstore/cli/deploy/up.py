"""`up`: a whole store on this machine."""

import gc
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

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
    tls_of,
    with_tuning,
)
from rackstore.terminal.output import report, table, warn
from rackstore.tuning import tuned
from rackstore.units import parse_rate

if TYPE_CHECKING:
    from rackstore.local.keeper import Service
    from rackstore.local.up import RunningStore


@with_tuning
def up(
    dir: Dir = None,
    port: Annotated[
        int, Option(min=0, max=65535, metavar="N", help="On 127.0.0.1; 0 picks a free one.")
    ] = 9000,
    code: CodeOption = None,
    topology: Annotated[
        str | None,
        Option(
            metavar="NAME|FILE",
            help="4x4, 3x3x2 or a TOML file. By default the smallest that fits the code.",
        ),
    ] = None,
    allow_unsafe: AllowUnsafe = False,
    no_heal: NoHeal = False,
    uplink: Annotated[
        str, Option(metavar="RATE", help="Cap each rack's uplink, as in 20MB or 100Mbit.")
    ] = "0",
    cluster_uplink: Annotated[str, Option(metavar="RATE", help="Cap each cluster's uplink.")] = "0",
    database: Database = None,
    tls_cert: TlsCert = None,
    tls_key: TlsKey = None,
    tls_ca: Annotated[
        Path | None, Option(metavar="FILE", help="The authority that clients should trust.")
    ] = None,
    domain: Domain = "localhost",
    parent: Annotated[int | None, Option(hidden=True, help="Stop when this parent ends.")] = None,
    as_json: Json = False,
    **tuning: str | None,
) -> None:
    """Run a local store in the foreground, with a process per node."""
    gc.disable()  # a collection among the imports leaves holes that every child would copy
    from rackstore.discovery import local_dir
    from rackstore.local.up import LOCAL_TUNING, LocalSettings, running_store
    from services.config.topology_file import load_topology

    settings = LocalSettings(
        dir=local_dir(dir),
        port=port,
        code=None if code is None else code_spec(code),
        topology=None if topology is None else load_topology(topology),
        database_url=database,
        allow_unsafe=allow_unsafe,
        heal=not no_heal,
        rack_rate=parse_rate(uplink),
        cluster_rate=parse_rate(cluster_uplink),
        tls=tls_of(tls_cert, tls_key, tls_ca),
        domain=domain.strip().lower(),
        tuning=tuned(LOCAL_TUNING, tuning),
        parent=parent,
    )
    with running_store(settings, _report_failure) as store:
        gc.enable()
        if not store.keeper.stopping:
            _announce(store, as_json)
            store.serve()


def _announce(store: "RunningStore", as_json: bool) -> None:
    from rackcodes.layout.shape import describe_shape

    dashboard = f"{store.endpoint}/_ui/#token={store.secrets.token}"
    document = {
        "endpoint": store.endpoint,
        "dashboard": dashboard,
        "dir": str(store.folder.path),
        "code": store.choices.code,
    }
    rows = [
        ("  Endpoint", store.endpoint),
        ("  Dashboard", dashboard),
        ("  Credentials", f". {shlex.quote(str(store.folder.env))}"),
        ("  Default code", store.choices.code),
    ]
    first = f"Rackstore is up on {describe_shape(store.topology.shape)}. Ctrl-C stops it."
    report(as_json, document, first, *table(rows))


def _report_failure(service: "Service") -> None:
    if service.restarts:
        warn(f"the {service.name} stopped, and will be started again: {service.failure}")
    elif service.pid_file is None:
        warn(f"node {service.name} stopped: {service.failure}")
