"""Documents that belong to a bucket."""

from coordinator.catalog.migrations.schema import BLOB, TEXT, table

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    table("bucket_settings", 2, bucket=TEXT, name=TEXT, document=BLOB)
