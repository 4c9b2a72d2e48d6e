"""Access keys that are limited to named buckets, and what the holder of a key may do."""

import hmac
import re
import secrets
from collections.abc import Iterable
from typing import Literal, NamedTuple

from coordinator.catalog.rows import AccessKeyRow
from coordinator.catalog.session import Session, Transaction
from coordinator.errors import Invalid, NotFound
from coordinator.namespace.buckets import require_bucket_name
from coordinator.namespace.errors import shown

Access = Literal["read", "write", "admin"]
"""Each includes those before it."""

MAX_BUCKETS_PER_KEY = 100

_RANK = {"read": 0, "write": 1, "admin": 2}
_ID = re.compile(r"RK[0-9A-F]{18}")


class Rights(NamedTuple):
    buckets: frozenset[str] | None
    """None for all of them."""
    access: str

    def allow(self, bucket: str, needed: Access = "read") -> bool:
        suffices = _RANK.get(self.access, -1) >= _RANK[needed]
        return suffices and (self.buckets is None or bucket in self.buckets)


ALL_RIGHTS = Rights(None, "admin")
NO_RIGHTS = Rights(frozenset(), "read")


def make_key(tx: Transaction, buckets: Iterable[str], access: Access) -> AccessKeyRow:
    """The buckets need not exist yet."""
    names = sorted(set(buckets))
    if not 1 <= len(names) <= MAX_BUCKETS_PER_KEY:
        raise Invalid(f"a key is for 1 to {MAX_BUCKETS_PER_KEY} buckets, not {len(names)}")
    for name in names:
        require_bucket_name(name)
    key_id = "RK" + secrets.token_hex(9).upper()
    tx.put(row := AccessKeyRow(key_id, access, " ".join(names), tx.now))
    return row


def find_key(session: Session, key_id: str) -> AccessKeyRow | None:
    return session.get(AccessKeyRow, key_id) if _ID.fullmatch(key_id) else None


def revoke_key(tx: Transaction, key_id: str) -> AccessKeyRow:
    row = find_key(tx, key_id)
    if row is None:
        raise NotFound(f"there is no access key {shown(key_id)} that can be revoked")
    tx.delete(row)
    return row


def buckets_of(row: AccessKeyRow) -> list[str]:
    return row.buckets.split()


def rights_of(row: AccessKeyRow) -> Rights:
    return Rights(frozenset(buckets_of(row)), row.access)


def secret_of(key_id: str, store_secret: str) -> str:
    """Derived, so that neither the catalog nor its copies on the nodes hold a secret."""
    message = f"rackstore access key 1 {key_id}".encode()
    return hmac.digest(store_secret.encode(), message, "sha256")[:20].hex()
