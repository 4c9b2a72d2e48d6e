"""How a run can end early."""

from enum import StrEnum


class Rule(StrEnum):
    ACKNOWLEDGED = "acknowledged"
    """Reads give what was last acknowledged: nothing is lost, and nothing deleted returns."""
    WRITE_RULE = "write-rule"
    DELETE = "delete"
    HOLD = "hold"
    HEALTHY = "healthy"
    READABLE = "readable"
    HEALS = "heals"
    EXPIRES = "expires"
    SPACE = "space"
    IDLE = "idle"
    SERVES = "serves"
    CRASH = "crash"


class Violation(Exception):
    def __init__(self, rule: Rule, detail: str) -> None:
        super().__init__(f"{rule}: {detail}")
        self.rule, self.detail = rule, detail


class Stale(Violation):
    """An answer that was once true, as an old catalog would give it."""

    def __init__(self, detail: str) -> None:
        super().__init__(Rule.ACKNOWLEDGED, detail)


class Excuse(StrEnum):
    OUTRUN = "outrun"
    """Faults destroyed a segment faster than any store could have noticed."""
    HIDDEN = "hidden"
    """A catalog was recovered or vouched for by nodes that all lacked its latest backups."""


class Excused(Exception):
    """Data is lost within one of the allowances, so the rest of the scenario cannot be judged."""

    def __init__(self, excuse: Excuse, detail: str) -> None:
        super().__init__(f"{excuse}: {detail}")
        self.excuse = excuse
