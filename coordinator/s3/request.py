"""A request as S3 reads it. The bucket and key come from the path's raw bytes, decoded once."""

from collections.abc import AsyncIterator, Callable, Iterable
from urllib.parse import unquote_to_bytes

from starlette.types import Scope

from coordinator.namespace.errors import shown
from coordinator.s3.access.decision import NO_PERMIT, Permit, no_credentials
from coordinator.s3.documents import Shape
from coordinator.s3.errors import ErrorCode, S3Error
from coordinator.s3.exchange import Exchange
from coordinator.s3.forms.reading import Form
from coordinator.s3.signatures.sigv4 import Signer

MAX_HEADER_BYTES = 16 * 1024
MAX_PARAMETERS = 100


class Request:
    def __init__(self, scope: Scope, exchange: Exchange, domain: str) -> None:
        self.exchange = exchange
        self.method: str = scope["method"]
        self.scheme: str = scope["scheme"]
        self.headers = _headers(scope["headers"])
        """Names in lower case; values read as Latin-1, and joined by commas if repeated."""
        self.path: str = scope["raw_path"].decode("latin-1")
        self.query_string: str = scope["query_string"].decode("latin-1")
        self.client: str = (scope.get("client") or ("", 0))[0]
        self.has_credentials = "authorization" in self.headers or "Signature=" in self.query_string
        try:
            self._locate(domain)
        except S3Error:
            if self.has_credentials:
                raise
            raise no_credentials() from None
        self.permit = NO_PERMIT
        """What its sender may do in its bucket: nothing, until it has been admitted."""
        self.source_permit: Permit | None = None
        """The same for the bucket that it copies from."""
        self.form: Form | None = None
        self.body: Callable[[], AsyncIterator[bytes]] = exchange.body
        """Of a form, only its file."""
        self.signer: Signer | None = None
        """Set if it has a version 4 signature, which those of its chunks go on from."""
        self.document: Shape | None = None
        """What its body has to be, if its operation takes XML."""

    @property
    def version(self) -> str | None:
        """The id of the version that it names, if it names one."""
        return self.query.get("versionId") or None

    def number(self, parameter: str, default: int) -> int:
        text = self.query.get(parameter)
        return whole_number(text, parameter) if text else default

    @property
    def base_url(self) -> str:
        return f"{self.scheme}://{self.headers.get('host', '')}"

    def _locate(self, domain: str) -> None:
        self.pairs = query_pairs(self.query_string) if self.query_string else []
        self.query = dict(self.pairs)
        self.bucket = _hosted_bucket(self.headers.get("host", ""), domain)
        self.hosted = bool(self.bucket)
        key = self.path[1:]
        if not self.hosted:
            bucket, _, key = key.partition("/")
            self.bucket = decoded(bucket)
        self.key = decoded(key).encode()
        if not self.path.startswith("/") or (self.key and not self.bucket):
            raise S3Error(ErrorCode.InvalidURI, "the path is not /BUCKET or /BUCKET/KEY")


def is_virtual_host(scope: Scope, domain: str) -> bool:
    """Whether the request names a bucket in its Host header, so that its whole path is a key."""
    for name, value in scope["headers"]:
        if name == b"host":
            return bool(_hosted_bucket(value.decode("latin-1"), domain))
    return False


def decoded(text: str) -> str:
    """Percent-encoded UTF-8, as the text that it stands for."""
    if "%" not in text and text.isascii():
        return text
    try:
        return unquote_to_bytes(text.encode("latin-1")).decode()
    except UnicodeError:
        raise S3Error(ErrorCode.InvalidURI, f"{shown(text)} is not percent-encoded UTF-8") from None


def query_pairs(text: str) -> list[tuple[str, str]]:
    if text.count("&") >= MAX_PARAMETERS:
        raise S3Error(ErrorCode.InvalidArgument, f"a query has at most {MAX_PARAMETERS} parameters")
    # The slashes of its credential are all that most presigned URLs have to decode.
    text = text.replace("+", " ").replace("%2F", "/")
    pairs = [pair.partition("=")[::2] for pair in text.split("&") if pair]
    if "%" not in text and text.isascii():
        return pairs
    return [(decoded(name), decoded(value)) for name, value in pairs]


def whole_number(text: str, what: str) -> int:
    if not (text.isascii() and text.isdecimal() and len(text) <= 18):
        raise S3Error(
            ErrorCode.InvalidArgument, f"{what} must be a whole number, not {shown(text)}"
        )
    return int(text)


def _hosted_bucket(host: str, domain: str) -> str:
    name, suffix = host.partition(":")[0].lower(), "." + domain.lower()
    return name.removesuffix(suffix) if domain and name.endswith(suffix) else ""


def _headers(raw: Iterable[tuple[bytes, bytes]]) -> dict[str, str]:
    headers: dict[str, str] = {}
    size = 0
    for raw_name, raw_value in raw:
        size += len(raw_name) + len(raw_value)
        if size > MAX_HEADER_BYTES:
            raise S3Error(
                ErrorCode.RequestHeaderSectionTooLarge,
                f"the headers may have {MAX_HEADER_BYTES} bytes in all",
                [("connection", "close")],
            )
        name, value = raw_name.decode("latin-1"), raw_value.strip().decode("latin-1")
        headers[name] = f"{headers[name]},{value}" if name in headers else value
    return headers
