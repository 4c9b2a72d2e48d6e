"""`put`."""

import os
import shlex
import stat
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, TYPE_CHECKING, Annotated

from typer import Argument, TyperException

from rackstore.cli.data.batch import Batch
from rackstore.cli.files import files_under
from rackstore.cli.location import Location
from rackstore.cli.options import Dir, Json, Recursive, connect
from rackstore.errors import RackstoreError
from rackstore.terminal.output import report, warn
from rackstore.terminal.progress import Bar
from rackstore.units import counted, format_size

if TYPE_CHECKING:
    from rackstore.client import Client


def put(
    files: Annotated[
        list[str] | None, Argument(metavar="FILE", help="Files, - or, with -r, folders.")
    ] = None,
    *,
    target: Annotated[
        str, Argument(metavar="BUCKET/KEY", help="After a final /, each file's name is added.")
    ],
    recursive: Recursive = False,
    dir: Dir = None,
    as_json: Json = False,
) -> None:
    """Store files, standard input or trees."""
    if not files:
        example = f"rackstore put {shlex.quote(target[:80])} BUCKET/"
        raise TyperException(f"Missing argument: say where to store it, as in `{example}`")
    location, file, path = Location.parse(target), files[0], Path(files[0])
    if len(files) > 1:
        _put_all(_several(files, location, recursive), location, dir, as_json)
        return
    if recursive:
        if file == "-" or not stat.S_ISDIR(path.stat().st_mode):
            raise RackstoreError(f"{file} is not a folder; leave out -r")
        _put_all(dict(_tree(path, f"{location.bucket}/{location.folder}")), location, dir, as_json)
        return
    if file != "-" and path.is_dir():
        raise RackstoreError(f"{file} is a folder; add -r to store all that is in it")
    if location.key == location.folder:
        if file == "-":
            raise RackstoreError("standard input has no name; write BUCKET/KEY")
        location = Location.parse(f"{location}{path.name}")
    client = connect(dir)
    with sys.stdin.buffer if file == "-" else path.open("rb") as source:
        size = None if file == "-" else _size_of(source)
        _check_bucket(client, location.bucket)
        if _are_neighbours(file, target):
            warn(f"{target} is also a file here: if a glob made it the target, add BUCKET/ last")
        with Bar(location.key, size) as bar:
            etag, size = _upload(client, source, size, location, bar.advance)
    document = {**location._asdict(), "size": size, "etag": etag}
    report(as_json, document, f"Stored {location} ({format_size(size)}).")


def _are_neighbours(file: str, target: str) -> bool:
    """As after `put photos/*`, where the second file reads as an object of the bucket `photos`."""
    in_one_folder = os.path.dirname(file) == os.path.dirname(target)
    return in_one_folder and file != target and os.path.isfile(target)


def _tree(folder: Path, prefix: str) -> Iterator[tuple[Location, Path]]:
    for path in files_under(folder):
        yield Location.parse(f"{prefix}{path.relative_to(folder)}"), path


def _several(files: list[str], location: Location, recursive: bool) -> dict[Location, Path]:
    """Each file and folder keeps its name. All are checked before any is stored."""
    if location.key != location.folder:
        folder = f"{location.bucket}/{location.folder}"
        raise RackstoreError(f"several files need a bucket or a prefix last; write {folder}")
    if "-" in files:
        raise RackstoreError("standard input has no name; store it by itself, as BUCKET/KEY")
    sources: dict[Location, Path] = {}
    for path in map(Path, files):
        name = f"{location}{Path(os.path.abspath(path)).name}"
        is_folder = stat.S_ISDIR(path.stat().st_mode)
        if is_folder and not recursive:
            raise RackstoreError(f"{path} is a folder; add -r to store all that is in it")
        for place, source in (
            _tree(path, f"{name}/") if is_folder else [(Location.parse(name), path)]
        ):
            if not sources.setdefault(place, source).samefile(source):
                raise RackstoreError(f"{sources[place]} and {source} would both be {place}")
    return sources


def _put_all(
    sources: dict[Location, Path], location: Location, dir: Path | None, as_json: bool
) -> None:
    client = connect(dir)
    _check_bucket(client, location.bucket)
    batch, sizes = Batch(), []

    def advance(size_bytes: int) -> None:
        batch.check()
        bar.advance(size_bytes)

    def store(place: Location) -> None:
        try:
            with sources[place].open("rb") as source:
                sizes.append(_upload(client, source, _size_of(source), place, advance)[1])
        except RackstoreError as error:
            raise RackstoreError(f"{sources[place]}: {error}", error.status, error.code) from None

    with Bar(str(location), sum(path.stat().st_size for path in sources.values())) as bar:
        batch.run(store, sources)
    line = f"Stored {counted(len(sizes), 'object')} ({format_size(sum(sizes))})."
    report(as_json, {"objects": len(sizes), "size": sum(sizes)}, line)


def _upload(
    client: "Client",
    source: IO[bytes],
    size: int | None,
    location: Location,
    advance: Callable[[int], None],
) -> tuple[str, int]:
    """Returns the ETag and the size."""
    import mimetypes

    from rackstore.client import PIECE_BYTES

    sent = 0

    def pieces() -> Iterator[bytes]:
        nonlocal sent
        while piece := source.read(PIECE_BYTES):
            yield piece
            sent += len(piece)
            advance(len(piece))

    kind, compression = mimetypes.guess_type("/" + location.key)
    headers = {"content-type": kind if kind and not compression else "application/octet-stream"}
    return client.put(*location, pieces(), size=size, headers=headers), sent


def _size_of(source: IO[bytes]) -> int | None:
    """None for a pipe or a device, and for the kernel's files, which claim to be empty."""
    status = os.fstat(source.fileno())
    return status.st_size or None if stat.S_ISREG(status.st_mode) else None


def _check_bucket(client: "Client", bucket: str) -> None:
    """So that a refusal does not wait until a whole body has been sent."""
    from rackstore.client.admin import path_part

    client.request("GET", f"/{path_part(bucket)}", params={"location": ""})
