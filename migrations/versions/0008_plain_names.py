"""Plain names for a table and a column."""

from alembic import op

revision = "0008"
down_revision = "0007"


def upgrade() -> None:
    op.execute("alter table store.alarm rename vigil to repair_test")
    op.execute("alter table store.echo rename to duplicate")
    op.execute("alter index store.ix_store_echo_leak_id rename to ix_store_duplicate_leak_id")
