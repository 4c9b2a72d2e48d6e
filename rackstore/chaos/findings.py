"""What a run can find wrong."""

from dataclasses import dataclass
from typing import Literal

Kind = Literal["lost", "wrong", "refused", "error", "idle", "unhealthy"]


@dataclass(frozen=True)
class Finding:
    kind: Kind
    message: str
    at_seconds: float
    key: str | None = None
