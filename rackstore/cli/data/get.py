"""`get`."""

import os
from collections import Counter
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from rackstore.cli.advice import about_object, nothing_under
from rackstore.cli.data.batch import Batch
from rackstore.cli.files import make_inside, writing, writing_inside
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


def get(
    source: Annotated[str, Argument(metavar="BUCKET/KEY", help="With -r, a prefix or a bucket.")],
    file: Annotated[
        str | None,
        Argument(
            metavar="FILE", help="A file, a folder, or -. By default here, replacing nothing."
        ),
    ] = None,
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
    may_replace, file = file is not None, "." if file is None else file
    if file == "-" and (recursive or as_json):
        raise RackstoreError("- gives standard output to one object; leave out -r and --json")
    if recursive and version is not None:
        raise RackstoreError("--version names a version of one object; leave out -r")
    if recursive:
        _get_tree(
            connect(dir), Location.parse(source), Path(file), may_replace, near, read_from, as_json
        )
        return
    location = Location.of_object(source, "add -r to fetch all that is in the bucket")
    client = connect(dir)
    with (
        about_object(client, location, "add -r to fetch all that is under it"),
        client.download(*location, near=near, read_from=read_from, version=version) as download,
    ):
        if file != "-" and (file.endswith("/") or Path(file).is_dir()):
            name = location.key.rpartition("/")[2]
            if not may_replace:
                _require_absent([name])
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


def _get_tree(
    client: "Client",
    location: Location,
    root: Path,
    may_replace: bool,
    near: str | None,
    read_from: list[str] | None,
    as_json: bool,
) -> None:
    """A key that cannot be a file here is named and passed over; the store's failures end it."""
    entries = list(client.list(location.bucket, location.folder))
    if location.key and not entries:
        raise nothing_under(client, location)
    if not may_replace:
        _require_absent(entry.key.removeprefix(location.folder) for entry in entries)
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
    line = f"Fetched {counted(len(sizes), 'object')} ({format_size(sum(sizes))})."
    document = {"objects": len(sizes), "size": sum(sizes)}
    _report(as_json, document, line, served if read_from else None)
    if passed_over:
        raise RackstoreError(f"{counted(len(passed_over), 'object')} cannot be written in {root}")


def _require_absent(names: Iterable[str]) -> None:
    """In the current folder, which the user has not named."""
    for name in names:
        if os.path.lexists(path := f"./{name}") and not os.path.isdir(path):
            raise RackstoreError(f"{name} is here already; to replace it, name the folder as .")


def _served(client: "Client", download: "Download") -> Served:
    try:
        return client.read_bytes(download)
    except RackstoreError as error:
        warn(f"the bytes from each node are not known: {error}")
        return None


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
