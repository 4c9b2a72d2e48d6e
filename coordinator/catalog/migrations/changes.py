"""Reading the changes that a catalog of an earlier revision has left in backups."""

from coordinator.catalog.migrations.versions import r0002_trust_the_disks, r0005_versions
from coordinator.catalog.session import Change

_STEPS = [r0002_trust_the_disks, r0005_versions]


def upgraded(changes: list[Change], revision: str) -> list[Change]:
    for step in _STEPS:
        if revision < step.revision:
            changes = [step.upgrade_change(*change) for change in changes]
    return changes
