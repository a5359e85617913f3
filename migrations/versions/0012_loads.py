"""Loads that can be undone, and districts and sensors that change with time."""

from typing import Any

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects.postgresql import ARRAY, INT8MULTIRANGE, JSONB

revision = "0012"
down_revision = "0011"

Instant = sa.DateTime(True)

# All that a site holds already is one load, which cannot be undone.
EARLIER = """
insert into store.load (site_id, kind, added, changed, first_at, last_at, options, entries, traces, undoable)
select * from (
    select site.id, 'earlier', readings.count + entries.count + traces.count as added, 0,
        least(span.first_at, entries.first_at, traces.first_at),
        greatest(span.last_at, entries.last_at, traces.last_at),
        read_options, coalesce(entries.ids, '{}'), coalesce(traces.ids, '{}'), false
    from store.site,
    lateral (select min(first_at) as first_at, max(last_at) as last_at from store.sensor where site_id = site.id) span,
    lateral (
        select count(*) from store.reading
        where sensor_id = any(array(select id from store.sensor where site_id = site.id)) and quality <> 2
    ) readings,
    lateral (
        select count(*), min(time) as first_at, max(time) as last_at, range_agg(int8range(id, id, '[]')) as ids
        from store.log_entry where site_id = site.id
    ) entries,
    lateral (
        select count(*), min(started_at) as first_at, max(ended_at) as last_at,
            range_agg(int8range(trace.id, trace.id, '[]')) as ids
        from store.trace join store.sensor on sensor.id = sensor_id where site_id = site.id
    ) traces
    where origin = 'measured'
    order by site.id
) held
where added > 0 or read_options <> '{}'"""


def required(kind: Any, name: str, default: Any = None) -> sa.Column[Any]:
    return sa.Column(name, kind, nullable=False, server_default=default)


def add(table: str, *columns: sa.Column[Any]) -> None:
    for column in columns:
        op.add_column(table, column, schema="store")


def upgrade() -> None:
    op.create_table(
        "load",
        sa.Column("id", sa.Integer(), sa.Identity(), primary_key=True),
        sa.Column("site_id", sa.Integer(), sa.ForeignKey("store.site.id", ondelete="CASCADE"), nullable=False),
        required(sa.Text(), "kind"),
        sa.Column("file", sa.Text()),
        sa.Column("checksum", sa.LargeBinary()),
        required(sa.BigInteger(), "added"),
        required(sa.BigInteger(), "changed"),
        sa.Column("first_at", Instant),
        sa.Column("last_at", Instant),
        required(JSONB(), "options"),
        sa.Column("edits", sa.LargeBinary()),
        required(INT8MULTIRANGE(), "entries", "{}"),
        required(INT8MULTIRANGE(), "traces", "{}"),
        required(sa.Boolean(), "undoable", sa.true()),
        sa.Column("run_id", sa.Integer(), sa.ForeignKey("store.job_run.id")),
        schema="store",
    )
    op.execute(EARLIER)

    add("site", required(sa.Boolean(), "declared", sa.true()), required(ARRAY(Instant), "new_baselines", "{}"))
    add("district", required(ARRAY(Instant), "new_baselines", "{}"), required(ARRAY(sa.Text()), "former_names", "{}"))
    add(
        "sensor",
        required(sa.Boolean(), "declared", sa.true()),
        required(sa.Boolean(), "own_district", sa.true()),
        required(ARRAY(sa.Text()), "aliases", "{}"),
        required(JSONB(), "adjustments", "[]"),
    )
    add("alarm", sa.Column("in_doubt", sa.Text()))
    add("trace", required(sa.Boolean(), "replaced", sa.false()))
    add("log_entry", required(sa.Boolean(), "replaced", sa.false()), sa.Column("first_id", sa.BigInteger()))
    op.drop_constraint("log_entry_site_id_log_key_key", "log_entry", schema="store")
    op.create_index("log_entry_key", "log_entry", ["site_id", "log", "key"], schema="store")

    op.drop_constraint("district_sensor_pkey", "district_sensor", schema="store")
    add(
        "district_sensor",
        required(sa.Integer(), "place", "0"),
        sa.Column("since", Instant),
        sa.Column("until", Instant),
    )
    op.create_primary_key(
        "district_sensor_pkey", "district_sensor", ["district_id", "sensor_id", "place"], schema="store"
    )
