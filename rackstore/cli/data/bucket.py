"""`bucket`: showing and changing a bucket's settings."""

import re
from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from rackstore.cli.data import rules
from rackstore.cli.data.rules import Document, days_in, is_off
from rackstore.cli.location import bucket_named
from rackstore.cli.options import Bucket, Dir, Json, code_spec, connect
from rackstore.errors import RackstoreError
from rackstore.terminal.output import report, table
from rackstore.units import counted, format_size, parse_size

if TYPE_CHECKING:
    from rackstore.client import Client

Change = Callable[[], None]

_CORS_ID = "rackstore"
_ORIGIN = re.compile(r"\*|[a-z][a-z0-9+.-]*://[^/\s]+")


def _flag(metavar: str, help: str, panel: str) -> Any:
    return Option(metavar=metavar, help=help, rich_help_panel=panel)


_keeping = partial(_flag, panel="Versions and space")
_ageing = partial(_flag, panel="Lifecycle; `off` drops a flag's rule")
_sharing = partial(_flag, panel="Access from the web")


def bucket(
    bucket: Bucket,
    versioning: Annotated[
        str | None, _keeping("on|off", "Keep what is overwritten or deleted. off suspends it.")
    ] = None,
    lock: Annotated[
        str | None,
        _keeping(
            "on|MODE:TIME",
            "Enable object lock and versioning for good. With governance:30d or compliance:7y, "
            "new versions are retained so long.",
        ),
    ] = None,
    quota: Annotated[
        str | None, _keeping("SIZE|off", "The most bytes in objects, versions and uploads.")
    ] = None,
    expire: Annotated[str | None, _ageing("TIME", "Delete objects at this age, as in 30d.")] = None,
    expire_versions: Annotated[
        str | None, _ageing("TIME", "Delete versions for good this long after they are replaced.")
    ] = None,
    keep_versions: Annotated[
        int | None, _ageing("N", "With --expire-versions, spare each key's newest N old ones.")
    ] = None,
    abort_uploads: Annotated[
        str | None, _ageing("TIME", "Abort unfinished uploads at this age.")
    ] = None,
    move: Annotated[
        str | None, _ageing("TIME:CODE", "Move objects to another code at this age.")
    ] = None,
    prefix: Annotated[str, _ageing("PREFIX", "The keys that these rules are for.")] = "",
    public: Annotated[
        list[str] | None, _sharing("PREFIX", "Let anyone read the objects under it; / for all.")
    ] = None,
    private: Annotated[
        list[str] | None, _sharing("PREFIX", "Undo --public for it and all under it.")
    ] = None,
    cors: Annotated[
        list[str] | None, _sharing("ORIGIN|off", "The origins whose pages may send requests.")
    ] = None,
    dir: Dir = None,
    as_json: Json = False,
) -> None:
    """Show what a bucket holds and how it is set, or change that."""
    name, client = bucket_named(bucket), connect(dir)
    actions = _actions(expire, expire_versions, keep_versions, abort_uploads, move)
    if "" in (public or ()):  # as from a variable that a script has not set
        raise RackstoreError("--public needs a prefix, or / for the whole bucket")
    if prefix and not actions:
        raise RackstoreError("--prefix goes with a lifecycle flag, such as --expire")
    # Every flag is read before any is sent. Only the store can refuse a code, so that goes first.
    # Versioning comes before the rules that delete, and the lock, which is for good, comes last.
    changes = [
        _lifecycle(client, name, prefix, {"--move": actions["--move"]}) if move else None,
        _versioning(client, name, versioning, locking=lock is not None),
        _lifecycle(client, name, prefix, actions),
        None if quota is None else partial(client.set_quota, name, _quota(quota)),
        _cors(client, name, cors or []),
        *(partial(client.make_private, name, each) for each in _prefixes(private)),
        *(partial(client.make_public, name, each) for each in _prefixes(public)),
        None if lock is None else _lock(client, name, lock),
    ]
    for change in filter(None, changes):
        change()
    _show(client, name, as_json)


def _versioning(client: "Client", name: str, text: str | None, locking: bool) -> Change | None:
    if text is None and not locking:
        return None
    states = {"on": True, "enabled": True, "off": False, "suspended": False}
    if (enabled := states.get("on" if text is None else text.strip().lower())) is None:
        raise RackstoreError("--versioning is on or off")
    if locking and not enabled:
        raise RackstoreError("--lock needs versioning; leave out --versioning off")
    # A bucket that never had versions can stay so.
    needed = enabled or client.versioning(name)
    return partial(client.set_versioning, name, enabled) if needed else None


