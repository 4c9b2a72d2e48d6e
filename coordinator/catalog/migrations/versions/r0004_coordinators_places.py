"""Where each coordinator runs, and when it last renewed its lease."""

import sqlalchemy as sa
from alembic import op

from coordinator.catalog.migrations.schema import REAL, TEXT

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.add_column("coordinators", sa.Column("name", TEXT, nullable=False, server_default=""))
    op.add_column("coordinators", sa.Column("rack", TEXT, nullable=False, server_default=""))
    op.add_column("coordinators", sa.Column("renewed", REAL, nullable=False, server_default="0"))
