"""Small objects' bodies in the catalog, and compaction of all segments that are under half full."""

from alembic import op

from coordinator.catalog.migrations.schema import BLOB, INT, REAL, TEXT, table

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    table("bodies", 1, True, content=INT, bucket=TEXT, wanted=BLOB, seal=INT, data=BLOB)
    if op.get_bind().dialect.name == "sqlite":
        op.rename_table("journal", "narrow_journal")
        table("journal", 1, True, number=INT, at=REAL, urgent=INT, changes=BLOB)
        op.execute("INSERT INTO journal SELECT * FROM narrow_journal")
        op.drop_table("narrow_journal")
    op.execute(
        "UPDATE segments SET sparse = 1 "
        "WHERE sparse <> 1 AND size < 8388608 AND dead_at = 0 AND (id & 1) = 0"
    )
