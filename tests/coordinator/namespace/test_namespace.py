"""Listing and expiry, on a catalog of their own."""

from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from coordinator.catalog.rows import BucketRow, ObjectRow, PartRow, UploadRow
from coordinator.namespace import settings, uploads
from coordinator.namespace.attributes import Attributes, Checksum, PartSummary, unpack
from coordinator.namespace.buckets import create_bucket, find_bucket
from coordinator.namespace.errors import BucketHasOtherCode, NoSuchBucket
from coordinator.namespace.listing import Selection, list_objects, list_uploads
from coordinator.namespace.removal import remove_bucket
from coordinator.segments.codes import Codes
from rackcodes import build_code
from tests.coordinator.s3.access import seeded

LETTERS = "ab/\0é\uffff😀"
names = st.text(LETTERS, max_size=3).map(str.encode)
key_sets = st.sets(st.text(LETTERS, min_size=1, max_size=5).map(str.encode), max_size=30)
selections = st.builds(
    Selection,
    st.sampled_from([b"", b"", b"a", b"/", b"a/"]),
    st.sampled_from([b"", b"/", b"/", b"ab", "é".encode()]),
    names,
    st.integers(1, 7),
)


def put(tx, keys):
    tx.put(*(ObjectRow("bucket", key, 0, 0, "", 0.0, b"") for key in keys))


def expected_names(keys, selection):
    prefix, delimiter, after, _ = selection
    found = set()
    for key in keys:
        if key.startswith(prefix):
            rest = key[len(prefix) :]
            found.add(prefix + b"".join(rest.partition(delimiter)[:2]) if delimiter else key)
    return sorted(name for name in found if name > after)


@seeded
@given(key_sets, selections)
def test_pages_add_up_to_the_whole_listing(catalog, keys, selection):
    expected, found = expected_names(keys, selection), []
    with catalog() as tx:
        put(tx, keys)
        while selection.after is not None:
            page = list_objects(tx, "bucket", selection)
            listed = sorted([entry.key for entry in page.entries] + page.prefixes)
            assert len(listed) == min(selection.limit, len(expected) - len(found))
            found += listed
            assert (page.resume_after is None) == (len(found) == len(expected))
            selection = selection._replace(after=page.resume_after)
    assert found == expected


@seeded
@given(key_sets, selections)
def test_pages_of_uploads_may_end_within_a_key(catalog, keys, selection):
    expected, found, prefixes, after_id = expected_names(keys, selection), [], [], b""
    with catalog() as tx:
        started = [uploads.start_upload(tx, "bucket", key, Attributes()) for key in [*keys] * 2]
        while selection.after is not None:
            page = list_uploads(tx, "bucket", selection, after_id)
            found += [(entry.key, entry.id) for entry in page.entries]
            prefixes += page.prefixes
            after_id = found[-1][1] if found and found[-1][0] == page.resume_after else b""
            selection = selection._replace(after=page.resume_after)
    assert sorted({key for key, _ in found}.union(prefixes)) == expected
    assert len(set(prefixes)) == len(prefixes)
    by_age = [(row.key, row.id) for row in started if row.key in set(expected) - set(prefixes)]
    assert found == sorted(by_age, key=lambda upload: upload[0])


@pytest.mark.parametrize("catalog", ["sqlite"], indirect=True)
def test_a_page_costs_the_same_in_a_bucket_a_hundred_times_as_large(catalog):
    def steps(tx, selection):
        """Instructions that SQLite runs, which no load on the machine can change."""
        ticks = []
        catalog.connection.set_progress_handler(lambda: ticks.append(None), 1)
        page = list_objects(tx, "bucket", selection)
        catalog.connection.set_progress_handler(None, 1)
        assert len(page.entries) + len(page.prefixes) == 10
        return len(ticks)

    pages = [
        Selection(limit=10),
        Selection(delimiter=b"/", limit=10),
        Selection(prefix=b"19/", delimiter=b"/", limit=10),
        Selection(after=b"18/000003", limit=10),
    ]
    costs = []
    for files in (20, 2000):
        with catalog() as tx:
            put(tx, (b"%02d/%06d" % (folder, n) for folder in range(20) for n in range(files)))
            costs.append([steps(tx, selection) for selection in pages])
    assert costs[0] == costs[1]


def test_expiry_works_in_batches_and_spares_an_upload_with_a_recent_part(catalog):
    with catalog() as tx:
        idle = [UploadRow("bucket", b"k", b"%d" % n, 1.0, 1.0, b"") for n in range(150)]
        tx.put(*idle)
        uploads.put_part(tx, idle[0], PartRow(idle[0].id, 1, 0, 0, "", 20.0, b""))
        uploads.put_part(tx, idle[1], PartRow(idle[1].id, 1, 0, 0, "", 5.0, b""))
        assert [uploads.expire_uploads(tx, before=10.0) for _ in range(3)] == [100, 49, 0]
        assert [row.id for row in tx.rows(UploadRow)] == [idle[0].id]
        assert [row.upload for row in tx.rows(PartRow)] == [idle[0].id]


def test_a_bucket_goes_only_after_all_its_uploads(catalog):
    with catalog() as tx:
        tx.put(*(UploadRow("bucket", b"k", b"%d" % n, 1.0, 1.0, b"") for n in range(150)))
        assert [remove_bucket(tx, "bucket") for _ in range(3)] == [False, False, True]
        assert (tx.rows(UploadRow), tx.get(BucketRow, "bucket")) == ([], None)


def test_stored_attributes_stay_readable():
    stored = (
        b"\x85\xa7headers\x91\x92\xa1a\xa1b\xa4tags\x91\x92\xa1c\xa1d"
        b"\xa8checksum\x93\xa4SHA1\xc4\x01e\x01\xacpacked_parts\xc4\x0a\x91\x94\x01\x02\xc4\x01m\xc4\x01d"
        b"\xa5later\x01"
    )
    attributes = unpack(stored)
    assert (attributes.headers, attributes.tags) == ((("a", "b"),), (("c", "d"),))
    assert attributes.checksum == Checksum("SHA1", b"e", 1)
    assert attributes.parts == [PartSummary(1, 2, b"m", b"d")]


def test_a_bucket_with_a_version_1_code_is_made_again_by_the_same_spec_and_keeps_it(catalog):
    codes, code = Codes(), build_code("msr")
    old, new = codes.pin(replace(code, rules=(), collector=None)), codes.pin(code)
    assert old.digest != new.digest
    with catalog() as tx:
        create_bucket(tx, "old", old, code_matters=True)
        create_bucket(tx, "old", new, code_matters=True)
        assert find_bucket(tx, "old").code == old.digest
        with pytest.raises(BucketHasOtherCode):
            create_bucket(tx, "old", codes.pin(build_code("mbr")), code_matters=True)


def test_settings_go_with_their_bucket(catalog):
    with catalog() as tx:
        for bucket in ("bucket", "other"):
            settings.put_setting(tx, bucket, "policy", b"1")
            settings.put_setting(tx, bucket, "cors", b"2")
        settings.delete_setting(tx, "other", "cors")
        assert remove_bucket(tx, "bucket")
        assert settings.settings_of(tx, "bucket") == {}
        assert settings.settings_of(tx, "other") == {"policy": b"1"}
        with pytest.raises(NoSuchBucket):
            settings.put_setting(tx, "bucket", "policy", b"1")
