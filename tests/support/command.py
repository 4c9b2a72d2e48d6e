"""The real command, run in this process so that tests share its imports and built codes."""

import signal
import sys
from unittest import mock

import pytest

from rackstore.cli.main import run


def run_here(*arguments):
    """Returns its exit status."""
    handler = signal.getsignal(signal.SIGTERM)
    try:
        with (
            mock.patch.object(sys, "argv", ["rackstore", *map(str, arguments)]),
            pytest.raises(SystemExit) as ended,
        ):
            run()
    finally:
        signal.signal(signal.SIGTERM, handler)
    return ended.value.code or 0
