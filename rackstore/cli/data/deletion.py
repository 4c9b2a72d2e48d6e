"""`rm` and `undelete`."""

from collections.abc import Iterator
from itertools import groupby, takewhile
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from rackstore.cli.advice import about_object, nothing_under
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
    targets: Annotated[list[str], Argument(metavar="BUCKET/KEY")],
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
    """Delete objects, or with -r all that is under prefixes. If one is absent, none is deleted."""
    whole = "add -r to delete all that is in the bucket"
    given = (Location.parse(t) if recursive else Location.of_object(t, whole) for t in targets)
    locations = list(dict.fromkeys(given))
    if version is not None and (recursive or all_versions):
        raise RackstoreError("--version names one version; leave out -r and --all-versions")
    if version is not None and len(locations) > 1:
        raise RackstoreError("--version names a version of one object; give only that")
    client = connect(dir)
    if all_versions or version is not None:

        def histories(location: Location) -> Iterator[History]:
            for history in _histories(client, location, recursive):
                yield [entry for entry in history if version in (None, entry.version)]

        for location in locations:
            if not any(histories(location)) and location.key:
                named = "no versions" if version is None else f"no version {version}"
                raise RackstoreError(f"{location} has {named}")
        count = sum(
            _delete_for_good(client, location.bucket, histories(location), bypass_governance)
            for location in locations
        )
        report(as_json, {"versions": count}, f"Deleted {counted(count, 'version')} for good.")
        return
    keeps = all(
        client.versioning(name) == "Enabled" for name in {each.bucket for each in locations}
    )
    for location in locations:
        _require(client, location, recursive)
    count = sum(_delete(client, location, recursive) for location in locations)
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


def _require(client: "Client", location: Location, recursive: bool) -> None:
    if not recursive:
        with about_object(client, location, "add -r to delete all that is under it"):
            client.stat(*location)
    elif not next(client.list(location.bucket, location.folder), None) and location.key:
        raise nothing_under(client, location)


def _delete(client: "Client", location: Location, recursive: bool) -> int:
    if not recursive:
        client.delete(*location)
        return 1
    entries = client.list(location.bucket, location.folder)
    return Batch().run(lambda entry: client.delete(location.bucket, entry.key), entries)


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
