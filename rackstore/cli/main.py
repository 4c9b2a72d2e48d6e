"""The `rackstore` command: its table of commands, and every failure as one line."""

import os
import signal
import sys
from collections.abc import Callable
from typing import NoReturn

import typer

from rackstore.cli import (
    catalog,
    change,
    chaos,
    codes,
    compare,
    compose,
    demo,
    health,
    keys,
    objects,
    plan,
    services,
    transfer,
    up,
)
from rackstore.cli.output import warn
from rackstore.errors import RackstoreError
from services.errors import SetupError

app = typer.Typer(
    name="rackstore",
    help="An S3-compatible object store that survives the loss of whole racks.",
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _add(
    panel: str, *commands: Callable[..., None], settings: dict[str, str] | None = None
) -> None:
    for command in commands:
        app.command(rich_help_panel=panel, context_settings=settings)(command)


_add("A store on this machine", demo.demo, up.up)
_add("Objects", objects.mb, objects.rb, transfer.put, transfer.get)
_add("Objects", objects.ls, objects.stat, objects.rm)
app.add_typer(keys.app, rich_help_panel="Objects")
_add("Faults and repair", health.status, health.fail, health.restore)
_add("Faults and repair", health.repair, health.scrub, health.collect)
_add("Faults and repair", chaos.chaos)
_add("Changing a store", change.grow, change.drain, change.recode)
_add("The catalog", catalog.recover, catalog.migrate, settings=services.FROM_ENVIRONMENT)
_add("Choosing a code", codes.codes, plan.plan, compare.compare, compare.report)
_add("Many machines", services.node, services.coordinator, settings=services.FROM_ENVIRONMENT)
_add("Many machines", compose.compose)
_add("Many machines", services.secrets)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import distributions

        versions = (installed.version for installed in distributions(name="rackstore"))
        print("rackstore", next(versions, "(not installed)"))
        raise typer.Exit


@app.callback()
def _common(
    version: bool = typer.Option(
        False, "--version", callback=_print_version, is_eager=True, help="Print the version."
    ),
) -> None:
    pass


def run() -> NoReturn:
    # Before numpy loads: no command uses its threads, and a keeper must have none when it forks.
    os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
    # httpx loads a command line of its own if it can, which takes longer than most requests.
    sys.modules.setdefault("httpx._main", None)  # type: ignore[arg-type]
    # As after Ctrl-C, temporary files and stores are removed on the way out.
    signal.signal(signal.SIGTERM, lambda signum, frame: sys.exit(128 + signum))
    try:
        command = typer.main.get_command(app)
        status = command.main(sys.argv[1:] or ["--help"], "rackstore", standalone_mode=False)
    except typer.TyperException as error:
        _fail(getattr(error, "format_message", error.__str__)(), 2)
    except (RackstoreError, SetupError) as error:
        _fail(str(error))
    except OSError as error:
        _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    except ValueError as error:
        from rackcodes.errors import CodeError

        if not isinstance(error, CodeError):
            raise
        _fail(str(error))
    sys.exit(status)


def _fail(message: str, status: int = 1) -> NoReturn:
    warn(message)
    sys.exit(status)
