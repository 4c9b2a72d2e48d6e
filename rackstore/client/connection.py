"""The client's HTTP: credentials, trust, and every failure turned into a `RackstoreError`."""

import contextlib
import json
import re
import ssl
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, Self
from xml.etree.ElementTree import ParseError

import httpx
from defusedxml import ElementTree

from rackstore.errors import RackstoreError

CONNECT_SECONDS = 10.0
MAX_ERROR_BYTES = 64 * 1024


class Connection:
    """Safe to share between threads. Proxies named in the environment are not used."""

    def __init__(
        self, endpoint: str, token: str, *, ca: Path | str | None = None, timeout: float = 120
    ) -> None:
        """`ca` is a certificate to trust for HTTPS; `timeout`, the longest silence in seconds."""
        self.endpoint = endpoint.strip().rstrip("/")
        if not re.fullmatch(r"(?i)https?://[^/?#@\s]+", self.endpoint):
            raise RackstoreError(f"the endpoint {endpoint[:80]!r} is not like http://HOST:PORT")
        if not re.fullmatch(r"[!-~]+", token.strip()):
            raise RackstoreError("the token is empty, or has characters that no token has")
        self._headers = {"authorization": f"Bearer {token.strip()}", "accept-encoding": "identity"}
        self._trust = _trust(self.endpoint, ca)
        self._timeout = timeout
        self._http = self._open()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Drop the open connections. A later request makes a new one."""
        http, self._http = self._http, self._open()
        http.close()

    def serves(self) -> bool:
        """Whether the coordinator answers its liveness check."""
        try:
            self.request("GET", "/_api/health", timeout=2)
        except RackstoreError:
            return False
        return True

    def request(
        self,
        method: str,
        path: str,
        *,
        params: Mapping[str, str] | None = None,
        headers: Mapping[str, str] | None = None,
        content: bytes | Iterable[bytes] | None = None,
        timeout: float | None = None,
    ) -> httpx.Response:
        """Any request, with its whole answer read. `path` is already percent-encoded."""
        with self._exchange(method, path, params, headers, content, timeout) as response:
            response.read()
        return response

    @contextlib.contextmanager
    def _exchange(
        self,
        method: str,
        path: str,
        params: Mapping[str, str] | None = None,
        headers: Mapping[str, str] | None = None,
        content: bytes | Iterable[bytes] | None = None,
        timeout: float | None = None,
    ) -> Iterator[httpx.Response]:
        wait = self._timeout if timeout is None else timeout
        try:
            with self._http.stream(
                method,
                self.endpoint + path,
                params=params,
                headers={name: value.encode() for name, value in (headers or {}).items()},  # type: ignore[arg-type]
                content=content,
                timeout=httpx.Timeout(wait, connect=min(wait, CONNECT_SECONDS)),
            ) as response:
                if not response.is_success:
                    raise _refusal(response)
                yield response
        except (httpx.ConnectError, httpx.ConnectTimeout) as error:
            raise RackstoreError(f"cannot reach {self.endpoint}: {error}") from error
        except httpx.TimeoutException as error:
            raise RackstoreError(f"{self.endpoint} was silent for {wait:g} s") from error
        except (httpx.InvalidURL, httpx.LocalProtocolError, UnicodeEncodeError) as error:
            raise RackstoreError(f"the request cannot be sent: {error}") from error
        except httpx.HTTPError as error:
            cause = str(error) or type(error).__name__
            raise RackstoreError(f"the connection to {self.endpoint} broke: {cause}") from error

    def _json(self, response: httpx.Response) -> Any:
        try:
            return response.json() if response.content else None
        except ValueError:
            raise RackstoreError(f"{self.endpoint} does not answer as a store does") from None

    def _open(self) -> httpx.Client:
        limits = httpx.Limits(max_connections=None, max_keepalive_connections=32)
        return httpx.Client(
            headers=self._headers, verify=self._trust, trust_env=False, limits=limits
        )


def _trust(endpoint: str, ca: Path | str | None) -> ssl.SSLContext:
    if not endpoint.lower().startswith("https"):
        return ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)  # unused, so no certificates are loaded
    try:
        context = ssl.create_default_context(cafile=ca)
    except OSError as error:
        raise RackstoreError(f"cannot use {ca} as a certificate to trust: {error}") from None
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    return context


def _refusal(response: httpx.Response) -> RackstoreError:
    """From the admin API's JSON or from S3's XML."""
    body = next(response.iter_bytes(MAX_ERROR_BYTES), b"")
    message = code = ""
    with contextlib.suppress(ValueError, ParseError, KeyError, TypeError):
        if body.startswith(b"<"):
            error = ElementTree.fromstring(body)
            message, code = error.findtext("Message", ""), error.findtext("Code", "")
        else:
            message = str(json.loads(body)["error"])
    status, reason = response.status_code, response.headers.get("x-rackstore-reason", "")
    return RackstoreError(
        message or f"the answer was {status} {response.reason_phrase}", status, code, reason
    )
