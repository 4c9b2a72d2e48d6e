"""`mb`, `rb`, `ls`, `stat` and `rm`."""

import json
from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated

from typer import Argument

from rackstore.cli.data.batch import Batch
from rackstore.cli.location import Location, bucket_named
from rackstore.cli.options import (
    AllowUnsafe,
    Bucket,
    CodeOption,
    Dir,
    Json,
    Recursive,
    code_spec,
    connect,
)
from rackstore.errors import RackstoreError
from rackstore.terminal.output import report, say, table
from rackstore.units import counted, format_size

if TYPE_CHECKING:
    from rackstore.client import Client, ObjectInfo

Object = Annotated[str, Argument(metavar="BUCKET/KEY")]


def mb(
    bucket: Bucket,
    code: CodeOption = None,
    allow_unsafe: AllowUnsafe = False,
    dir: Dir = None,
    as_json: Json = False,
) -> None:
    """Make a bucket, with the store's default code or another."""
    name, client = bucket_named(bucket), connect(dir)
    client.make_bucket(name, None if code is None else code_spec(code), allow_unsafe)
    made = next(row for row in client.buckets() if row["name"] == name)
    report(
        as_json,
        made,
        f"The bucket {name} uses {made['code']}: it stores {made['overhead']:.2f} bytes per byte, "
        f"and survives {counted(made['racks_survived'], 'rack')} "
        f"or {counted(made['nodes_survived'], 'node')}.",
    )


def rb(bucket: Bucket, dir: Dir = None, as_json: Json = False) -> None:
    """Remove an empty bucket."""
    name = bucket_named(bucket)
    connect(dir).remove_bucket(name)
    report(as_json, {"name": name}, f"Removed {name}.")


def ls(
    prefix: Annotated[str | None, Argument(metavar="[BUCKET[/PREFIX]]")] = None,
    recursive: Recursive = False,
    dir: Dir = None,
    as_json: Json = False,
) -> None:
    """List buckets, or the keys under a prefix up to their next slash."""
    client = connect(dir)
    if prefix is None:
        _list_buckets(client, as_json)
        return
    entries = client.list(*Location.parse(prefix), "" if recursive else "/")
    if as_json:
        _print_as_they_come(map(_listed, entries))
        return
    for entry in entries:
        when = f"{entry.modified.astimezone():%Y-%m-%d %H:%M:%S}" if entry.modified else ""
        say(f"{when:19}  {'' if entry.is_prefix else entry.size:>13}  {entry.key}")


def stat(target: Object, dir: Dir = None, as_json: Json = False) -> None:
    """Show an object's size, ETag, metadata and code."""
    location, client = Location.of_object(target), connect(dir)
    info = client.stat(*location)
    code = client.placement(*location)["code"]
    details = {"content_type": info.content_type, "metadata": info.metadata, "code": code}
    rows = [
        ("Object", location),
        ("Size", f"{info.size} bytes ({format_size(info.size)})"),
        ("Modified", info.modified),
        ("ETag", info.etag),
        ("Type", info.content_type),
        ("Code", code),
        *((f"Metadata {name}", value) for name, value in info.metadata.items()),
    ]
    report(as_json, {"bucket": location.bucket, **_listed(info), **details}, *table(rows))


def rm(
    target: Object, recursive: Recursive = False, dir: Dir = None, as_json: Json = False
) -> None:
    """Delete an object, or with -r all that is under a prefix."""
    location = Location.parse(target) if recursive else Location.of_object(target)
    client = connect(dir)
    if recursive:
        entries = client.list(location.bucket, location.folder)
        count = Batch().run(lambda entry: client.delete(location.bucket, entry.key), entries)
        if location.key and not count:
            raise RackstoreError(f"there is nothing under {location.bucket}/{location.folder}")
    else:
        client.stat(*location)
        client.delete(*location)
        count = 1
    report(as_json, {"objects": count}, f"Deleted {counted(count, 'object')}.")


def _list_buckets(client: "Client", as_json: bool) -> None:
    buckets = client.buckets()
    head = ("bucket", "overhead", "racks survived", "nodes survived", "code")
    rows = [
        (b["name"], f"{b['overhead']:.2f}", b["racks_survived"], b["nodes_survived"], b["code"])
        for b in buckets
    ]
    report(as_json, buckets, *(table([head, *rows], right=(1, 2, 3)) if rows else ()))


def _listed(entry: "ObjectInfo") -> dict[str, object]:
    if entry.modified is None:
        return {"prefix": entry.key}
    modified = entry.modified.isoformat()
    return {"key": entry.key, "size": entry.size, "etag": entry.etag, "modified": modified}


def _print_as_they_come(items: Iterable[object]) -> None:
    """A JSON list of any length. After a failure it is left open, and so does not parse."""
    before = "["
    for item in items:
        print(before, json.dumps(item), sep="\n  ", end="")
        before = ","
    print("[]" if before == "[" else "\n]", flush=True)
