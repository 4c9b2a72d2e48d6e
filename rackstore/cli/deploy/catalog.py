"""`recover` and `migrate`: work on the catalog of a store that is stopped."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from rackstore.cli.deploy.config import Config
from rackstore.cli.deploy.services import SecretsFile, TlsCa
from rackstore.cli.options import Json, require_urls, tls_of
from rackstore.terminal.output import report
from services.config.settings import CoordinatorSettings
from services.errors import SetupError

if TYPE_CHECKING:
    from coordinator.backup.recover import Recovered
    from rackstore.local.folder import StoreFolder

EitherDir = Annotated[
    Path | None,
    Option("--dir", metavar="DIR", help="The folder of a local store, or of a coordinator."),
]


def recover(
    dir: EitherDir = None,
    accept_loss: Annotated[
        bool, Option("--accept-loss", help="Go on even if the latest backups cannot be read.")
    ] = False,
    database: Annotated[
        str | None, Option(metavar="URL", help="An empty PostgreSQL database to rebuild it in.")
    ] = None,
    topology: Annotated[
        Path | None,
        Option(metavar="FILE", help="For nodes that run elsewhere: with a url for each."),
    ] = None,
    secrets: SecretsFile = None,
    tls_ca: TlsCa = None,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """Rebuild a lost catalog from the nodes. Stop the coordinators, or the local store, first."""
    from rackstore.discovery import local_dir
    from rackstore.local.folder import StoreFolder
    from rackstore.secrets_file import FOR_NODES, read_secrets
    from services.config.topology_file import read_topology

    if topology is None:
        done = _recover_local(StoreFolder(local_dir(dir)), database, accept_loss)
    elif dir is None:
        raise SetupError("with --topology, give the coordinator's folder as --dir")
    else:
        nodes = read_topology(topology)
        require_urls(nodes, topology)
        settings = CoordinatorSettings(
            dir=dir.absolute(),
            port=0,
            tls=tls_of(None, None, tls_ca),
            secrets=read_secrets(secrets, FOR_NODES),
            topology=nodes,
            database_url=database or "",
        )
        done = _run(settings, accept_loss)
    report(as_json, asdict(done), *_describe(done))


def migrate(
    database: Annotated[str, Option(metavar="URL", help="An empty PostgreSQL database.")],
    dir: EitherDir = None,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """Move the catalog from SQLite to PostgreSQL. Stop the coordinator, or the store, first."""
    from coordinator.catalog.engine import MOVED_FILE, SQLITE_FILE
    from coordinator.catalog.migrate import migrate as move
    from rackstore.discovery import local_dir
    from rackstore.local.folder import StoreFolder

    if not database.strip():
        raise SetupError("--database is empty; give a URL of the form postgresql://USER@HOST/NAME")
    folder = StoreFolder(local_dir(dir))
    if any((folder.path / name).exists() for name in (SQLITE_FILE, MOVED_FILE)):
        done = move(folder.path, database)
        next_step = "Start the coordinators with --database."
    elif folder.exists():
        with folder.locked():
            if (choices := folder.choices()).database:
                raise SetupError(f"the store in {folder.path} keeps its catalog in PostgreSQL")
            moved = replace(choices, database=database)
            done = move(folder.coordinator, database, lambda: folder.save_choices(moved))
        next_step = "`rackstore up` uses it from now on."
    else:
        raise SetupError(f"there is neither a local store nor an SQLite catalog in {folder.path}")
    lines = f"Moved and compared {done.rows} rows: the catalog is now {done.database}.", next_step
    report(as_json, asdict(done), *lines, f"The old file is in {done.old_catalog}.")


def _recover_local(folder: "StoreFolder", database: str | None, accept_loss: bool) -> "Recovered":
    from rackstore.local.recovery_nodes import nodes_alone

    if not folder.exists():
        raise SetupError(
            f"there is no local store in {folder.path}; "
            "for nodes that run elsewhere, give --topology and --secrets"
        )
    with folder.locked() as lock, nodes_alone(folder, lock) as topology:
        recorded = folder.choices()
        choices = recorded if database is None else replace(recorded, database=database)
        settings = CoordinatorSettings(
            dir=folder.coordinator,
            port=0,
            secrets=folder.secrets(),
            topology=topology,
            database_url=choices.database,
        )
        done = _run(settings, accept_loss)
        if choices != recorded:
            folder.save_choices(choices)
    return done


def _run(settings: CoordinatorSettings, accept_loss: bool) -> "Recovered":
    import asyncio

    from coordinator.backup import recover

    return asyncio.run(recover.recover(settings, accept_loss))


def _describe(done: "Recovered") -> list[str]:
    lines = [
        f"Recovered the catalog up to commit {done.commit} in {done.seconds:.1f} s: "
        f"{done.buckets} buckets, {done.objects} objects."
    ]
    if done.missing_commits:
        lines.append(f"At least {done.missing_commits} later commits are lost.")
    if done.down_nodes:
        lines.append(f"Down, and not searched: {', '.join(done.down_nodes)}.")
    if done.corrupt_chunks:
        lines.append(f"Passed over {done.corrupt_chunks} corrupt chunks of the catalog.")
    if done.unaccounted_chunks:
        lines.append(
            f"{done.unaccounted_chunks} chunks belong to nothing that it knows of, and are kept; "
            f"see {done.unaccounted_file}."
        )
    if done.old_catalog:
        lines.append(f"The catalog that was there is in {done.old_catalog}.")
    return lines
