"""The aws-chunked, XML and Range parsers, on what they should take and on anything at all."""

from contextlib import suppress
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from coordinator.s3 import documents
from coordinator.s3.chunked import ChunkedDecoder
from coordinator.s3.documents import branch, document, leaf, parse
from coordinator.s3.errors import ErrorCode, S3Error
from coordinator.s3.headers import http_date, parse_date
from coordinator.s3.ranges import copied_range, requested_range
from coordinator.s3.signatures.sigv4 import Signer
from tests.coordinator.s3.access import seeded

chunk_lists = st.lists(st.binary(min_size=1, max_size=300), max_size=6)
cut_lists = st.lists(st.integers(0, 2000), max_size=12)
xml_text = st.text("<>&\"';#![] \t\r\n\x7f\x85\u2028\ufeffaé😀")


def framed(chunks):
    frames = [b"%x\r\n%s\r\n" % (len(chunk), chunk) for chunk in chunks]
    return b"".join(frames) + b"0\r\nx-amz-checksum-crc32:AAAAAA==\r\n\r\n"


def decode(body, cuts=(), signer=None):
    decoder, ends = ChunkedDecoder(signer), [0, *sorted(cuts), None]
    data = b"".join(piece for a, b in pairwise(ends) for piece in decoder.feed(body[a:b]))
    return data, decoder.finish()


@seeded
@given(chunk_lists, cut_lists)
def test_chunks_decode_wherever_the_body_is_cut(chunks, cuts):
    assert decode(framed(chunks), cuts) == (b"".join(chunks), {"x-amz-checksum-crc32": "AAAAAA=="})


@seeded
@given(chunk_lists, st.integers(0, 2000))
def test_a_body_that_stops_before_its_last_chunk_is_refused(chunks, length):
    body = framed(chunks)
    with pytest.raises(S3Error):
        decode(body[: min(length, body.rindex(b"x-amz"))])


@seeded
@given(
    st.lists(st.sampled_from([b"0", b"2", b"ab", b"\r\n", b"\n", b":", b"-1", b"f" * 99])),
    cut_lists,
)
def test_any_bytes_give_the_same_result_however_they_are_cut(pieces, cuts):
    def outcome(cuts):
        try:
            return decode(b"".join(pieces), cuts)
        except S3Error as error:
            return error.code

    assert outcome(cuts) == outcome(())


@pytest.mark.parametrize("start", [b"", b"0\r\n"])
def test_an_endless_line_is_refused_at_once(start):
    with pytest.raises(S3Error):
        ChunkedDecoder(None).feed(start + b"1" * 2000)


def amazons_example():
    """The worked example of signed chunks with a trailer in the S3 API reference."""
    headers = {
        "content-encoding": "aws-chunked",
        "host": "s3.amazonaws.com",
        "x-amz-content-sha256": "STREAMING-AWS4-HMAC-SHA256-PAYLOAD-TRAILER",
        "x-amz-date": "20130524T000000Z",
        "x-amz-decoded-content-length": "66560",
        "x-amz-storage-class": "REDUCED_REDUNDANCY",
        "x-amz-trailer": "x-amz-checksum-crc32c",
    }
    lines = [f"{name}:{value}" for name, value in headers.items()]
    lines += ["", ";".join(headers), headers["x-amz-content-sha256"]]
    secret = "wJalrXUtnFEMI/K7MDENG/bPxRfiCYEXAMPLEKEY"
    signer = Signer(secret, "20130524T000000Z", "20130524/us-east-1/s3/aws4_request")
    assert signer.signed_request(
        "\n".join(["PUT", "/examplebucket/chunkObject.txt", "", *lines]),
        "106e2a8a18243abcf37539882f36619c00e2dfc72633413f02d3b74544bfeb8e",
    )
    body = [
        "10000;chunk-signature=b474d8862b1487a5145d686f57f013e54db672cee1c953b3010fb58501ef5aa2",
        "a" * 65536,
        "400;chunk-signature=1c1344b170168f8e65b41376b44b20fe354e373826ccbbe2c1d40a8cae51e5c7",
        "a" * 1024,
        "0;chunk-signature=2ca2aba2005185cf7159c6277faf83795951dd77a3a99e6e65d5c9f85863f992",
        "x-amz-checksum-crc32c:sOO8/Q==",
        "x-amz-trailer-signature:d81f82fc3505edab99d459891051a732e8730629a2e4a59689829ca17fe2e435",
    ]
    return signer, "\r\n".join([*body, "", ""]).encode()


