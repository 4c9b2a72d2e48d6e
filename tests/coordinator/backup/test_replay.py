"""Joining the logs of many nodes into one history."""

from msgspec import Raw

from coordinator.backup.records import VERSION, Entry, Record
from coordinator.backup.replay import follow
from coordinator.catalog.history import Mark


def record(*entries):
    return Record(VERSION, "0003", [Entry(*entry, Raw(b"\x90")) for entry in entries])


def followed(**logs):
    return [tuple(entry.mark) for entry, _ in follow(logs, Mark(10, "a"))]


def test_records_join_across_nodes_and_terms_up_to_the_first_gap():
    first, second = record((10, "a", "a"), (11, "a", "a")), record((12, "b", "a"))
    assert followed(x=[second, record((14, "b", "b"))], y=[first]) == [(11, "a"), (12, "b")]


def test_a_fork_that_one_node_was_sent_many_times_loses_to_what_more_nodes_took():
    tried, acknowledged = record((11, "z", "a")), record((11, "b", "a"))
    assert followed(x=[tried] * 5, y=[acknowledged], z=[acknowledged]) == [(11, "b")]
