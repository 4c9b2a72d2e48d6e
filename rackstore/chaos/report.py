"""What a run did and found."""

import json
from collections import Counter
from dataclasses import asdict, dataclass
from pathlib import Path

from rackstore.chaos.findings import Finding, Kind
from rackstore.chaos.schedule import Round

WRITES = ("put", "conditional put", "delete", "copy", "multipart upload")
READS = ("read", "range read", "listing")
ANSWERED = (*WRITES, *READS, "unmet condition", "aborted upload")
MAX_LISTED = 50


@dataclass(frozen=True)
class Report:
    seed: int
    code: str
    seconds: float
    """From the first round to the end of the audit."""
    schedule: list[Round]
    kinds: Counter[str]
    """The faults that were made: all in the schedule, unless the run failed first."""
    unhealed_rounds: int
    """Early rounds that did find the store still healing."""
    counts: Counter[str]
    findings: list[Finding]
    log_errors: list[str]
    folder: Path | None
    """The store and its logs, if they were kept."""

    @property
    def faults(self) -> int:
        return self.kinds.total()

    @property
    def operations(self) -> int:
        return sum(self.counts[name] for name in ANSWERED)

    @property
    def lost(self) -> int:
        """In keys, since one loss may be met many times."""
        return len({finding.key for finding in self.findings if finding.kind == "lost"})

    def found(self, kind: Kind) -> int:
        return sum(finding.kind == kind for finding in self.findings)

    def document(self) -> dict[str, object]:
        return {
            "passed": not self.findings,
            "seed": self.seed,
            "code": self.code,
            "seconds": round(self.seconds, 1),
            "faults": self.faults,
            "kinds": dict(sorted(self.kinds.items())),
            "unhealed_rounds": self.unhealed_rounds,
            "operations": self.operations,
            "lost": self.lost,
            "wrong": self.found("wrong"),
            "refused": self.found("refused"),
            "healthy": not self.found("unhealthy"),
            "answered": {name: self.counts[name] for name in ANSWERED},
            "unanswered": self.counts["failed"] + self.counts["interrupted"],
            "unknown_writes": self.counts["unknown"],
            "races": self.counts["race"],
            "findings": [asdict(finding) for finding in self.findings[:MAX_LISTED]],
            "log_errors": self.log_errors[:MAX_LISTED],
            "folder": self.folder and str(self.folder),
            "schedule": [asdict(each) for each in self.schedule],
        }


def idleness(counts: Counter[str], rounds: int) -> str | None:
    """A store that refuses everything loses nothing, and must not pass for that."""
    writes, reads = (sum(counts[name] for name in names) for names in (WRITES, READS))
    if min(writes, reads) >= rounds and writes + reads >= 2 * counts["failed"]:
        return None
    done = f"{writes} writes and {reads} reads, while {counts['failed']} failed"
    return f"hardly any operation succeeded: {done}"


def logged_errors(logs: Path) -> list[str]:
    """The services' lines of level error, and whatever they wrote that is no log line at all."""
    errors = []
    for path in sorted(logs.glob("*.log")):
        for line in path.read_text(errors="replace").splitlines():
            try:
                harmless = json.loads(line)["level"] in ("info", "warning")
            except (ValueError, KeyError, TypeError):
                harmless = not line.strip()
            if not harmless:
                errors.append(f"{path.name}: {line}")
    return errors
