"""Reaching a store, and waiting while there is a sign that it is starting."""

import os
import ssl
import time
from pathlib import Path

import httpx

from rackstore.client import Client
from rackstore.discovery import FolderState, local_dir
from rackstore.errors import RackstoreError
from rackstore.terminal.output import note
from rackstore.units import parse_duration

WAIT_SECONDS = 120.0
PROBE_SECONDS = 10.0
POLL_SECONDS = 0.25


def reach(dir: Path | None) -> Client:
    """With RACKSTORE_WAIT above 0, a closed port counts as such a sign too."""
    given = os.environ.get("RACKSTORE_WAIT", "").strip()
    seconds = parse_duration(given) if given else WAIT_SECONDS
    local = dir or not os.environ.get("RACKSTORE_ENDPOINT")
    folder = FolderState(local_dir(dir)) if local else None
    if not seconds:
        return Client.find(dir)
    deadline, announced = time.monotonic() + seconds, False
    while True:
        client = None
        if folder and folder.running() and not folder.env.exists():
            where, sign = f"in {folder.path}", "it does not serve yet"
        else:
            client = Client.find(dir)
            where, sign = f"at {client.endpoint}", _sign_of_start(client, bool(folder or given))
            if not sign:
                return client
        if time.monotonic() > deadline:
            raise RackstoreError(f"the store {where} did not start in {seconds:g} s: {sign}")
        if not announced:
            note(f"Waiting up to {seconds:g} s for the store {where} to start.")
            announced = True
        if client:
            client.close()
        time.sleep(POLL_SECONDS)


def _sign_of_start(client: Client, expected: bool) -> str:
    """Empty if the command should go ahead. Raises if nothing is there, or `expected` to be."""
    try:
        answer = client.request("GET", "/_api/health", timeout=PROBE_SECONDS)
        return "it has yet to hear from its nodes or catalog" * (b'"starting"' in answer.content)
    except RackstoreError as error:
        cause = error.__cause__
        if isinstance(cause, httpx.ConnectError | httpx.ConnectTimeout):
            if _is_about_tls(cause):
                raise
            if expected:
                return str(error)
            advice = "is the store running? If not, unset RACKSTORE_ENDPOINT to use a local one"
            raise RackstoreError(f"{error}; {advice}") from None
        # Docker publishes a port at once, and drops connections until the container listens.
        if isinstance(cause, httpx.RemoteProtocolError | httpx.NetworkError):
            _require_plain_http(client.endpoint)
            return str(error)
        # A proxy with no coordinator behind it, or a coordinator that has only opened its port.
        waits = error.status in (502, 503) or isinstance(cause, httpx.TimeoutException)
        return str(error) if waits else ""


def _require_plain_http(endpoint: str) -> None:
    """A port that speaks TLS drops plain requests too."""
    secure = "https:" + endpoint.partition(":")[2]
    try:
        httpx.get(f"{secure}/_api/health", timeout=PROBE_SECONDS, trust_env=False)
    except httpx.HTTPError as error:
        if "CERTIFICATE_VERIFY_FAILED" not in str(error):
            return
    if not endpoint.lower().startswith("https"):
        raise RackstoreError(f"{endpoint} speaks HTTPS; set RACKSTORE_ENDPOINT to {secure}")


def _is_about_tls(error: BaseException | None) -> bool:
    while error and not isinstance(error, ssl.SSLError):
        error = error.__cause__ or error.__context__
    return bool(error) and not isinstance(error, ssl.SSLEOFError)
