"""What the S3 operations are given of the coordinator."""

from dataclasses import dataclass

from coordinator.backup.commit_log import CommitLog
from coordinator.catalog.database import Catalog
from coordinator.cluster.lease import Lease
from coordinator.cluster.lineage import Lineage
from coordinator.cluster.membership import Membership
from coordinator.data.inline import InlineBodies
from coordinator.data.reader import Reader
from coordinator.data.writer import Writer
from coordinator.s3.access.rules import RuleBook
from coordinator.segments.codes import BucketCodes, Codes
from services.clock import Clock
from services.config.settings import CoordinatorSettings


@dataclass(frozen=True)
class Backend:
    settings: CoordinatorSettings
    clock: Clock
    catalog: Catalog
    codes: Codes
    bucket_codes: BucketCodes
    lineage: Lineage
    membership: Membership
    lease: Lease
    reader: Reader
    writer: Writer
    inline: InlineBodies
    log: CommitLog
    rules: RuleBook
