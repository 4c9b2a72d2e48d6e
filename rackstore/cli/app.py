"""The table of commands, and every failure as one line."""

import sys
from collections.abc import Callable
from functools import cache
from typing import Any, NoReturn

import typer

from rackstore.cli.admin import faults, health, keys, reconfigure
from rackstore.cli.advice import advised
from rackstore.cli.data import bucket, deletion, get, objects, put, share
from rackstore.cli.deploy import catalog, compose, services, up
from rackstore.cli.lab import chaos, codes, compare, demo, plan
from rackstore.errors import RackstoreError
from rackstore.terminal.output import warn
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
_add("Objects", objects.mb, objects.rb, bucket.bucket, put.put, get.get)
_add("Objects", objects.ls, objects.stat, deletion.rm, deletion.undelete, share.share)
app.add_typer(keys.app, rich_help_panel="Objects")
_add("Faults and repair", health.status, faults.fail, faults.restore)
_add("Faults and repair", health.repair, health.scrub, health.damaged, health.collect)
_add("Faults and repair", chaos.chaos)
_add("Changing a store", reconfigure.grow, reconfigure.drain, reconfigure.recode)
_add("The catalog", catalog.recover, catalog.migrate, settings=services.FROM_ENVIRONMENT)
_add("Choosing a code", codes.codes, plan.plan, compare.compare, compare.report)
_add("Many machines", services.node, services.coordinator, settings=services.FROM_ENVIRONMENT)
_add("Many machines", compose.compose)
_add("Many machines", services.secrets, services.metrics_token)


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


def _with_help_as_a_flag(arguments: list[str]) -> list[str]:
    """`help COMMAND` is `COMMAND --help`."""
    return [*arguments[1:], "--help"] if arguments[:1] in ([], ["help"]) else arguments


@cache
def parser() -> Any:
    return typer.main.get_command(app)


def dispatch(arguments: list[str]) -> NoReturn:
    try:
        status = parser().main(_with_help_as_a_flag(arguments), "rackstore", standalone_mode=False)
    except typer.TyperException as error:
        _fail(getattr(error, "format_message", error.__str__)(), 2)
    except RackstoreError as error:
        _fail(advised(error))
    except SetupError as error:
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
