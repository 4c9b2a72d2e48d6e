"""`compose`: a store in containers."""

import os
import sys
from pathlib import Path
from typing import Annotated

from typer import Option

from rackstore.cli.options import AllowUnsafe, CodeOption, Json, UnusedDir, code_spec
from rackstore.terminal.output import report, warn
from services.config.settings import DEFAULT_CODE
from services.errors import SetupError


def compose(
    topology: Annotated[
        str | None,
        Option(
            metavar="NAME|FILE",
            help="4x4, 3x3x2 or a TOML file. By default the smallest that fits the code.",
        ),
    ] = None,
    code: CodeOption = None,
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="FILE", help="By default it is printed.")
    ] = None,
    port: Annotated[
        int, Option(min=1, max=65535, metavar="N", help="The port to publish on 127.0.0.1.")
    ] = 9000,
    source: Annotated[
        Path, Option(metavar="DIR", help="The checkout that the image is built from.")
    ] = Path(),
    image: Annotated[
        str | None, Option(metavar="NAME", help="Use this image, and build none.")
    ] = None,
    no_faults: Annotated[
        bool, Option("--no-faults", help="Leave out what `rackstore fail` needs.")
    ] = False,
    allow_unsafe: AllowUnsafe = False,
    dir: UnusedDir = None,
    as_json: Json = False,
    ha: Annotated[
        bool, Option("--ha", help="Three coordinators on a replicated PostgreSQL, behind HAProxy.")
    ] = False,
) -> None:
    """Write a Docker Compose file, with a container and a volume per node."""
    from rackcodes.layout.shape import describe_shape, lay_out, smallest_shape
    from rackcodes.registry import build_code
    from rackstore.compose import Deployment, compose_file
    from services.config.topology_file import from_shape, load_topology

    if image is not None and len(image.split()) != 1:
        raise SetupError(f"{image[:80]!r} is not the name of an image")
    default = build_code(DEFAULT_CODE if code is None else code_spec(code))
    nodes = from_shape(smallest_shape(default)) if topology is None else load_topology(topology)
    lay_out(default, nodes.shape)
    deployment = Deployment(
        topology=nodes,
        code=default.name,
        allow_unsafe=allow_unsafe,
        allow_faults=not no_faults,
        port=port,
        image=image and image.strip(),
        source=_seen_from(output.parent if output else Path(), source),
        ha=ha,
    )
    text = compose_file(deployment)
    if output:
        output.write_text(text, encoding="utf-8")
    if image is None and not (source / "deploy" / "Dockerfile").is_file():
        warn(f"{source.absolute()} has no deploy/Dockerfile to build; give --source or --image")
    if output or as_json:
        document = {
            "code": default.name,
            "nodes": [node.id for node in nodes.nodes],
            "file": output and str(output),
            "text": text,
        }
        report(as_json, document, f"Wrote {output} for {describe_shape(nodes.shape)}.")
    else:
        sys.stdout.buffer.write(text.encode())


def _seen_from(folder: Path, source: Path) -> str:
    """It begins with a dot, or Compose might take it for a URL or a home folder."""
    path = Path(os.path.relpath(source.resolve(), folder.resolve())).as_posix()
    return path if path.split("/")[0] in (".", "..") else f"./{path}"
