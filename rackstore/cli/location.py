"""BUCKET/KEY on the command line."""

from typing import NamedTuple, Self

from rackstore.errors import RackstoreError


class Location(NamedTuple):
    bucket: str
    key: str

    @classmethod
    def parse(cls, text: str) -> Self:
        """An `s3://` in front is allowed, as other tools want one."""
        bucket, _, key = text.removeprefix("s3://").partition("/")
        if not bucket:
            raise RackstoreError(f"{text[:80]!r} does not begin with a bucket's name")
        try:
            key.encode()
        except UnicodeEncodeError:
            raise RackstoreError(f"{text!r} cannot be a key, since it is not UTF-8") from None
        return cls(bucket, key)

    @classmethod
    def of_object(cls, text: str, for_bucket: str = "") -> Self:
        """`for_bucket` is what else the user may have meant to do."""
        location = cls.parse(text)
        if not location.key:
            advice = f", or {for_bucket}" if for_bucket else ""
            raise RackstoreError(f"{text[:80]!r} names no object; write BUCKET/KEY{advice}")
        return location

    @property
    def folder(self) -> str:
        """The key as the prefix of a tree: `photos` holds `photos/a`, and not `photos2`."""
        return self.key + "/" if self.key and not self.key.endswith("/") else self.key

    def __str__(self) -> str:
        return f"{self.bucket}/{self.key}"


def bucket_named(text: str) -> str:
    bucket, key = Location.parse(text)
    if key:
        raise RackstoreError(f"{text[:80]!r} is not a bucket's name, since it has a slash")
    return bucket
