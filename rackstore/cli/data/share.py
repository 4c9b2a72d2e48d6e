"""`share`: a presigned link to one object."""

import math
from typing import Annotated

from typer import Argument, Option

from rackstore.cli.advice import about_object
from rackstore.cli.location import Location
from rackstore.cli.options import Dir, Json, connect
from rackstore.errors import RackstoreError
from rackstore.terminal.output import report
from rackstore.units import parse_duration

MAX_SECONDS = 7 * 86400


def share(
    target: Annotated[str, Argument(metavar="BUCKET/KEY")],
    expires: Annotated[
        str, Option(metavar="TIME", help="How long the link lasts, up to 7d.")
    ] = "1d",
    download: Annotated[
        bool, Option("--download", help="Have a browser save the object, and not show it.")
    ] = False,
    dir: Dir = None,
    as_json: Json = False,
) -> None:
    """Print a link with which anyone can read an object, until it expires."""
    location, seconds = Location.of_object(target), math.ceil(parse_duration(expires))
    if not 1 <= seconds <= MAX_SECONDS:
        raise RackstoreError(f"a link lasts from 1s to 7d, not {expires.strip()[:40]}")
    client = connect(dir)
    with about_object(client, location):
        url = client.share(*location, seconds, download)
    report(as_json, {"url": url, "seconds": seconds}, url)
