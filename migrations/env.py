"""Runs the migrations in the transaction that `store.schema` holds."""

from alembic import context

from burstwatch.store.columns import SCHEMA

context.configure(context.config.attributes["connection"], version_table="version", version_table_schema=SCHEMA)
context.run_migrations()
