"""A multipart/form-data body: its fields, which are bounded, and then its file, as a stream."""

from collections.abc import AsyncIterator
from typing import TYPE_CHECKING

from coordinator.namespace.errors import shown
from coordinator.s3.errors import ErrorCode, S3Error

if TYPE_CHECKING:
    from multipart import MultipartSegment

MAX_FIELDS_BYTES = 20 * 1024
"""For all of the body but the file's content, as in S3."""
FEED_BYTES = 64 * 1024
_PART_BYTES = 48
"""What a part's boundary and header count as, besides its name."""


class Form:
    """Call `read_fields`, then iterate over `file`."""

    def __init__(self, content_type: str, body: AsyncIterator[bytes]) -> None:
        self.fields: dict[str, str] = {}
        """Those before the file, by their names in lower case, with `${filename}` filled in."""
        self.sizes = range(2**63)
        """That the file may have."""
        self._events = self._parse(content_type, body)
        self._fields_bytes = self._file_bytes = 0

    async def read_fields(self) -> None:
        name, value = "", bytearray()
        async for event in self._events:
            if event is None:
                self._add(name, bytes(value))
            elif isinstance(event, bytes):
                self._count(len(event))
                value += event
            else:
                name, value = (event.name or "").lower(), bytearray()
                self._count(_PART_BYTES + len(name))
                if name == "file":
                    self._fill_in((event.filename or "").replace("\\", "/").rpartition("/")[2])
                    return
        raise S3Error(ErrorCode.InvalidArgument, "the form has no field named file")

    async def file(self) -> AsyncIterator[bytes]:
        """It ends only once the whole form has arrived. Later fields are ignored, as in S3."""
        async for event in self._events:
            if not isinstance(event, bytes):
                break
            self._file_bytes += len(event)
            if self._file_bytes >= self.sizes.stop:
                cause = f"the form's policy allows {self.sizes.stop - 1} bytes at most"
                raise S3Error(ErrorCode.EntityTooLarge, cause)
            yield event
        async for event in self._events:
            if isinstance(event, bytes):
                self._count(len(event))
            elif event is not None:
                self._count(_PART_BYTES)
                if (event.name or "").lower() == "file":
                    raise S3Error(ErrorCode.InvalidArgument, "a form uploads exactly one file")
        if self._file_bytes < self.sizes.start:
            cause = f"the form's policy asks for {self.sizes.start} bytes at least"
            raise S3Error(ErrorCode.EntityTooSmall, cause)

    def _add(self, name: str, value: bytes) -> None:
        if name in self.fields:
            raise S3Error(ErrorCode.InvalidArgument, f"the form has two fields {shown(name)}")
        try:
            self.fields[name] = value.decode()
        except UnicodeError:
            raise _malformed(f"the field {shown(name)} is not UTF-8") from None

    def _fill_in(self, filename: str) -> None:
        for name, value in self.fields.items():
            self._count(value.count("${filename}") * len(filename.encode()))
            self.fields[name] = value.replace("${filename}", filename)

    def _count(self, size_bytes: int) -> None:
        self._fields_bytes += size_bytes
        if self._fields_bytes > MAX_FIELDS_BYTES:
            raise _too_long()

    async def _parse(
        self, content_type: str, body: AsyncIterator[bytes]
    ) -> "AsyncIterator[MultipartSegment | bytes | None]":
        """For each part its head, the pieces of its content, and None."""
        from multipart import MultipartError, PushMultipartParser, parse_options_header

        received = 0
        try:
            boundary = parse_options_header(content_type)[1].get("boundary", "")
            with PushMultipartParser(boundary) as parser:
                async for piece in body:
                    for at in range(0, len(piece), FEED_BYTES):
                        received += len(fed := bytes(piece[at : at + FEED_BYTES]))
                        for event in parser.parse(fed):
                            yield event
                        # Headers, and text before or after the parts, are in no event.
                        if received - self._file_bytes > 2 * MAX_FIELDS_BYTES:
                            raise _too_long()
        except MultipartError as error:
            raise _malformed(str(error)) from None


def _malformed(cause: str) -> S3Error:
    cause = f"the body is not well-formed multipart/form-data: {cause}"
    return S3Error(ErrorCode.MalformedPOSTRequest, cause)


def _too_long() -> S3Error:
    cause = f"a form may have {MAX_FIELDS_BYTES} bytes besides its file"
    return S3Error(ErrorCode.MaxPostPreDataLengthExceededError, cause)
