"""Models that learn from stored scenarios, and the calls of the methods that run in shadow."""

from typing import Any

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects.postgresql import ARRAY

revision = "0013"
down_revision = "0012"

Instant = sa.DateTime(True)


def required(kind: Any, *names: str) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, nullable=False) for name in names]


def refers(table: str, ondelete: str | None, nullable: bool, name: str = "") -> sa.Column[int]:
    key = sa.ForeignKey(f"store.{table}.id", ondelete=ondelete)
    return sa.Column(name or f"{table}_id", sa.Integer(), key, nullable=nullable)


def add(table: str, *columns: sa.Column[Any]) -> None:
    for column in columns:
        op.add_column(table, column, schema="store")


def upgrade() -> None:
    op.create_table(
        "call",
        refers("district", "CASCADE", False),
        *required(sa.Text(), "method"),
        *required(Instant, "since", "until"),
        sa.PrimaryKeyConstraint("district_id", "method", "since"),
        schema="store",
    )
    op.create_table(
        "trained_model",
        sa.Column("id", sa.Integer(), sa.Identity(), primary_key=True),
        refers("network", "CASCADE", False),
        refers("district", "CASCADE", True),
        *required(sa.Text(), "kind"),
        sa.Column("hour", sa.Integer()),
        *required(ARRAY(sa.Text()), "nodes"),
        *required(sa.Text(), "settings"),
        *required(ARRAY(sa.Integer()), "scenario_ids"),
        sa.Column("held_out_id", sa.Integer()),
        sa.Column("merit", sa.Double()),
        sa.Column("rival_merit", sa.Double()),
        *required(sa.Boolean(), "adopted"),
        *required(Instant, "since"),
        sa.Column("arrays", sa.LargeBinary()),
        refers("job_run", None, False, "run_id"),
        schema="store",
    )
    op.create_index("ix_store_trained_model_network_id", "trained_model", ["network_id"], schema="store")
    add("model", sa.Column("learned_from", Instant), sa.Column("trained_model_id", sa.Integer()))
    add(
        "scenario",
        refers("network", "SET NULL", True),
        sa.Column("read_until", Instant),
        sa.Column("arrays", sa.LargeBinary()),
    )
    add("trial", sa.Column("flows_lps", ARRAY(sa.Double())), sa.Column("found", ARRAY(sa.Boolean())))
