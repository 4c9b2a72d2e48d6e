"""Forwarded headers count from trusted addresses, and from no others."""

import json

import pytest

from services.config.settings import LOOPBACK
from services.errors import SetupError
from services.http.proxies import Proxies
from tests.services.http.servers import serving
from tests.support.wire_http import head

ALL = "X-Forwarded-Proto: HTTPS", "X-Forwarded-Host: s3.example:8443", "X-Forwarded-For: 192.0.2.1"
AS_SENT = {"scheme": "http", "host": "inner:9000", "client": "127.0.0.1"}


def seen(trusted, *lines):
    """The next request on the connection must not inherit anything."""
    with serving(trusted=trusted) as server, server.connect() as wire:
        wire.send(*(head("GET", "/", "Host: inner:9000", *extra) for extra in (lines, ())))
        first, second = (json.loads(wire.answer().body) for _ in range(2))
    assert AS_SENT.items() <= second.items()
    return {name: first[name] for name in AS_SENT if first[name] != AS_SENT[name]}


@pytest.mark.parametrize(
    ("lines", "changes"),
    [
        (ALL, {"scheme": "https", "host": "s3.example:8443", "client": "192.0.2.1"}),
        (("X-Forwarded-For: made.up, 192.0.2.1", "X-Forwarded-For: ::1"), {"client": "192.0.2.1"}),
        (("X-Forwarded-Host: outer, middle",), {"host": "outer"}),
        (("X-Forwarded-Host: Inner",), {}),
        (("X-Forwarded-Host: inner:443",), {}),
        (("X-Forwarded-Host: outer:443",), {"host": "outer"}),
        (("X-Forwarded-Host: [2001:db8::80]:80",), {"host": "[2001:db8::80]"}),
        (("X-Forwarded-Proto: gopher", "X-Forwarded-Host:", "X-Forwarded-For:"), {}),
        (("Forwarded: proto=https;host=outer",), {}),
    ],
)
def test_from_a_trusted_address(lines, changes):
    assert seen(LOOPBACK, *lines) == changes


@pytest.mark.parametrize("trusted", [(), ("127.0.0.2", "::1")])
def test_from_any_other_they_change_nothing(trusted):
    assert seen(trusted, *ALL) == {}


def test_an_ipv4_address_is_known_in_its_ipv6_form():
    assert Proxies(LOOPBACK).trusts("::ffff:127.0.0.1")
    assert not Proxies(LOOPBACK).trusts("::ffff:192.0.2.1")


def test_a_name_is_no_address():
    with pytest.raises(SetupError, match="an address or a network: 'proxy'"):
        Proxies(["proxy"])
