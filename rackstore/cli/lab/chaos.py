"""`chaos`: seeded faults under load, against a model."""

import secrets
import shlex
import subprocess
from functools import partial
from typing import TYPE_CHECKING, Annotated

from typer import Option

from rackstore.cli.options import CodeOption, Json, UnusedDir, code_spec
from rackstore.errors import RackstoreError
from rackstore.terminal.output import note, report, say
from services.config.settings import DEFAULT_CODE

if TYPE_CHECKING:
    from rackstore.chaos.report import Report

MAX_SECONDS = 6 * 3600
"""The history is judged in memory, and objects that are kept add up."""
RESTART_SECONDS = 120
MAX_SHOWN = 10


def chaos(
    seed: Annotated[
        int | None, Option(min=0, metavar="N", help="It decides the faults. By default a new one.")
    ] = None,
    seconds: Annotated[
        int, Option(min=1, max=MAX_SECONDS, metavar="S", help="Longer if healing falls behind.")
    ] = 60,
    code: CodeOption = None,
    topology: Annotated[
        str | None,
        Option(metavar="NAME|FILE", help="As for `up`. By default the smallest for the code."),
    ] = None,
    database: Annotated[
        str | None,
        Option(metavar="URL", help="Keep the catalog in a new schema of this PostgreSQL."),
    ] = None,
    coordinators: Annotated[int, Option(min=1, max=3, metavar="N", help="With --database.")] = 1,
    restart_database: Annotated[
        str | None, Option(metavar="COMMAND", help="A shell command to run as one more fault.")
    ] = None,
    keep: Annotated[
        bool, Option("--keep", help="Keep the store's folder even on success.")
    ] = False,
    dir: UnusedDir = None,
    as_json: Json = False,
) -> None:
    """Break a temporary store under load, and check every answer against a model."""
    from rackstore.chaos.run import Settings, plan_chaos, run_chaos
    from services.config.topology_file import load_topology

    settings = Settings(
        seed=secrets.randbelow(1_000_000) if seed is None else seed,
        seconds=seconds,
        code=DEFAULT_CODE if code is None else code_spec(code),
        topology=None if topology is None else load_topology(topology),
        database_url=database or "",
        coordinators=coordinators,
        restart_database=partial(_restart, restart_database) if restart_database else None,
        keep=keep,
    )
    scenario, tell = plan_chaos(settings), note if as_json else say
    flags = {"seed": settings.seed, "seconds": seconds, "code": code, "topology": topology}
    replay = shlex.join(f"--{name}={value}" for name, value in flags.items() if value is not None)
    same = ", with the same database flags" if database else ""
    tell(f"Seed {settings.seed}. To replay it: rackstore chaos {replay}{same}")
    result = run_chaos(scenario, tell)
    report(as_json, result.document(), *_summary(result))
    if result.findings:
        raise RackstoreError(
            f"seed {result.seed} failed: {result.findings[0].message}; "
            f"the store and its logs are in {result.folder}"
        )


def _restart(command: str) -> None:
    """Its output goes to no pipe, which the server that it starts would hold open."""
    try:
        subprocess.run(
            command,
            shell=True,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            timeout=RESTART_SECONDS,
            check=True,
        )
    except subprocess.SubprocessError as error:
        raise RackstoreError(f"--restart-database failed: {error}") from None


def _summary(result: "Report") -> list[str]:
    lines = [
        f"{each.at_seconds:5.1f} s  {each.kind} {each.key or 'store'}: {each.message}"
        for each in result.findings[:MAX_SHOWN]
    ]
    lines += [f"Logged in {line[:200]}" for line in result.log_errors[:MAX_SHOWN]]
    if result.kinds:
        made = ", ".join(f"{count} {kind}" for kind, count in sorted(result.kinds.items()))
        lines.append(f"Faults: {made}.")
    lines.append(
        f"{'Failed' if result.findings else 'Passed'}: {result.faults} faults and "
        f"{result.operations} operations in {result.seconds:.0f} s; {result.lost} lost, "
        f"{result.found('wrong')} wrong, {result.found('refused')} reads refused."
    )
    if result.folder and not result.findings:
        lines.append(f"The store and its logs are in {result.folder}.")
    return lines
