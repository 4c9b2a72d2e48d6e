"""The `rackstore` command: its table of commands, and every failure as one line."""

import os
import sys
from typing import NoReturn

import typer

from rackstore.cli import up
from rackstore.cli.output import warn
from rackstore.errors import RackstoreError
from services.errors import SetupError

GROUPS = {
    "A store on this machine": [up.up],
}

app = typer.Typer(
    name="rackstore",
    help="An S3-compatible object store that survives the loss of whole racks.",
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for panel, commands in GROUPS.items():
    for command in commands:
        app.command(rich_help_panel=panel)(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print("rackstore", version("rackstore"))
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
