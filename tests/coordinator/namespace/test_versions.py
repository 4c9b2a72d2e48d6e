"""Versions, locks, lifecycle and usage, on a catalog of their own and a clock that tests set."""

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from coordinator.catalog.rows import ENABLED, SUSPENDED, ObjectRow, PartRow, UploadRow, VersionRow
from coordinator.catalog.usage import counted, usage_of
from coordinator.errors import DamagedRow
from coordinator.gc import expirer
from coordinator.namespace import objects, uploads
from coordinator.namespace.attributes import COMPLIANCE, GOVERNANCE, NO_LOCK, Attributes, Lock
from coordinator.namespace.buckets import find_bucket
from coordinator.namespace.conditions import UNCONDITIONAL
from coordinator.namespace.errors import BucketNotEmpty, Locked, QuotaExceeded
from coordinator.namespace.listing import Selection, list_objects, list_versions
from coordinator.namespace.quota import set_quota
from coordinator.namespace.removal import remove_bucket
from coordinator.namespace.settings import put_setting
from coordinator.namespace.versions.configuration import enable_object_lock, set_versioning
from coordinator.namespace.versions.locks import first_lock
from coordinator.namespace.versions.lookup import version_id, versions_after
from coordinator.namespace.versions.rules import (
    Filter,
    Lifecycle,
    Rule,
    Transition,
    When,
    lifecycle_of,
    set_lifecycle,
)
from coordinator.namespace.versions.schedule import schedule_of
from coordinator.s3.operations.versions.answers import expiration_header
from tests.coordinator.s3.access import seeded

DAY = 86400
NOON = 20_000.5 * DAY
ON_SQLITE = pytest.mark.parametrize("catalog", ["sqlite"], indirect=True)


class Bucket:
    """Its versions have sizes, by which tests tell them apart, but no bytes."""

    def __init__(self, tx, versioning=ENABLED, *rules):
        self.tx, tx.now = tx, NOON
        set_versioning(tx, "bucket", versioning)
        self.set_rules(*rules)

    @property
    def row(self):
        return find_bucket(self.tx, "bucket")

    def set_rules(self, *rules):
        set_lifecycle(self.tx, "bucket", Lifecycle(rules))

    def put(self, key, size, lock=NO_LOCK, tags=()):
        row = ObjectRow("bucket", key, 0, size, "etag", self.tx.now, Attributes(tags=tags).pack())
        return version_id(objects.put_object(self.tx, row, UNCONDITIONAL, lock).row)

    def find(self, key, version=None):
        return objects.find_object(self.tx, "bucket", key, version)

    def delete(self, key):
        marker = objects.delete_object(self.tx, self.row, key, UNCONDITIONAL)
        return marker and version_id(marker)

    def remove(self, key, version, bypass=False):
        objects.delete_version(self.tx, self.row, key, version, UNCONDITIONAL, bypass)

    def sizes(self):
        """Of all versions as they are listed, with None for a marker."""
        entries = list_versions(self.tx, "bucket", Selection()).entries
        return [None if entry.is_marker else entry.size for entry in entries]

    def on_day(self, day):
        """Let the rules do all that is due so many days after the first noon."""
        self.tx.now = NOON + day * DAY
        for _ in range(100):
            if not expirer.has_work(self.tx, self.tx.now):
                assert usage_of(self.tx, "bucket") == counted(self.tx, "bucket")
                return self.sizes()
            expirer.work(self.tx)
        raise AssertionError("the work does not end")


KEYS = [b"a", b"a/x", b"a/y", b"b"]
steps = st.lists(
    st.tuples(
        st.sampled_from(["put", "put", "delete", "remove", ENABLED, SUSPENDED]),
        st.sampled_from(KEYS),
        st.integers(0, 5),
    ),
    max_size=25,
)


def play(bucket, steps):
    """Returns what S3 would then hold: for each key its ids and sizes, newest first."""
    stacks = {key: [] for key in KEYS}
    for size, (action, key, pick) in enumerate(steps):
        stack, versioning = stacks[key], bucket.row.versioning
        if action in (ENABLED, SUSPENDED):
            set_versioning(bucket.tx, "bucket", action)
        elif action == "remove":
            bucket.remove(key, stack.pop(pick % len(stack))[0] if stack else "null")
        else:
            name = bucket.put(key, size) if action == "put" else bucket.delete(key)
            if versioning != ENABLED:
                assert name == ("null" if action == "put" or versioning else None)
                stack[:] = [version for version in stack if version[0] != "null"]
            if name:
                stack.insert(0, (name, size if action == "put" else None))
    return stacks


