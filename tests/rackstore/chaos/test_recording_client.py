"""What the client makes of answers that a sound store would not give."""

from random import Random
from unittest.mock import Mock

import httpx
import pytest

from rackcodes.registry import build_code
from rackstore.chaos.contents import Contents
from rackstore.chaos.ledger import Ledger
from rackstore.chaos.model import check
from rackstore.chaos.recording_client import Marker, RecordingClient
from rackstore.errors import RackstoreError


@pytest.fixture(scope="module")
def contents():
    return Contents(1, build_code("replica"))


def answering(*statuses):
    answers = [httpx.Response(200) if s == 200 else RackstoreError("no", s) for s in statuses]
    return Mock(request=Mock(side_effect=answers))


@pytest.mark.parametrize(
    ("size", "start", "kinds"), [(0, 0, []), (10, 10, []), (10, 9, ["wrong"]), (10, 0, ["wrong"])]
)
def test_a_range_may_be_refused_only_past_the_end(contents, size, start, kinds):
    content, store, ledger = contents.whole(Random(1), size), answering(416), Ledger(1)
    store.put.return_value = content.etag
    client = RecordingClient(0, store, ledger, contents)
    client.put("k", content)
    client.get("k", range(start, start + 5))
    assert [finding.kind for finding in check(ledger.history)] == kinds


@pytest.mark.parametrize(
    ("of_key", "of_marker", "kinds"),
    [(404, 405, []), (404, 404, ["lost"]), (200, 404, ["wrong", "lost"])],
)
def test_a_delete_marker_must_stay(contents, of_key, of_marker, kinds):
    ledger = Ledger(1)
    client = RecordingClient(0, answering(of_key, of_marker), ledger, contents)
    client.audit_marker(Marker("marked/0", "1"))
    assert [finding.kind for finding in ledger.findings] == kinds
