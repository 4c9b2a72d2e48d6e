"""`rm` and `undelete`."""

from collections.abc import Iterator
from itertools import groupby, takewhile
from typing import TYPE_CHECKING, Annotated

from typer import Option

from rackstore.cli.data.batch import Batch
from rackstore.cli.data.objects import Object
from rackstore.cli.location import Location
from rackstore.cli.options import Dir, Json, Recursive, Version, connect
from rackstore.errors import RackstoreError
from rackstore.terminal.output import report
from rackstore.units import counted

if TYPE_CHECKING:
    from rackstore.client import Client, ObjectInfo

History = list["ObjectInfo"]
"""One key's versions and markers, newest first."""


def rm(
    target: Object,
    recursive: Recursive = False,
    version: Version = None,
    all_versions: Annotated[
        bool, Option("--all-versions", help="Every version and delete marker, for good.")
    ] = False,
    bypass_governance: Annotated[
        bool, Option("--bypass-governance", help="Also versions retained in governance mode.")
    ] = False,
    dir: Dir = None,
    as_json: Json = False,
) -> None:
    """Delete an object, or with -r all that is under a prefix."""
    location = Location.parse(target) if recursive else Location.of_object(target)
    if version is not None and (recursive or all_versions):
        raise RackstoreError("--version names one version; leave out -r and --all-versions")
    client = connect(dir)
    if all_versions or version is not None:
        histories = _histories(client, location, recursive)
        if version is not None:
            histories = ([e for e in each if e.version == version] for each in histories)
        count = _delete_for_good(client, location.bucket, histories, bypass_governance)
        if location.key and not count:
            named = "no versions" if version is None else f"no version {version}"
            raise RackstoreError(f"{location} has {named}")
        report(as_json, {"versions": count}, f"Deleted {counted(count, 'version')} for good.")
        return
    keeps = client.versioning(location.bucket) == "Enabled"
    if recursive:
        entries = client.list(location.bucket, location.folder)
        count = Batch().run(lambda entry: client.delete(location.bucket, entry.key), entries)
        if location.key and not count:
            raise RackstoreError(f"there is nothing under {location.bucket}/{location.folder}")
    else:
        client.stat(*location)
        client.delete(*location)
        count = 1
    kept = " The bucket keeps versions, so `undelete` undoes this." if keeps and count else ""
    report(as_json, {"objects": count}, f"Deleted {counted(count, 'object')}.{kept}")


def undelete(
    target: Object, recursive: Recursive = False, dir: Dir = None, as_json: Json = False
) -> None:
    """Bring back a deleted object, or with -r all under a prefix, where versions are kept."""
    location = Location.parse(target) if recursive else Location.of_object(target)
    client, count = connect(dir), 1
    if not client.versioning(location.bucket):
        raise RackstoreError(
            f"bucket {location.bucket} keeps no versions, so its deletes are final"
        )
    if recursive:
        keys = (
            history[0].key
            for history in _histories(client, location, recursive)
            if history[0].is_marker and not all(entry.is_marker for entry in history)
        )
        if not (count := Batch().run(lambda key: client.undelete(location.bucket, key), keys)):
            where = f"{location.bucket}/{location.folder}"
            raise RackstoreError(f"there is nothing to bring back under {where}")
    else:
        client.undelete(*location)
    report(as_json, {"objects": count}, f"Brought back {counted(count, 'object')}.")


def _histories(client: "Client", location: Location, recursive: bool) -> Iterator[History]:
    entries = client.versions(location.bucket, location.folder if recursive else location.key)
    if not recursive:
        entries = takewhile(lambda entry: entry.key == location.key, entries)
    return (list(history) for _, history in groupby(entries, lambda entry: entry.key))


def _delete_for_good(
    client: "Client", bucket: str, histories: Iterator[History], bypass: bool
) -> int:
    """Oldest first, so that no old version becomes current if a lock stops it half way."""
    counts = []

    def delete(history: History) -> None:
        for entry in reversed(history):
            client.delete(bucket, entry.key, version=entry.version, bypass_governance=bypass)
        counts.append(len(history))

    Batch().run(delete, histories)
    return sum(counts)
