"""The gauges' readings as hourly snapshots, and what the model leaves unexplained in each."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import median_filter

from burstwatch.arrays import MAD_TO_SIGMA, Array, Indices, Mask
from burstwatch.observed.layout import SensorLayout
from burstwatch.observed.model import LPS
from burstwatch.series.clock import DAY_H, HOUR_US, WEEK_H, seconds_of_week
from burstwatch.series.hourly import hourly_last, hourly_mean
from burstwatch.series.pressures import DRY_M
from burstwatch.series.trace import Trace
from burstwatch.track.model import Model
from burstwatch.track.snapshots import CLASSES, Snapshots
from burstwatch.track.uncertainty import Uncertainty, own_noise

NIGHT_H = 6  # it runs from midnight
PUMPING = 0.3  # of the pumps' spread
BRIM_M = 0.05  # a tank so near full or empty may be shut off, and then its level is not the head in the main
UNSOLVED_M = 1000.0  # the error of an hour for which the model has no solution
FIT_ROUNDS = 2
CARRIED = 0.3
LOOSE = 1.0  # the least doubt over an hour's zone factors, as a share of their usual values
ODD_H, ODD_RATIO = 7, 6.0  # an hour is odd if its squared distance from the median of so many is so much the usual
JUMP_SIGMAS, JUMPS, JUMPS_H, QUIET_H = 8.0, 3, 6, 12  # a gauge that jumps so often is left out until it is quiet


def read_hours(layout: SensorLayout, traces: Mapping[str, Trace], start: int, end: int, timezone: str) -> Snapshots:
    """A snapshot for each hour. The traces should reach a few hours further back."""
    hours = np.arange(start, end)
    hour_of_week = seconds_of_week(hours * HOUR_US + HOUR_US // 2, timezone) // 3600
    inputs = np.full((len(hours), len(layout.inputs)), np.nan)
    for number, given in enumerate(layout.inputs):
        if given.gauge:
            inputs[:, number] = hourly_mean(traces[given.gauge], start, end) - given.datum_m
    measures = np.full((len(hours), len(layout.measures)), np.nan)
    for number, measure in enumerate(layout.measures):
        trace = traces[measure.gauge]
        if measure.kind == "filling":
            level_m, time_us = hourly_last(trace, start - 1, end)
            tank = next(tank for tank in layout.network.tanks if tank.node == measure.element)
            level_m += measure.datum_m
            volume_m3 = tank.volume_m3(level_m)
            measures[:, number] = LPS * np.diff(volume_m3) / np.maximum(np.diff(time_us) / 1e6, 1)
            room_m = np.fmin(level_m - tank.min_level_m, tank.max_level_m - level_m)
            column = [given.gauge for given in layout.inputs].index(measure.gauge)
            inputs[np.fmin(room_m[:-1], room_m[1:]) < BRIM_M, column] = np.nan
        else:
            trace = trace[trace.value > DRY_M] if measure.kind == "head" else trace
            measures[:, number] = hourly_mean(trace, start, end) + measure.datum_m

    hour_of_day = hour_of_week % DAY_H
    kind = hour_of_day * CLASSES // DAY_H
    numbers, links = layout.of_kind("pump")
    if pumps := [
        number for number in numbers[layout.network.link_kinds[links] == "pump"] if layout.inputs[number].gauge
    ]:
        pumping = np.nansum(inputs[:, pumps], axis=1) > PUMPING * layout.spread[pumps].sum()
        kind = 2 * (hour_of_day >= NIGHT_H) + pumping
    week, read = np.eye(WEEK_H)[hour_of_week], np.isfinite(measures)
    unread = 1.0 * np.isnan(inputs)
    return Snapshots(
        hours,
        hours + 1,
        kind,
        np.arange(start + 0.5, end, dtype=np.float64),
        week,
        np.nan_to_num(inputs),
        unread,
        np.where(read, measures, 0),
        1.0 * read,
        np.zeros(read.shape),
    )


@dataclass(frozen=True, eq=False)
class Explained:
    """Hours, with the inputs that no gauge gave fitted to the measures."""

    gaps: Snapshots  # what the model leaves unexplained
    precision: Array  # (hour, measure, measure): of the gaps, blind to what the fitted inputs could explain
    signatures: Array  # (class, measure, place)

    def until(self, hour: int) -> "Explained":
        rows = self.gaps.end <= hour
        return Explained(self.gaps[rows], self.precision[rows], self.signatures)

    @property
    def ordinary(self) -> Mask:
        """All but the hours that stand out from those on both sides, such as a fire's."""
        gap = self.gaps.measures
        apart = gap - median_filter(gap, (ODD_H, 1), mode="mirror")
        distance = np.einsum("hm,hmn,hn->h", apart, self.precision, apart)
        usual = np.median(distance[distance > 0]) if distance.any() else 0.0
        return (distance <= ODD_RATIO * max(usual, gap.shape[1])) & self.gaps.count.any(axis=1)

    def errors_m(self, layout: SensorLayout, hours: Snapshots) -> np.ma.MaskedArray:
        """(hour, measure): of the pressures that were read in these hours, which are its own."""
        errors_m = np.where(self.gaps.count > 0, np.abs(self.gaps.measures), UNSOLVED_M)
        return np.ma.masked_array(errors_m, (hours.count == 0) | ~layout.heads)

    def jittery(self, since: int) -> Mask:
        """(hour, measure): a gauge that keeps jumping by itself. Only hours before `since` say what is usual."""
        gaps = self.gaps
        is_read = (gaps.count > 0) & np.roll(gaps.count > 0, 1, axis=0)
        jump = np.diff(gaps.measures, axis=0, prepend=gaps.measures[:1]) * is_read
        alone = np.abs(np.matvec(self.precision, jump)) / np.sqrt(2 * np.diagonal(self.precision, 0, 1, 2))
        past = alone[is_read & (gaps.end <= since)[:, None]]
        usual = max(MAD_TO_SIGMA * np.median(past), 1.0) if past.size else 1.0
        jumped = (alone > JUMP_SIGMAS * usual) & (alone == alone.max(axis=1, keepdims=True))
        return _of_late(_of_late(jumped, JUMPS_H) >= JUMPS, QUIET_H) > 0