@seeded
@given(steps, st.sampled_from([b"", b"/"]), st.integers(1, 4))
def test_any_history_gives_the_versions_and_counts_of_s3(catalog, steps, delimiter, limit):
    with catalog() as tx:
        bucket = Bucket(tx, "")
        stacks = play(bucket, steps)
        selection, marker, listed, prefixes = Selection(b"", delimiter, limit=limit), "", [], []
        while selection.after is not None:
            page = list_versions(tx, "bucket", selection, marker)
            listed, prefixes = listed + page.entries, prefixes + page.prefixes
            marker = version_id(page.entries[-1]) if page.entries else ""
            selection = selection._replace(after=page.resume_after)
        shown = [key for key in KEYS if not (delimiter and delimiter in key)]
        assert [
            (e.key, version_id(e), None if e.is_marker else e.size, not e.superseded)
            for e in listed
        ] == [(key, *each, at == 0) for key in shown for at, each in enumerate(stacks[key])]
        assert prefixes == ([b"a/"] if delimiter and stacks[b"a/x"] + stacks[b"a/y"] else [])

        current = [(key, s[0][1]) for key, s in stacks.items() if s and s[0][1] is not None]
        assert [e[:2] for e in list_objects(tx, "bucket", Selection()).entries] == current
        for key, stack in stacks.items():
            for name, size in stack:
                assert size is None or bucket.find(key, name).row.size == size
        assert usage_of(tx, "bucket") == counted(tx, "bucket")
        sizes = [size or 0 for stack in stacks.values() for _, size in stack]
        usage = usage_of(tx, "bucket")
        assert (usage.objects, usage.size_bytes + usage.noncurrent_bytes) == (
            len(current),
            sum(sizes),
        )


@ON_SQLITE
@seeded
@given(steps)
@example([(ENABLED, b"a", 0)] + [("put", b"a", 0)] * 5 + [("remove", b"a", 1), ("put", b"a", 0)])
@example([(ENABLED, b"a", 0), ("put", b"a", 0), ("delete", b"a", 0), ("remove", b"a", 1)])
def test_no_row_is_due_later_than_its_rules_say(catalog, steps):
    """This is what lets the work do without a scan."""
    rules = (
        Rule("markers", lone_markers=True, noncurrent_expiration=When(5, keep=2)),
        Rule("old", Filter(b"a/"), expiration=When(9), noncurrent_expiration=When(3, keep=1)),
    )
    with catalog() as tx:
        bucket = Bucket(tx, "", *rules)
        play(bucket, steps)
        for row in versions_after(tx, VersionRow("bucket", b"", 0), 100):
            due = schedule_of(tx, lifecycle_of(tx, bucket.row), row, tx.now).due
            assert row.bucket != "bucket" or not due or 0 < row.due <= due


def cost_of(catalog, work):
    """Instructions that SQLite runs, which no load on the machine can change."""
    ticks = []
    catalog.connection.set_progress_handler(lambda: ticks.append(None), 1)
    work()
    catalog.connection.set_progress_handler(None, 1)
    return len(ticks)


@ON_SQLITE
def test_costs_do_not_grow_with_the_versions_and_markers_in_between(catalog):
    def costs(count):
        with catalog() as tx:
            bucket = Bucket(tx, ENABLED, Rule("r", noncurrent_expiration=When(30, keep=2)))
            for number in range(count):
                bucket.put(b"a", number)
                bucket.delete(b"b/%04d" % number)
            bucket.put(b"c", 0)
            bucket.on_day(0)
            works = [
                lambda: list_objects(tx, "bucket", Selection(limit=5)),
                lambda: list_objects(tx, "bucket", Selection(delimiter=b"/")),
                lambda: list_versions(tx, "bucket", Selection(limit=5)),
                lambda: list_versions(tx, "bucket", Selection(delimiter=b"/", after=b"a")),
                lambda: bucket.remove(b"a", "null"),
                lambda: bucket.put(b"a", 0),
                lambda: expirer.has_work(tx, tx.now),
            ]
            return [cost_of(catalog, work) for work in works]

    assert costs(20) == costs(500)


