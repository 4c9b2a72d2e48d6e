"""`mb`, `rb`, `ls` and `stat`."""

import json
from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from rackstore.cli.advice import about_object
from rackstore.cli.location import Location, bucket_named
from rackstore.cli.options import (
    AllowUnsafe,
    Bucket,
    CodeOption,
    Dir,
    Json,
    Recursive,
    Version,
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
    name, client = bucket_named(bucket), connect(dir)
    try:
        client.remove_bucket(name)
    except RackstoreError as error:
        if error.code == "BucketNotEmpty":
            flags = "-r --all-versions" if client.versioning(name) else "-r"
            advice = f"`rackstore rm {flags} {name}` deletes all that it holds for good"
            raise RackstoreError(f"{error}; {advice}") from None
        raise
    report(as_json, {"name": name}, f"Removed {name}.")


def ls(
    prefix: Annotated[str | None, Argument(metavar="BUCKET[/PREFIX]")] = None,
    recursive: Recursive = False,
    versions: Annotated[
        bool, Option("--versions", help="Every version and delete marker, newest first.")
    ] = False,
    dir: Dir = None,
    as_json: Json = False,
) -> None:
    """List buckets, or the keys under a prefix up to their next slash."""
    client = connect(dir)
    if prefix is None and versions:
        raise RackstoreError("--versions lists those in a bucket; name one")
    if prefix is None:
        _list_buckets(client, as_json)
        return
    entries = (client.versions if versions else client.list)(
        *Location.parse(prefix), "" if recursive else "/"
    )
    if as_json:
        _print_as_they_come(map(_listed_version if versions else _listed, entries))
        return
    for entry in entries:
        when = f"{entry.modified.astimezone():%Y-%m-%d %H:%M:%S}" if entry.modified else ""
        size = "" if entry.is_prefix else "deleted" if entry.is_marker else entry.size
        rank = "latest" if entry.version and not entry.is_noncurrent else ""
        version = f"{entry.version:16}  {rank:6}  " if versions else ""
        say(f"{when:19}  {size:>13}  {version}{entry.key}")


def stat(target: Object, version: Version = None, dir: Dir = None, as_json: Json = False) -> None:
    """Show an object's size, ETag, metadata, code, version and lock."""
    location, client = Location.of_object(target), connect(dir)
    with about_object(client, location):
        info = client.stat(*location, version=version)
    code = client.placement(*location, version)["code"]
    until = info.retain_until and info.retain_until.isoformat()
    details = {
        "content_type": info.content_type,
        "metadata": info.metadata,
        "code": code,
        "version": info.version or None,
        "retention": {"mode": info.lock_mode, "until": until} if until else None,
        "legal_hold": info.legal_hold,
    }
    if_any = [
        ("Version", info.version),
        ("Retained", until and f"in {info.lock_mode.lower()} mode until {info.retain_until}"),
        ("Legal hold", info.legal_hold and "on"),
    ]
    rows = [
        ("Object", location),
        ("Size", f"{info.size} bytes ({format_size(info.size)})"),
        ("Modified", info.modified),
        ("ETag", info.etag),
        ("Type", info.content_type),
        ("Code", code),
        *(row for row in if_any if row[1]),
        *((f"Metadata {name}", value) for name, value in info.metadata.items()),
    ]
    report(as_json, {"bucket": location.bucket, **_listed(info), **details}, *table(rows))


def _list_buckets(client: "Client", as_json: bool) -> None:
    buckets = client.buckets()
    head = ("bucket", "objects", "size", "overhead", "racks survived", "nodes survived", "code")
    rows = [
        (
            b["name"],
            b["objects"],
            format_size(b["size_bytes"]),
            f"{b['overhead']:.2f}",
            b["racks_survived"],
            b["nodes_survived"],
            b["code"],
        )
        for b in buckets
    ]
    report(as_json, buckets, *(table([head, *rows], right=range(1, 6)) if rows else ()))


def _listed(entry: "ObjectInfo") -> dict[str, object]:
    if entry.modified is None:
        return {"prefix": entry.key}
    modified = entry.modified.isoformat()
    return {"key": entry.key, "size": entry.size, "etag": entry.etag, "modified": modified}


def _listed_version(entry: "ObjectInfo") -> dict[str, object]:
    if entry.is_prefix:
        return _listed(entry)
    rank = {"version": entry.version, "latest": not entry.is_noncurrent}
    return {**_listed(entry), **rank, "delete_marker": entry.is_marker}


def _print_as_they_come(items: Iterable[object]) -> None:
    """A JSON list of any length. After a failure it is left open, and so does not parse."""
    before = "["
    for item in items:
        print(before, json.dumps(item), sep="\n  ", end="")
        before = ","
    print("[]" if before == "[" else "\n]", flush=True)
