"""Telling valve work from a leak. Its hours are left out if it is soon undone; otherwise calibration begins anew."""

from dataclasses import replace

import numpy as np

from burstwatch.arrays import Mask
from burstwatch.observed.layout import SensorLayout
from burstwatch.series.clock import DAY_H
from burstwatch.track.fit import LinearFit
from burstwatch.track.folding import spans
from burstwatch.track.posterior import Posterior
from burstwatch.track.review import review
from burstwatch.track.snapshots import Snapshots
from burstwatch.track.state import Track, ValveOperation

VALVING_ODDS = 12.0  # a logarithm, against the best leak, repair or gauge's fault
# It must also explain so many times as much as a leak, since a large burst fits its own signature only nearly.
BEGUN, STILL = 1.02, 0.8  # at its onset, and at a later step
UNDONE_H = 2 * DAY_H  # it is waited for so long
BEFORE_SPANS = 3  # a step is judged against so many, since older ones say little of it
ANEW_ROUNDS = 3


def past_valve_operation(layout: SensorLayout, track: Track, gaps: Snapshots, onset: int | None) -> Snapshots:
    """The hours that a review may use, after a step at `onset` or none. There are none while it has to wait."""
    last = track.valving
    if last and not last.undone and last.onset > track.folded.start[0]:
        rest = gaps[_outside(gaps, last.onset, onset or 0)]
        if onset and onset > last.onset and not _cause(layout, track, rest, onset, STILL):
            last.undone = onset
        elif track.reviewed < last.onset + UNDONE_H:
            return gaps[:0]
        elif _cause(layout, track, gaps[gaps.end <= last.onset + DAY_H], last.onset, BEGUN):
            return _calibrate_anew(layout, track, gaps[gaps.start >= last.onset], last.onset)
        else:  # a whole day, with its night, says otherwise
            track.valving = None
    if last and last.undone:
        gaps = gaps[_outside(gaps, last.onset, last.undone)]
    if onset and onset != (last and last.undone) and (element := _cause(layout, track, gaps, onset, BEGUN)):
        track.valving = ValveOperation(onset, element)
        return gaps[:0]
    return gaps


def _outside(gaps: Snapshots, start: int, end: int) -> Mask:
    return (gaps.start < start) | (gaps.start >= end)


def _cause(layout: SensorLayout, track: Track, gaps: Snapshots, onset: int, share: float) -> str | None:
    """The link or reservoir that was changed, if one was. Each cause is tried as a step of any size."""
    known, first, now = track.known, int(track.folded.end[-1]), track.reviewed
    model = known.model(layout)
    latest = spans(model, gaps, [first, now, *(hour for hour in track.steps if hour > first)])
    snapshots = Snapshots.joined([track.folded[track.folded.start >= track.folded.edges[-BEFORE_SPANS:][0]], latest])
    after = snapshots.start >= onset
    if not after.any():
        return None
    fit = LinearFit.of(model, known.uncertainty, snapshots)
    posterior, slopes, shut = Posterior(fit, known.leaks, now), fit.slopes, model.calibration.shut
    causes = np.concatenate([slopes.resistance, slopes.inputs[..., layout.inlets], slopes.places], axis=-1)
    for link in shut:
        causes[..., link] = np.nan_to_num(model.with_shut(shut[shut != link]).read(snapshots) - slopes.measures)
    rows = np.repeat(after, len(layout.measures))
    steps = causes[after].reshape(rows.sum(), -1)
    information = np.vecdot(steps.T, (posterior.precision[np.ix_(rows, rows)] @ steps).T)
    odds = (posterior.weights[rows] @ steps) ** 2 / np.maximum(information, 1e-12) / 2
    names = [*layout.network.link_names, *(layout.element_name(layout.inputs[number]) for number in layout.inlets)]
    valves, leaks, gauges = np.split(odds, [len(names), len(names) + len(layout.pipes)])
    otherwise = max(share * leaks.max(), min(share, 1) * gauges.max())
    return names[int(valves.argmax())] if valves.max() > otherwise + VALVING_ODDS else None


def _calibrate_anew(layout: SensorLayout, track: Track, gaps: Snapshots, onset: int) -> Snapshots:
    """On the first day after it. The alarms keep their places and flows; any other leak must be found again."""
    known, before = track.known, track.known.model(layout)
    gaps = gaps[gaps.count @ layout.heads > 0]
    if not len(gaps):
        return gaps
    hours = replace(gaps, measures=gaps.measures + np.nan_to_num(before.read(gaps)))
    end = min([int(gaps.start[0]) + DAY_H, *(hour for hour in track.steps if hour > gaps.start[0])])
    known.leaks = [leak for leak in known.leaks if leak.raised]
    for _ in range(ANEW_ROUNDS):
        folded = spans(known.model(layout), gaps, [onset, end])
        track.folded, _ = review(layout, known, folded, end, None, try_shut=True)
        gaps = known.model(layout).gaps(hours)
    track.shut_due = track.reviewed
    return gaps
