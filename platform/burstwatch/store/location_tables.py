"""The tables of where bursts are: the locators' models, each answer that they gave, and the crews sent."""

from sqlalchemy import Column, Double, Integer, LargeBinary, Text, UniqueConstraint
from sqlalchemy.dialects.postgresql import ARRAY, JSONB

from burstwatch.store.columns import Instant, identity, optional, part_of, required, run_id, table

location_model = table(
    "location_model",
    identity(),
    part_of("network"),
    required(Text, "kind"),
    required(Text, "digest"),  # of the conditions, which are too long for an index
    required(JSONB, "conditions"),
    required(LargeBinary, "arrays"),  # NumPy's .npz
    run_id(),
    UniqueConstraint("network_id", "kind", "digest"),
)

location = table(
    "location",
    identity(),
    part_of("alarm"),
    required(Integer, "alarm_run_id"),  # a replay raises the alarm in another run, which outdates this
    required(Text, "method"),
    required(Instant, "located_at"),
    optional(Text, "doubt"),
    part_of("network"),
    required(ARRAY(Integer), "model_ids"),
    run_id(),
    UniqueConstraint("alarm_id", "method", "located_at"),
)

located_pipe = table(
    "located_pipe",
    part_of("location", primary_key=True),
    Column("rank", Integer, primary_key=True),
    required(Text, "pipe"),
    optional(Double, "x", "y"),
    required(Double, "flow_lps", "probability"),
)

dispatch = table(
    "dispatch",
    Column("alarm_id", Integer, primary_key=True),  # no foreign key: a dispatch outlives an alarm that a replay deletes
    Column("time", Instant, primary_key=True),
    part_of("site"),
    required(Text, "method", "pipe"),
    optional(Double, "x", "y"),
    required(Double, "radius_m", "probability", "flow_lps"),
    part_of("network"),
    required(ARRAY(Integer), "model_ids"),
    run_id(),
)
