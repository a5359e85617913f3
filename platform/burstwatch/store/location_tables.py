"""The tables of where bursts are: the locators' models, each answer that they gave, and the crews sent."""

from sqlalchemy import Column, Double, Integer, LargeBinary, Table, Text, UniqueConstraint
from sqlalchemy.dialects.postgresql import ARRAY, JSONB

from burstwatch.store.tables import Instant, _id, _part_of, _required, _run_id, metadata

location_model = Table(
    "location_model",
    metadata,
    _id(),
    _part_of("network"),
    _required("kind", Text),
    _required("digest", Text),  # of the conditions, which are too long for an index
    _required("conditions", JSONB),
    _required("arrays", LargeBinary),  # NumPy's .npz
    _run_id(),
    UniqueConstraint("network_id", "kind", "digest"),
)

location = Table(
    "location",
    metadata,
    _id(),
    _part_of("alarm"),
    _required("alarm_run_id", Integer),  # a replay raises the alarm in another run, which outdates this
    _required("method", Text),
    _required("located_at", Instant),
    Column("doubt", Text),
    _part_of("network"),
    _required("model_ids", ARRAY(Integer)),
    _run_id(),
    UniqueConstraint("alarm_id", "method", "located_at"),
)

located_pipe = Table(
    "located_pipe",
    metadata,
    _part_of("location", primary_key=True),
    Column("rank", Integer, primary_key=True),
    _required("pipe", Text),
    Column("x", Double),
    Column("y", Double),
    _required("flow_lps", Double),
    _required("probability", Double),
)

dispatch = Table(
    "dispatch",
    metadata,
    Column("alarm_id", Integer, primary_key=True),  # no foreign key: a dispatch outlives an alarm that a replay deletes
    Column("time", Instant, primary_key=True),
    _part_of("site"),
    _required("method", Text),
    _required("pipe", Text),
    Column("x", Double),
    Column("y", Double),
    _required("radius_m", Double),
    _required("probability", Double),
    _required("flow_lps", Double),
    _part_of("network"),
    _required("model_ids", ARRAY(Integer)),
    _run_id(),
)
