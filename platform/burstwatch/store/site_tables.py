"""The tables of what a site file adds to a site: a GIS's features, loggers' moves and databases to pull from."""

from sqlalchemy import Column, Double, ForeignKey, Integer, Text, UniqueConstraint
from sqlalchemy.dialects.postgresql import ARRAY, JSONB

from burstwatch.store.columns import Instant, identity, optional, part_of, required, table

feature = table(
    "feature",
    part_of("network", primary_key=True),
    Column("number", Integer, primary_key=True),  # A GIS may give two features one id.
    required(Text, "kind", "name"),
    optional(Text, "link"),
    required(Double, "x", "y"),
    optional(Text, "status", "area"),
)

# The sensor stands for a logger at a later place. The logger's own sensor keeps the readings before its first move.
move = table(
    "move",
    part_of("sensor", primary_key=True),
    Column("logger_id", ForeignKey("sensor.id", ondelete="CASCADE"), nullable=False, index=True),
    required(Instant, "since"),
)

source = table(
    "source",
    identity(),
    part_of("site"),
    required(Text, "name"),
    required(JSONB, "settings"),  # its section of the site file, which holds no URL
    optional(Instant, "pulled_until"),  # the latest time that it has given, of those that were believed
    required(ARRAY(Integer), "sensor_ids", server_default="{}"),  # that it has given readings of
    optional(Instant, "tried_at", "succeeded_at"),
    optional(Text, "error"),  # of the last try
    UniqueConstraint("site_id", "name"),
)

pull = table(
    "pull",
    identity(),
    part_of("source", index=True),
    Column("load_id", ForeignKey("load.id", ondelete="SET NULL"), index=True),  # null once it has been unloaded
    required(Instant, "first_at"),
)
