"""The way out of a store's refusal, in the command's terms."""

import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from rackstore.cli.location import Location
from rackstore.errors import RackstoreError

if TYPE_CHECKING:
    from rackstore.client import Client

_TOKEN = "RACKSTORE_TOKEN is not this store's; set it afresh, or give --dir for a local store"
_BY_CODE = {
    "NoSuchVersion": "`rackstore ls --versions BUCKET/KEY` lists them",
    "QuotaExceeded": "delete something, or raise it with `rackstore bucket BUCKET --quota SIZE`",
}
_BY_WORDS = {
    # The admin API's errors have no codes.
    "there is no bucket": "`rackstore ls` lists the buckets, and `rackstore mb NAME` makes one",
    "there is no node, rack or cluster": "`rackstore status` lists them",
    "there is no access key": "`rackstore keys list` lists them",
    "CERTIFICATE_VERIFY_FAILED": "for a private authority, name its file in RACKSTORE_TLS_CA",
    "WRONG_VERSION_NUMBER": "if it serves without TLS, write http://",
}


def advised(error: RackstoreError) -> str:
    """The message, with advice that is the same for every command."""
    message = str(error)
    by_words = (advice for words, advice in _BY_WORDS.items() if words in message)
    wrong_token = error.status == 401 or (error.status == 403 and "token" in message)
    advice = _TOKEN if wrong_token else _BY_CODE.get(error.code) or next(by_words, "")
    return f"{message}; {advice}" if advice else message


@contextmanager
def about_object(client: "Client", location: Location, for_prefix: str = "") -> Iterator[None]:
    """If there is no such object, says what is there. `for_prefix` is what to do with a prefix."""
    try:
        yield
    except RackstoreError as error:
        deleted = str(error).endswith("has been deleted")
        if (
            error.code != "NoSuchKey"
            and not deleted
            and not str(error).startswith("there is no key")
        ):
            raise
        tree = Location(location.bucket, location.folder)
        if next(client.list(*tree, "/"), None):
            advice = for_prefix or f"{_command('ls', tree)} lists what is under it"
            raise RackstoreError(f"{location} is a prefix, not an object; {advice}") from None
        if deleted:
            advice = f"{_command('undelete', location)} brings back what was kept"
        else:
            folder = Location(location.bucket, "".join(location.key.rpartition("/")[:2]))
            advice = f"{_command('ls', folder)} lists what is there"
            advice = "a * in a key is no wildcard, and " * ("*" in location.key) + advice
        raise RackstoreError(f"{error}; {advice}") from None


def nothing_under(client: "Client", location: Location) -> RackstoreError:
    first = next(client.list(*location, "/"), None)
    advice = (
        f"; {location} is an object, so leave out -r" if first and first.key == location.key else ""
    )
    return RackstoreError(f"there is nothing under {location.bucket}/{location.folder}{advice}")


def _command(name: str, location: Location) -> str:
    return f"`rackstore {name} {shlex.quote(str(location))}`"
