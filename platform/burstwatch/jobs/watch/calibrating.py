"""Giving an event a calibrated model: the tracker's, or else one from the week before the onset."""

from dataclasses import replace

import numpy as np
from sqlalchemy import Connection

from burstwatch.arrays import Arrays
from burstwatch.jobs.watch.events import calibration_at
from burstwatch.observed.cache import digest
from burstwatch.observed.calibrated import Calibrated
from burstwatch.observed.event import Event
from burstwatch.observed.layout import layout_of
from burstwatch.observed.loggers import check, checked
from burstwatch.observed.sensors import MOST_GAUGES
from burstwatch.progress import log
from burstwatch.series.clock import HOUR_US
from burstwatch.store.cache import StoredCache
from burstwatch.track import tracker
from burstwatch.track.hours import read_hours
from burstwatch.track.sharing import shared

UNCALIBRATED = Calibrated(
    notes=("The model is used as it is given, unchecked: calibration takes three days of readings.",)
)
UNFITTABLE = Calibrated(
    unfit=np.ones(1, bool), notes=("The model cannot be fitted to the readings: check it with `burstwatch network`.",)
)


def calibrated(db: Connection, cache: StoredCache, event: Event) -> Event:
    with db.begin():
        found = calibration_at(db, cache, event.onset_us)
    return replace(event, calibrated=found) if found else calibrated_on_its_week(event)


def calibrated_on_its_week(event: Event) -> Event:
    if len(event.gauges) > MOST_GAUGES:
        return event
    layout = layout_of(event.network, tuple((gauge.name, (gauge.kind, gauge.element)) for gauge in event.gauges))
    end = event.onset_us // HOUR_US
    past = [replace(gauge, trace=gauge.trace[gauge.trace.time_us < end * HOUR_US]) for gauge in event.gauges]
    faults = check([replace(gauge, trace=gauge.trace.sound()) for gauge in past], event.network, end * HOUR_US)
    traces = {gauge.name: gauge.trace for gauge in checked(past, faults)}
    hours = read_hours(layout, traces, end - tracker.FIRST_H, end, event.timezone)
    if len(read := (hours.count @ layout.heads).nonzero()[0]) < tracker.FEWEST_HOURS:
        return replace(event, calibrated=UNCALIBRATED)

    def fit() -> Arrays:
        log.info("Calibrating the model on the readings before the onset.")
        track = tracker.begin(layout, hours[read[0] :])
        return (shared(layout, track) if track else UNFITTABLE).packed()

    conditions = {"until": end, "readings": digest(hours.measures, hours.inputs), "sensors": layout.gauges}
    return replace(event, calibrated=Calibrated.unpacked(event.cache.fetch("calibration", conditions, fit)))
