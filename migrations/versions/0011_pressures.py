"""The watch on pressures alone, loggers' faults, the model's fitness, and the calibration that locators use."""

from typing import Any

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects.postgresql import JSONB

revision = "0011"
down_revision = "0010"

Instant = sa.DateTime(True)

# The past of a site that is already watched is not scored, lest people be told of bursts that are long over.
WATCHED = """
insert into store.pressure_watch (site_id, scored_until)
select site_id, max(until)
from (select site_id, scored_until from store.district union all select site_id, tracked_until from store.track)
    watched (site_id, until)
where until is not null
group by site_id"""


def required(kind: Any, *names: str) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, nullable=False) for name in names]


def part_of(table: str) -> sa.Column[int]:
    return sa.Column(
        f"{table}_id", sa.Integer(), sa.ForeignKey(f"store.{table}.id", ondelete="CASCADE"), nullable=False
    )


def stored() -> list[sa.Column[Any]]:
    run_id = sa.Column("run_id", sa.Integer(), sa.ForeignKey("store.job_run.id"), nullable=False)
    return [*required(sa.LargeBinary(), "arrays"), run_id]


def create(name: str, key: tuple[str, ...], *columns: sa.Column[Any]) -> None:
    op.create_table(name, *columns, sa.PrimaryKeyConstraint(*key), schema="store")


def upgrade() -> None:
    op.add_column("alarm", sa.Column("falls_m", JSONB()), schema="store")
    create(
        "calibration", ("site_id", "since"), part_of("site"), *required(Instant, "since"), part_of("network"), *stored()
    )
    create(
        "fitness",
        ("site_id", "node"),
        part_of("site"),
        *required(sa.Text(), "node", "text"),
        sa.Column("district", sa.Text()),
        *required(sa.Integer(), "loggers"),
        sa.Column("given_m", sa.Double()),
        *required(sa.Double(), "misfit_m"),
        *required(sa.Boolean(), "fit"),
    )
    create(
        "pressure_watch",
        ("site_id",),
        part_of("site"),
        *required(Instant, "scored_until"),
        sa.Column("judged_until", Instant),
    )
    create(
        "pressure_model",
        ("site_id", "trained_until", "part"),
        part_of("site"),
        *required(Instant, "trained_until"),
        *required(sa.Integer(), "part", "loggers"),
        *required(sa.Double(), "limit_m"),
        *stored(),
    )
    create(
        "logger_fault",
        ("sensor_id", "kind", "since"),
        part_of("sensor"),
        *required(sa.Text(), "kind", "text"),
        *required(Instant, "since"),
        sa.Column("until", Instant),
        *required(sa.Double(), "value"),
    )
    op.execute(WATCHED)
