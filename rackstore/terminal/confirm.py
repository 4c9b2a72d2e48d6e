"""Asking before a step that cannot be undone."""

import sys

from rackstore.errors import RackstoreError
from rackstore.terminal.output import plain


def confirm(question: str) -> None:
    """Raises unless the answer is yes. Without a terminal, nobody is asked."""
    if not (sys.stdin and sys.stdin.isatty() and sys.stderr.isatty()):
        return
    print(f"{plain(question)} [y/N] ", end="", file=sys.stderr, flush=True)
    if sys.stdin.readline().strip().lower() not in ("y", "yes"):
        raise RackstoreError("nothing was changed")