def test_a_listing_goes_on_after_a_null_version_that_is_gone(catalog):
    with catalog() as tx:
        bucket = Bucket(tx)
        bucket.put(b"a", 1)
        set_versioning(tx, "bucket", SUSPENDED)
        bucket.remove(b"a", bucket.put(b"a", 2))
        page = list_versions(tx, "bucket", Selection(after=b"a"), "null")
        assert [entry.size for entry in page.entries] == [1]


@pytest.mark.parametrize("change", [{"ordinal": -(2**40)}, {"is_marker": 1}, {"content": 7}])
def test_a_damaged_version_is_an_error_and_no_rule_removes_it(catalog, change):
    with catalog() as tx:
        bucket = Bucket(tx, ENABLED, Rule("r", noncurrent_expiration=When(1)))
        old = bucket.find(b"a", bucket.put(b"a", 1)).row
        bucket.put(b"a", 2)
        tx.delete(old := tx.get(VersionRow, *old[:3]))
        tx.put(damaged := old._replace(**change))
        with pytest.raises(DamagedRow, match="row of versions"):
            bucket.find(b"a", version_id(damaged))
        tx.now += 5 * DAY
        assert expirer.work(tx) == []
        assert len(bucket.sizes()) == 2
        bucket.remove(b"a", version_id(damaged))
        assert usage_of(tx, "bucket") == ("bucket", 1, 2, 0, 0, 0, 0)


@pytest.mark.parametrize(
    ("lock", "yields_to_bypass"),
    [
        (Lock(GOVERNANCE, NOON + 10 * DAY), True),
        (Lock(COMPLIANCE, NOON + 10 * DAY), False),
        (Lock(hold="ON"), False),
    ],
)
def test_nothing_removes_a_locked_version_until_its_lock_ends(catalog, lock, yields_to_bypass):
    rule = Rule("all", expiration=When(1), noncurrent_expiration=When(1))
    with catalog() as tx:
        bucket = Bucket(tx, ENABLED, rule)
        enable_object_lock(tx, "bucket")
        first, second = bucket.put(b"a", 1, lock), bucket.put(b"b", 2, lock)
        assert [bucket.on_day(day) for day in (2, 9)] == [[None, 1, None, 2]] * 2
        with pytest.raises(Locked):
            bucket.remove(b"a", first)
        with pytest.raises(BucketNotEmpty):
            remove_bucket(tx, "bucket")
        if yields_to_bypass:
            bucket.remove(b"b", second, bypass=True)
            assert 2 not in bucket.sizes()
        else:
            with pytest.raises(Locked):
                bucket.remove(b"b", second, bypass=True)
        if lock.hold:
            assert bucket.on_day(1000) == [None, 1, None, 2]
            objects.set_legal_hold(tx, bucket.find(b"a", first), "OFF")
            assert bucket.on_day(1000) == [None, 2]
        else:
            assert bucket.on_day(10) == []
            assert remove_bucket(tx, "bucket")


def test_damaged_rules_expire_nothing_and_stop_no_read(catalog):
    with catalog() as tx:
        bucket = Bucket(tx, "", Rule("r", expiration=When(1)))
        bucket.put(b"a", 1)
        assert expiration_header(tx, bucket.find(b"a"))
        put_setting(tx, "bucket", "lifecycle", b"\xc1")
        assert expiration_header(tx, bucket.find(b"a")) == []
        assert bucket.on_day(5) == [1]


def test_a_default_retention_in_years_goes_by_the_calendar(catalog):
    leap_day, first_of_march = 1_835_395_200, 1_867_017_600  # of 2028 and of 2029
    with catalog() as tx:
        bucket = Bucket(tx)
        enable_object_lock(tx, "bucket", COMPLIANCE, years=1)
        assert first_lock(bucket.row, NO_LOCK, leap_day) == Lock(COMPLIANCE, first_of_march)
        assert first_lock(bucket.row, Lock(GOVERNANCE, 5), leap_day) == Lock(GOVERNANCE, 5)


