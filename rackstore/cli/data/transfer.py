"""`put` and `get`."""

import os
import stat
import sys
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import IO, TYPE_CHECKING, Annotated

from typer import Argument, Option

from rackstore.cli.data.batch import Batch
from rackstore.cli.files import files_under, make_inside, writing, writing_inside
from rackstore.cli.location import Location
from rackstore.cli.options import Dir, Json, Recursive, Version, connect
from rackstore.errors import RackstoreError
from rackstore.terminal.output import report, table, warn
from rackstore.terminal.progress import Bar
from rackstore.units import counted, format_size

if TYPE_CHECKING:
    from rackstore.client import Client, ObjectInfo
    from rackstore.client.objects import Download

Served = dict[str, int] | None
"""The bytes that each node sent for one read, if that is known."""


def put(
    file: Annotated[str, Argument(metavar="FILE", help="A file, - or, with -r, a folder.")],
    target: Annotated[
        str, Argument(metavar="BUCKET/KEY", help="After a final /, the file's name is added.")
    ],
    recursive: Recursive = False,
    dir: Dir = None,
    as_json: Json = False,
) -> None:
    """Store a file, standard input or a tree."""
    location, path = Location.parse(target), Path(file)
    if recursive:
        if file == "-" or not stat.S_ISDIR(path.stat().st_mode):
            raise RackstoreError(f"{file} is not a folder; leave out -r")
        _put_tree(connect(dir), path, location, as_json)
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
        with Bar(location.key, size) as bar:
            etag, size = _upload(client, source, size, location, bar.advance)
    document = {**location._asdict(), "size": size, "etag": etag}
    report(as_json, document, f"Stored {location} ({format_size(size)}).")


def get(
    source: Annotated[str, Argument(metavar="BUCKET/KEY", help="With -r, a prefix or a bucket.")],
    file: Annotated[str, Argument(metavar="FILE", help="A file, a folder, or -.")],
    recursive: Recursive = False,
    near: Annotated[
        str | None, Option(metavar="RACK|CLUSTER", help="Read from the nodes nearest to this.")
    ] = None,
    read_from: Annotated[
        list[str] | None,
        Option("--from", metavar="TARGET,…", help="Read only from these nodes, racks or clusters."),
    ] = None,
    version: Version = None,
    dir: Dir = None,
    as_json: Json = False,
) -> None:
    """Fetch an object or a tree. A file appears only once it is whole."""
    near = near and near.strip().lower()
    if file == "-" and (recursive or as_json):
        raise RackstoreError("- gives standard output to one object; leave out -r and --json")
    if recursive and version is not None:
        raise RackstoreError("--version names a version of one object; leave out -r")
    if recursive:
        _get_tree(connect(dir), Location.parse(source), Path(file), near, read_from, as_json)
        return
    location, client = Location.of_object(source), connect(dir)
    with client.download(*location, near=near, read_from=read_from, version=version) as download:
        if file != "-" and (file.endswith("/") or Path(file).is_dir()):
            name = location.key.rpartition("/")[2]
            output, file = writing_inside(Path(file), name), os.path.join(file, name)
        else:
            output = writing(file)
        with output as opened, Bar(location.key, download.size) as bar:
            for piece in download:
                opened.write(piece)
                bar.advance(len(piece))
    if file not in ("-", "/dev/stdout"):
        document = {**location._asdict(), "size": download.size, "file": file}
        line = f"Wrote {file} ({format_size(download.size)})."
        _report(as_json, document, line, [_served(client, download)] if read_from else None)


def _put_tree(client: "Client", folder: Path, location: Location, as_json: bool) -> None:
    prefix = f"{location.bucket}/{location.folder}"
    files = {p: Location.parse(f"{prefix}{p.relative_to(folder)}") for p in files_under(folder)}
    _check_bucket(client, location.bucket)
    batch, sizes = Batch(), []

    def advance(size_bytes: int) -> None:
        batch.check()
        bar.advance(size_bytes)

    def store(path: Path) -> None:
        try:
            with path.open("rb") as source:
                sizes.append(_upload(client, source, _size_of(source), files[path], advance)[1])
        except RackstoreError as error:
            raise RackstoreError(f"{path}: {error}") from None

    with Bar(prefix, sum(path.stat().st_size for path in files)) as bar:
        batch.run(store, files)
    _report_tree(as_json, "Stored", sizes, None)


def _get_tree(
    client: "Client",
    location: Location,
    root: Path,
    near: str | None,
    read_from: list[str] | None,
    as_json: bool,
) -> None:
    """A key that cannot be a file here is named and passed over; the store's failures end it."""
    entries = list(client.list(location.bucket, location.folder))
    if location.key and not entries:
        raise RackstoreError(f"there is nothing under {location.bucket}/{location.folder}")
    root.mkdir(parents=True, exist_ok=True)
    batch, sizes, passed_over = Batch(), list[int](), list[str]()
    served: list[Served] = []
    read = partial(client.download, location.bucket, near=near, read_from=read_from)

    def fetch(entry: "ObjectInfo") -> None:
        name, opened = entry.key.removeprefix(location.folder), False
        try:
            if entry.key.endswith("/") and entry.size == 0:  # how other tools mark a folder
                if name:
                    make_inside(root, name.removesuffix("/"))
                return
            with writing_inside(root, name) as file:
                opened = True
                with read(entry.key) as download:
                    for piece in download:
                        batch.check()
                        file.write(piece)
                        bar.advance(len(piece))
            sizes.append(download.size)
            if read_from:
                served.append(_served(client, download))
        except (RackstoreError, OSError) as error:
            cause = error.strerror if isinstance(error, OSError) else error
            if opened:
                raise RackstoreError(f"{entry.key}: {cause}") from None
            passed_over.append(entry.key)
            warn(f"left out {entry.key}: {cause}")

    with Bar(str(location), sum(entry.size for entry in entries)) as bar:
        batch.run(fetch, entries)
    _report_tree(as_json, "Fetched", sizes, served if read_from else None)
    if passed_over:
        raise RackstoreError(f"{counted(len(passed_over), 'object')} cannot be written in {root}")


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


def _served(client: "Client", download: "Download") -> Served:
    try:
        return client.read_bytes(download)
    except RackstoreError as error:
        warn(f"the bytes from each node are not known: {error}")
        return None


def _report_tree(as_json: bool, verb: str, sizes: list[int], served: list[Served] | None) -> None:
    line = f"{verb} {counted(len(sizes), 'object')} ({format_size(sum(sizes))})."
    _report(as_json, {"objects": len(sizes), "size": sum(sizes)}, line, served)


def _report(
    as_json: bool, document: Mapping[str, object], line: str, served: list[Served] | None
) -> None:
    """`served` has an entry for each read, if they were confined to some nodes."""
    if served is None:
        report(as_json, document, line)
    elif None in served:
        report(as_json, {**document, "read_bytes": None}, line)
    else:
        sums = Counter[str]()
        for each in served:
            sums.update(each)
        total = dict(sorted(sums.items()))
        rows = [(f"  from {node}", format_size(size)) for node, size in total.items()]
        lines = table(rows, right=(1,)) if rows else []
        report(as_json, {**document, "read_bytes": total}, line, *lines)
