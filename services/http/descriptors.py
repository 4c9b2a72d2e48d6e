"""How a process shares out its file descriptors, so that it waits before it runs out of them."""

import errno
import resource
from contextlib import suppress
from typing import NamedTuple

MOST = 1024 * 1024
_FALLBACKS = (MOST, 65536, 24576, 10240, 4096, 1024)
"""macOS calls its hard limit unlimited, yet refuses more than kern.maxfilesperproc or OPEN_MAX."""

_SHORTAGES = (errno.EMFILE, errno.ENFILE, errno.ENOBUFS, errno.ENOMEM, errno.EADDRNOTAVAIL)


class Shares(NamedTuple):
    """The remaining quarter is for files, the catalog and the event loop."""

    clients: int
    """Connections that were accepted."""
    requests: int
    """Connections to nodes that are in use."""
    idle: int
    """Connections to nodes that are kept for later."""


def shares() -> Shares:
    limit, _ = resource.getrlimit(resource.RLIMIT_NOFILE)
    eighth = max(1, _finite(limit) // 8)
    return Shares(clients=3 * eighth, requests=2 * eighth, idle=eighth)


def raise_file_limit() -> None:
    """As far as the system allows."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    for wanted in (min(fallback, _finite(hard)) for fallback in _FALLBACKS):
        if wanted <= _finite(soft):
            return
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
            return


def is_shortage(error: BaseException | None) -> bool:
    """Whether this host lacks descriptors, memory or ports, which says nothing about a peer."""
    return isinstance(error, OSError) and error.errno in _SHORTAGES


def _finite(limit: int) -> int:
    return MOST if limit == resource.RLIM_INFINITY else min(limit, MOST)