def test_amazons_signed_example_decodes():
    signer, body = amazons_example()
    assert decode(body, [70_000], signer) == (b"a" * 66560, {"x-amz-checksum-crc32c": "sOO8/Q=="})


@seeded
@given(st.integers(0, 200) | st.integers(-1500, -1), st.integers(0, 7))
def test_no_flipped_bit_changes_what_signed_chunks_decode_to(at, bit):
    signer, body = amazons_example()
    damaged = bytearray(body)
    damaged[at] ^= 1 << bit
    with suppress(S3Error):
        decoded = decode(bytes(damaged), signer=signer)
        assert decoded == (b"a" * 66560, {"x-amz-checksum-crc32c": "sOO8/Q=="})


@seeded
@given(st.lists(xml_text, max_size=4))
def test_text_stays_text_in_xml(keys):
    root = parse(document("Delete", *(branch("Object", leaf("Key", k)) for k in keys)), "Delete")
    assert [element.findtext("Key") for element in root] == keys


@seeded
@given(st.integers(0, 150), st.integers(0, 5), st.binary(max_size=5))
def test_damaged_xml_is_a_tree_or_malformed(at, removed, inserted):
    body = document("Delete", branch("Object", leaf("Key", "a&b")))
    try:
        assert parse(body[:at] + inserted + body[at + removed :], "Delete").tag == "Delete"
    except S3Error as error:
        assert error.code is ErrorCode.MalformedXML


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_xml_is_read_as_editors_save_it(encoding):
    body = "<Delete>\r\n<Key>é</Key>\r\n</Delete>\r\n".encode(encoding)
    assert parse(body, "Delete").findtext("Key") == "é"


@pytest.mark.parametrize(
    "body",
    [
        '<!DOCTYPE Delete [<!ENTITY a "b">]><Delete>&a;</Delete>',
        '<?xml version="1.0" encoding="nonsense"?><Delete/>',
        "<Tagging/>",
        "<Delete>" + "<a>" * documents.MAX_DEPTH + "</a>" * documents.MAX_DEPTH + "</Delete>",
        "<Delete>" + "<a/>" * documents.MAX_ELEMENTS + "</Delete>",
    ],
    ids=["entities", "encoding", "root", "depth", "elements"],
)
def test_xml_past_the_limits_is_malformed(body):
    with pytest.raises(S3Error) as caught:
        parse(body.encode(), "Delete")
    assert caught.value.code is ErrorCode.MalformedXML


@seeded
@given(st.integers(0, 20), st.none() | st.integers(0, 25), st.integers(0, 25))
def test_a_range_selects_what_a_slice_does(size, first, count):
    positions = range(size)
    if first is None:
        header, expected = f"bytes=-{count}", positions[-count:] if count else range(0)
    elif count:
        header, expected = f"bytes={first}-{first + count - 1}", positions[first : first + count]
    else:
        header, expected = f"bytes={first}-", positions[first:]
    if expected:
        assert requested_range(header, size) == expected
    else:
        with pytest.raises(S3Error, match="not within"):
            requested_range(header, size)


@seeded
@given(st.text("0123456789-, =²", max_size=8) | st.text("-1\0\né٣"), st.integers(0, 100))
def test_no_header_selects_bytes_outside_the_object(text, size):
    for parser in (requested_range, copied_range):
        with suppress(S3Error):
            span = parser(f"bytes={text}", size)
            assert span is None or 0 <= span.start < span.stop <= size


@pytest.mark.parametrize("header", ["bytes=3-1", "bytes=0-1,3-4", "lines=0-1", "bytes=-", "0-1"])
def test_a_malformed_range_is_ignored_by_a_read_and_refused_by_a_copy(header):
    assert requested_range(header, 10) is None
    with pytest.raises(S3Error, match="FIRST-LAST"):
        copied_range(header, 10)


@seeded
@given(st.integers(0, 2**33), st.integers(0, 30), st.text("0123456789 ,:+-.", max_size=12))
def test_dates_are_read_back_and_damaged_ones_raise_nothing(seconds, at, inserted):
    text = http_date(seconds)
    assert parse_date(text) == seconds
    assert (parse_date(text[:at] + inserted + text[at:]) or 0) >= 0
