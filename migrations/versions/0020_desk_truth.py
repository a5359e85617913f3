"""Whether the time at which a burst was found was only assumed. Periods of works that ended before they began."""

import sqlalchemy as sa
from alembic import op

revision = "0020"
down_revision = "0019"

MEND_PERIODS = """
update store.works_period set until = since + (ends_at - starts_at)
from store.works
where works.id = works_id and works_period.until <= since"""


def upgrade() -> None:
    op.add_column(
        "handling",
        sa.Column("found_at_is_assumed", sa.Boolean(), nullable=False, server_default=sa.false()),
        schema="store",
    )
    op.execute(MEND_PERIODS)
