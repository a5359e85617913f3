"""Files as people save them, read into tidy series and logs."""

from importlib import import_module
from typing import TYPE_CHECKING

from burstwatch.exports.options import ReadOptions
from burstwatch.exports.units import STORE_UNITS, parse_unit

if TYPE_CHECKING:
    from burstwatch.exports.logs import Log, read_log
    from burstwatch.exports.measures import KnownSensor
    from burstwatch.exports.readings import Readings, SensorSeries, read_readings
    from burstwatch.exports.summary import preview
    from burstwatch.exports.tables import read_table

__all__ = [
    "STORE_UNITS",
    "KnownSensor",
    "Log",
    "ReadOptions",
    "Readings",
    "SensorSeries",
    "parse_unit",
    "preview",
    "read_log",
    "read_readings",
    "read_table",
]

# Loaded on first use, so that the command line can import `ReadOptions` without pandas and Arrow.
_MODULES = {
    "KnownSensor": "measures",
    "Log": "logs",
    "Readings": "readings",
    "SensorSeries": "readings",
    "preview": "summary",
    "read_log": "logs",
    "read_readings": "readings",
    "read_table": "tables",
}


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
