"""Asking a service that this process started whether it serves, without a client library."""

import http.client
import ssl

PROBE_SECONDS = 1.0


def probe(port: int, path: str, *, secure: bool = False, token: str = "") -> bytes | None:
    """The body of a GET on loopback, or None unless it is answered promptly with 200."""
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=PROBE_SECONDS)
    if secure:
        # The port is this process's own, and its certificate may be for any name.
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
        connection = http.client.HTTPSConnection(
            "127.0.0.1", port, timeout=PROBE_SECONDS, context=context
        )
    try:
        connection.request("GET", path, headers={"authorization": f"Bearer {token}"})
        reply = connection.getresponse()
        return reply.read() if reply.status == 200 else None
    except (OSError, http.client.HTTPException):
        return None
    finally:
        connection.close()