def test_objects_expire_at_the_midnight_after_their_days_if_the_filter_takes_them(catalog):
    tag = ("kind", "log")
    with catalog() as tx:
        bucket = Bucket(tx, "")
        for key, size, tags in [
            (b"a/1", 5, [tag]),
            (b"a/2", 6, []),
            (b"a/3", 9, [tag]),
            (b"b", 7, [tag]),
        ]:
            bucket.put(key, size, tags=tuple(tags))
        bucket.set_rules(
            Rule("logs", Filter(b"a/", (tag,), 4, 9), expiration=When(3)),
            Rule("off", enabled=False, expiration=When(1)),
        )
        assert bucket.on_day(3.49) == [5, 6, 9, 7]
        assert bucket.on_day(3.5) == [6, 9, 7]
        objects.set_tags(tx, bucket.find(b"a/2"), (tag,))
        assert bucket.on_day(4) == [9, 7]


def test_a_rule_that_was_lengthened_or_deleted_does_not_act_on_its_old_times(catalog):
    with catalog() as tx:
        bucket = Bucket(tx, "", Rule("r", expiration=When(1)))
        for number in range(250):
            bucket.put(b"%03d" % number, 1)
        bucket.set_rules(Rule("r", expiration=When(10)))
        assert len(bucket.on_day(5)) == 250
        bucket.set_rules()
        assert len(bucket.on_day(50)) == 250
        bucket.set_rules(Rule("r", expiration=When(date=0)))
        assert len(expirer.work(tx)) == expirer.PAGE
        assert bucket.on_day(50) == []


def test_noncurrent_versions_expire_but_for_the_newest_and_then_the_lone_marker(catalog):
    keeping = Rule("r", lone_markers=True, noncurrent_expiration=When(2, keep=2))
    with catalog() as tx:
        bucket = Bucket(tx, ENABLED, keeping)
        for size in range(1, 6):
            bucket.put(b"a", size)
        assert bucket.on_day(2) == [5, 4, 3, 2, 1]
        assert bucket.on_day(10) == [5, 4, 3]
        bucket.delete(b"a")
        assert bucket.on_day(10) == [None, 5, 4]
        bucket.set_rules(Rule("r", lone_markers=True, noncurrent_expiration=When(2)))
        assert bucket.on_day(12) == [None, 5]
        assert bucket.on_day(13) == []


def test_the_last_transition_that_has_come_counts(catalog):
    moves = Transition(When(1), "warm"), Transition(When(5), "cold")
    with catalog() as tx:
        bucket = Bucket(tx, ENABLED, Rule("r", transitions=moves, expiration=When(9)))
        version, classes = bucket.put(b"a", 1), []
        for day in (1, 2, 20):
            bucket.on_day(day)
            classes.append(bucket.find(b"a", version).row.storage_class)
        assert (classes, bucket.sizes()) == (["", "warm", "cold"], [None, 1])


def test_uploads_are_aborted_whether_they_began_before_the_rule_or_after(catalog):
    with catalog() as tx:
        bucket = Bucket(tx, "")
        for key in [b"a"] * 120 + [b"b"]:
            upload = uploads.start_upload(tx, "bucket", key, Attributes())
            uploads.put_part(tx, upload, PartRow(upload.id, 1, 0, 10, "", tx.now, b""))
        bucket.set_rules(Rule("r", Filter(b"a"), abort_uploads=When(2)))
        bucket.on_day(2)
        uploads.start_upload(tx, "bucket", b"a", Attributes())
        assert usage_of(tx, "bucket").upload_bytes == 1210
        bucket.on_day(3)
        assert [row.key for row in sorted(tx.rows(UploadRow))] == [b"a", b"b"]
        bucket.on_day(5)
        assert [row.key for row in tx.rows(UploadRow)] == [b"b"]


def test_a_quota_counts_old_versions_and_never_stops_a_delete(catalog):
    with catalog() as tx:
        bucket = Bucket(tx, "")
        set_quota(tx, "bucket", 10)
        for size in (9, 10, 6):
            bucket.put(b"a", size)
        set_versioning(tx, "bucket", ENABLED)
        bucket.put(b"a", 4)
        set_quota(tx, "bucket", 5)
        bucket.delete(b"a")
        bucket.remove(b"a", "null")
        with pytest.raises(QuotaExceeded, match="holds 4 bytes, and 2 more"):
            bucket.put(b"b", 2)
