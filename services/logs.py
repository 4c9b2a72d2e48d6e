"""Structured logs: one JSON object per line on standard error."""

import json
import logging
from datetime import UTC, datetime

_logger = logging.getLogger("rackstore")


def log(event: str, level: int = logging.INFO, *, trace: bool = False, **fields: object) -> None:
    """Record that `event` happened. With `trace`, the exception being handled goes with it."""
    _logger.log(level, event, exc_info=trace, extra={"fields": fields})


class _JsonLines(logging.Formatter):
    def __init__(self, service: str) -> None:
        super().__init__()
        self._service = service

    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "service": self._service,
            "event": record.getMessage().strip(),
            **getattr(record, "fields", {}),
        }
        if record.exc_info:
            line["trace"] = self.formatException(record.exc_info)
        return json.dumps(line, default=str)


def start_logging(service: str) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_JsonLines(service))
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    _logger.setLevel(logging.INFO)
