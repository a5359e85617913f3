"""The handling of alarms and its history, planned works, the desk's users, and each day's mean flow."""

from typing import Any

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects.postgresql import ARRAY

revision = "0014"
down_revision = "0013"

Instant = sa.DateTime(True)
REFUSE = """
create function store.refuse_change() returns trigger language plpgsql as $$
begin
    raise exception 'The history of alarms is only ever added to';
end $$"""
# A site's deletion reaches these rows through a foreign key, which is itself a trigger.
ONLY_ADDED_TO = """
create trigger only_added_to before update or delete on store.alarm_event
for each row when (pg_trigger_depth() = 0) execute function store.refuse_change()"""
MEANS = """
update store.night set mean_lps = daily.mean_lps
from (
    select district_id, (time at time zone site.timezone)::date as day, avg(flow_lps order by time) as mean_lps
    from store.balance
    join store.district on district.id = district_id
    join store.site on site.id = site_id
    group by 1, 2
    having count(*) >= 22
) daily
where (night.district_id, night.day) = (daily.district_id, daily.day)"""


def required(kind: Any, *names: str, **options: Any) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, nullable=False, **options) for name in names]


def optional(kind: Any, *names: str) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind) for name in names]


def identity() -> sa.Column[int]:
    return sa.Column("id", sa.Integer(), sa.Identity(), primary_key=True)


def part_of(table: str, nullable: bool = False, **options: Any) -> sa.Column[int]:
    key = sa.ForeignKey(f"store.{table}.id", ondelete="CASCADE")
    return sa.Column(f"{table}_id", sa.Integer(), key, nullable=nullable, **options)


def upgrade() -> None:
    op.create_table(
        "handling",
        part_of("alarm", primary_key=True),
        *optional(sa.Text(), "assignee"),
        *optional(Instant, "taken_at", "snoozed_until"),
        *required(sa.Boolean(), "snoozed_as_major", server_default=sa.false()),
        *optional(sa.Text(), "cause", "pipe", "place"),
        *optional(sa.Double(), "x", "y"),
        *optional(Instant, "found_at", "repaired_at"),
        *optional(sa.Text(), "named_pipe"),
        *optional(sa.Double(), "error_m"),
        schema="store",
    )
    op.create_table(
        "alarm_event",
        identity(),
        part_of("site"),
        *required(sa.Integer(), "alarm_id"),
        *required(Instant, "time", server_default=sa.func.clock_timestamp()),
        *required(sa.Text(), "who", "what"),
        *optional(sa.Text(), "detail", "note"),
        schema="store",
    )
    op.create_index("ix_store_alarm_event_alarm_id", "alarm_event", ["alarm_id"], schema="store")
    op.create_table(
        "works",
        identity(),
        part_of("site"),
        part_of("district", nullable=True),
        *required(Instant, "starts_at", "ends_at"),
        *optional(sa.Text(), "every"),
        *optional(Instant, "until"),
        *optional(sa.Double(), "flow_lps"),
        *optional(sa.Text(), "text", "who"),
        *required(ARRAY(sa.Integer()), "load_ids", server_default="{}"),
        schema="store",
    )
    op.create_index("works_of_district", "works", ["site_id", "district_id"], schema="store")
    op.create_table(
        "works_period",
        part_of("works", primary_key=True),
        sa.Column("until", Instant, primary_key=True),
        *required(Instant, "since"),
        schema="store",
    )
    op.create_table(
        "desk_user",
        identity(),
        *required(sa.Text(), "name", unique=True),
        *required(sa.Text(), "role", "password_hash"),
        sa.CheckConstraint("role in ('reader', 'editor')", name="desk_user_role"),
        schema="store",
    )
    op.add_column("night", *required(sa.REAL(), "mean_lps", server_default="NaN"), schema="store")
    op.add_column("correction", *optional(sa.Text(), "retraction"), schema="store")
    for statement in (REFUSE, ONLY_ADDED_TO, MEANS):
        op.execute(statement)
