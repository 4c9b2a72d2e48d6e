"""`keys`: S3 access keys that are limited to some buckets."""

from typing import Annotated

import typer
from typer import Argument, Option

from rackstore.cli.location import bucket_named
from rackstore.cli.options import Dir, Json, connect
from rackstore.terminal.output import report, table, warn

app = typer.Typer(name="keys", help="Make, list and revoke S3 access keys.")


@app.command()
def create(
    buckets: Annotated[list[str], Argument(metavar="BUCKET", help="What the key may use.")],
    access: Annotated[
        str, Option(metavar="read|write|admin", help="Each includes those before it.")
    ] = "read",
    dir: Dir = None,
    as_json: Json = False,
) -> None:
    """Make a key. Its secret is shown only now."""
    client = connect(dir)
    key = client.create_key(list(map(bucket_named, buckets)), access.strip().lower())
    report(
        as_json,
        key,
        f"export AWS_ACCESS_KEY_ID={key['id']}",
        f"export AWS_SECRET_ACCESS_KEY={key['secret']}",
    )
    for name in sorted(set(key["buckets"]) - {row["name"] for row in client.buckets()}):
        warn(
            f"there is no bucket {name} yet: make it with `rackstore mb {name}`, "
            f"or undo this with `rackstore keys revoke {key['id']}`"
        )


@app.command("list")
def list_keys(dir: Dir = None, as_json: Json = False) -> None:
    """List the keys, without their secrets."""
    keys = connect(dir).keys()
    rows = [(key["id"], key["access"], ", ".join(key["buckets"])) for key in keys]
    report(as_json, keys, *(table([("id", "access", "buckets"), *rows]) if rows else ()))


@app.command()
def revoke(
    key_id: Annotated[str, Argument(metavar="ID")], dir: Dir = None, as_json: Json = False
) -> None:
    """Revoke a key."""
    connect(dir).revoke_key(key_id)
    report(as_json, {"id": key_id}, f"Revoked {key_id}.")