def _lock(client: "Client", name: str, text: str) -> Change:
    mode, _, period = text.strip().lower().partition(":")
    if (mode, period) == ("on", ""):
        return partial(client.set_object_lock, name)
    if mode not in ("governance", "compliance") or not period:
        raise RackstoreError(
            "--lock is governance:TIME, compliance:TIME, or on for no default retention; "
            "it cannot be turned off"
        )
    if (days := days_in(period, "--lock")) > 36_500:
        raise RackstoreError("--lock: a default retention lasts 100 years at most")
    if period.endswith("y"):
        return partial(client.set_object_lock, name, mode, years=days // 365)
    return partial(client.set_object_lock, name, mode, days=days)


def _quota(text: str) -> int | None:
    if is_off(text):
        return None
    if not 0 < (size := parse_size(text)) < 2**63:
        raise RackstoreError("--quota is a size above 0, or off")
    return size


def _actions(
    expire: str | None,
    versions: str | None,
    keep: int | None,
    uploads: str | None,
    move: str | None,
) -> dict[str, Document]:
    """By the lifecycle flags that were given. One that is off has none."""
    if keep is not None and (versions is None or is_off(versions) or not 1 <= keep <= 100):
        raise RackstoreError("--keep-versions is from 1 to 100, and goes with --expire-versions")

    def of(flag: str, text: str) -> Document:
        if flag == "--move":
            age, _, code = text.partition(":")
            if not (code := code_spec(code.strip())):
                raise RackstoreError("--move is TIME:CODE, such as 30d:rs, or off")
            return {"Transition": [{"Days": days_in(age, flag, least=0), "StorageClass": code}]}
        days = days_in(text, flag)
        if flag == "--expire":
            return {"Expiration": {"Days": days}}
        if flag == "--abort-uploads":
            return {"AbortIncompleteMultipartUpload": {"DaysAfterInitiation": days}}
        spared = {"NewerNoncurrentVersions": keep} if keep else {}
        return {
            "NoncurrentVersionExpiration": {"NoncurrentDays": days, **spared},
            "Expiration": {"ExpiredObjectDeleteMarker": True},
        }

    given = {
        "--expire": expire,
        "--expire-versions": versions,
        "--abort-uploads": uploads,
        "--move": move,
    }
    return {f: {} if is_off(text) else of(f, text) for f, text in given.items() if text is not None}


def _lifecycle(
    client: "Client", name: str, prefix: str, actions: dict[str, Document]
) -> Change | None:
    if not actions:
        return None
    wanted = client.lifecycle(name)
    for flag, action in actions.items():
        wanted = rules.with_rule(wanted, flag, prefix, action)
    return partial(client.set_lifecycle, name, wanted)


def _cors(client: "Client", name: str, given: list[str]) -> Change | None:
    """Pages there may send any request. Each still needs its signature, or a public object."""
    from rackstore.client import CorsRule

    if not given:
        return None
    listed = [] if all(map(is_off, given)) else ",".join(given).split(",")
    origins = [origin.strip().lower().removesuffix("/") for origin in listed]
    if not all(_ORIGIN.fullmatch(origin) for origin in origins):
        raise RackstoreError("--cors is an origin such as https://app.example, or *, or off")
    ours = [CorsRule(origins, exposed=("ETag", "x-amz-version-id"), id=_CORS_ID)] if origins else []
    others = [rule for rule in client.cors(name) if rule.id != _CORS_ID]
    return partial(client.set_cors, name, [*others, *ours])


def _prefixes(given: list[str] | None) -> list[str]:
    return ["" if prefix == "/" else prefix for prefix in given or ()]


def _show(client: "Client", name: str, as_json: bool) -> None:
    versioning, lock = client.versioning(name), client.object_lock(name)
    lifecycle, policy, cors = client.lifecycle(name), client.policy(name), client.cors(name)
    if (row := next((each for each in client.buckets() if each["name"] == name), None)) is None:
        raise RackstoreError(f"there is no bucket {name}")
    public, quota = client.public_prefixes(name), row.get("quota_bytes")
    document = {
        **row,
        "quota_bytes": quota,
        "versioning": versioning,
        "object_lock": lock,
        "lifecycle": lifecycle,
        "public": public,
        "policy": policy,
        "cors": [asdict(rule) for rule in cors],
    }
    lines = [
        ("Bucket", name),
        ("Code", row["code"]),
        ("Objects", f"{row['objects']} ({format_size(row['size_bytes'])})"),
        ("Old versions", f"{row['noncurrent_versions']} ({format_size(row['noncurrent_bytes'])})"),
        ("Delete markers", row["delete_markers"]),
        ("In uploads", format_size(row["upload_bytes"])),
        ("Quota", format_size(quota) if quota else "none"),
        ("Versioning", {"Enabled": "on", "Suspended": "suspended"}.get(versioning or "", "off")),
        ("Object lock", _lock_in_words(lock)),
        *(("Lifecycle", rules.described(rule)) for rule in lifecycle),
        *(("Public", f"under {prefix}" if prefix else "all objects") for prefix in public),
        *([("Policy", "set; --json shows it")] if policy else []),
        *(("CORS", f"{', '.join(r.origins)}: {' '.join(r.methods)}") for r in cors),
    ]
    report(as_json, document, *table(lines))


def _lock_in_words(lock: Document | None) -> str:
    if not lock:
        return "off" if lock is None else "on, with no default retention"
    period = counted(lock["Days"], "day") if "Days" in lock else counted(lock["Years"], "year")
    return f"new versions are retained for {period} in {lock['Mode'].lower()} mode"