def _of_late(flags: Mask, hours: int) -> Indices:
    """How many there are in each row and those just before it."""
    so_far = np.cumsum(flags, axis=0)
    return so_far - np.pad(so_far, ((hours, 0), (0, 0)))[:-hours]


def explain(model: Model, uncertainty: Uncertainty, typical: Snapshots, hours: Snapshots) -> Explained:
    """`typical` has a snapshot for each class, whose slopes stand for those of its hours."""
    layout, sizes, kind = model.layout, uncertainty.sizes, hours.kind
    slopes = model.slopes(replace(typical, unread=np.ones_like(typical.unread)))
    by_hour = (
        np.array([sizes[f"demand by hour {number}"] for number in range(CLASSES)]) ** 2 + sizes["demand by day"] ** 2
    )
    demand_noise = by_hour[:, None, None] * slopes.demand @ slopes.demand.mT

    zones, inlets = layout.of_kind("zone")[0], layout.inlets
    level = (hours.week @ layout.zone_m3s + 1e-9) / (typical.week / typical.hours[:, None] @ layout.zone_m3s + 1e-9)[
        kind
    ]
    input_slopes = slopes.inputs[kind]
    input_slopes[..., zones] *= level[:, None]
    spread = hours.unread * layout.spread
    spread[:, zones] = LOOSE
    spread[:, inlets] = np.sqrt(sum(sizes[f"inlet by {name}"] ** 2 for name in ("class", "day", "hour")))
    loose = input_slopes[..., layout.spread == 0] * spread[:, None, layout.spread == 0]
    covariance = demand_noise[kind] + own_noise(model, uncertainty, hours, input_slopes) + loose @ loose.mT
    covariance += np.diag((sizes["gauge by month"] ** 2 + sizes["gauge by class"] ** 2) * model.calibration.unit**2)
    # The model carries a large user's batch, or a pump's first minutes, to the loggers only roughly.
    moved = (hours.inputs - typical.inputs[kind]) * (1 - hours.unread)
    moved[:, layout.of_kind("tank")[0]] = 0.0
    covariance += (CARRIED * np.matvec(input_slopes, moved))[..., None] ** 2 * np.eye(len(layout.measures))
    precision = np.linalg.inv(covariance)
    gain = spread[..., None] ** 2 * (input_slopes.mT @ precision)

    usual = np.where(hours.unread > 0, model.calibration.inputs[kind], hours.inputs)
    run = model.run(hours)
    gaps = model.gaps(replace(hours, inputs=usual), run)
    for _ in range(FIT_ROUNDS):
        gap = gaps.measures + np.matvec(input_slopes, gaps.inputs - usual)
        gaps = model.gaps(replace(hours, inputs=layout.bounded(usual + np.matvec(gain, gap))), run)
    return Explained(gaps, precision, slopes.places)
