"""aws-chunked bodies. The input is a byte that sets the size of the pieces, and then the body.

The decoder raises only `S3Error`, gives the same result however the body is cut, and agrees with
a plain reading of the whole. Signed, any data comes back, and no changed byte changes the result.
"""

import hashlib
import hmac
import re

from coordinator.s3.chunked import ChunkedDecoder
from coordinator.s3.errors import S3Error
from coordinator.s3.signatures.sigv4 import Signer

WATCHED = ("coordinator.s3.chunked",)
WORDS = [b"\r\n", b"0\r\n", b";chunk-signature=" + b"0" * 64, b"x-amz-checksum-crc32:", b"f" * 15]
MAX_INPUT_BYTES, MAX_CPU_SECONDS, MAX_MEMORY_BYTES = 2048, 2, 4 << 20

SECRET, TIME, SCOPE = "secret", "20240131T235959Z", "20240131/here/s3/aws4_request"
SIZE_LINE = re.compile(rb"([0-9a-fA-F]{1,15})(;chunk-signature=[0-9a-f]{64})?")


def seeds():
    return [
        b"\x03c\r\nhello world\n\r\n0\r\nx-amz-checksum-crc32:rwg7LQ==\r\n\r\n",
        b"\x000\r\n\r\n",
        b"\x40" + signed([b"first", b"second"]),
    ]


def check(data):
    step, body = 1 + int.from_bytes(data[:1]), data[1:]
    result = decode(body, len(body) + 1)
    assert decode(body, step) == result
    content, trailer = read_plainly(body)
    if result:
        assert result[0] == content
    else:
        assert trailer != b"\r\n", "a sound body was refused"

    framed = signed([part for part in (body[:step], body[step:]) if part])
    sent = body, {"name": "value"}
    assert decode(framed, 16 * step, Signer(SECRET, TIME, SCOPE)) == sent
    altered = bytearray(framed)
    altered[sum(body) % len(framed)] ^= 1 << step % 8
    assert decode(bytes(altered), len(framed), Signer(SECRET, TIME, SCOPE)) in (None, sent)
    return result is not None


def decode(body, step, signer=None):
    decoder, pieces = ChunkedDecoder(signer), []
    try:
        for at in range(0, len(body), step):
            pieces += decoder.feed(body[at : at + step])
        return b"".join(pieces), decoder.finish()
    except S3Error:
        return None


def read_plainly(body):
    """The data and what follows the last chunk, or None for both."""
    content = b""
    while True:
        line, ended, body = body.partition(b"\r\n")
        if not (ended and (match := SIZE_LINE.fullmatch(line))):
            return None, None
        if not (size := int(match[1], 16)):
            return content, body
        if body[size : size + 2] != b"\r\n":
            return None, None
        content, body = content + body[:size], body[size + 2 :]


def signed(chunks):
    key = f"AWS4{SECRET}".encode()
    for word in SCOPE.split("/"):
        key = hmac.digest(key, word.encode(), "sha256")

    def sign(kind, previous, *parts):
        digests = [hashlib.sha256(part).hexdigest() for part in parts]
        text = "\n".join([f"AWS4-HMAC-SHA256-{kind}", TIME, SCOPE, previous, *digests])
        return hmac.digest(key, text.encode(), "sha256").hex()

    body, signature = b"", ""
    for chunk in [*chunks, b""]:
        signature = sign("PAYLOAD", signature, b"", chunk)
        body += f"{len(chunk):x};chunk-signature={signature}\r\n".encode()
        body += chunk + b"\r\n" if chunk else b""
    signature = sign("TRAILER", signature, b"name:value\n")
    return body + f"name:value\r\nx-amz-trailer-signature:{signature}\r\n\r\n".encode()
