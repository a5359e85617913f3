"""Going through the hours: watch for a sudden step, and review when there is one or when a review is due."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass, replace

import numpy as np

from burstwatch.arrays import Array
from burstwatch.observed.layout import SensorLayout
from burstwatch.progress import log
from burstwatch.series.clock import DAY_H, WEEK_H, to_time
from burstwatch.track.carried import Carried
from burstwatch.track.folding import OLDEST_H, folded_on, spans, typical
from burstwatch.track.hints import Hint, Prior
from burstwatch.track.hours import Explained, explain
from burstwatch.track.leak import Leak
from burstwatch.track.model import Calibration
from burstwatch.track.review import review
from burstwatch.track.snapshots import Snapshots
from burstwatch.track.state import HOPELESS_M, POOR_FIT_M, Estimate, Track
from burstwatch.track.sudden import SHORTEST_H, StepScan
from burstwatch.track.uncertainty import Uncertainty
from burstwatch.track.valves import UNDONE_H, past_valve_operation

FIRST_H = WEEK_H  # of readings, on which the model is first calibrated
FIRST_EDGES_H = (0, 2 * DAY_H, 4 * DAY_H, 6 * DAY_H)
FIRST_ROUNDS = 5
FEWEST_HOURS = 3 * DAY_H  # of them, with a pressure
LOOK_BACK_H = 5 * DAY_H  # from the last review
REVIEW_H = 3 * DAY_H
QUIET_H, SETTLED_H = 6 * DAY_H, 3 * WEEK_H  # the same while no leak waits for an alarm or a crew, after so long
HOPELESS_H = 2 * WEEK_H
EAGER_H = 5  # a fresh burst that no crew was sent to is reviewed this often
SHUT_EVERY_H = 45 * DAY_H
ASTRAY_M = 20.0  # a misfit from which no review finds its way back
FLOW_UNIT, LEAST_UNIT_LPS = 0.07, 0.2  # the share of a meter's flow that is as gross an error as 1 m of head


@dataclass(frozen=True)
class Review:
    """What it found is in the track's leaks. This says how they came about."""

    before: Sequence[Leak]
    dropped: Sequence[Leak] | None  # None if there were no new hours to go by
    hints: Sequence[Hint]


@dataclass(frozen=True)
class NextReview:
    hour: int
    onset: int | None  # of the step that calls for it, if one does
    explained: Explained  # the hours up to it


def begin(
    layout: SensorLayout,
    hours: Snapshots,
    leaks: Sequence[Leak] = (),
    numbered: int = 0,
    carried: Carried | None = None,
) -> Track | None:
    """Calibrate on up to `FIRST_H` hours. None if they are too few, or if the model cannot be fitted to them."""
    first, now = int(hours.start[0]), int(hours.end[-1])
    size = np.abs(hours.measures).sum(axis=0) / np.maximum(hours.count.sum(axis=0), 1)
    unit = np.where(layout.heads, 1.0, np.maximum(FLOW_UNIT * size, LEAST_UNIT_LPS))
    calibration = Calibration.none(layout, unit, hours)
    if carried:
        calibration = replace(
            calibration, **vars(carried) | {f"prior_{name}": one for name, one in vars(carried).items()}
        )
    known = Estimate(calibration, Uncertainty.first(len(unit)), list(leaks), numbered)
    usual = np.where(hours.unread > 0, layout.usual[hours.week.argmax(axis=1) % DAY_H], hours.inputs)
    gaps = known.model(layout).gaps(replace(hours, inputs=usual))
    tracks: list[Track] = []
    for _ in range(FIRST_ROUNDS):
        gaps = gaps[gaps.count @ layout.heads > 0]
        if len(gaps) < FEWEST_HOURS:
            break
        folded = spans(known.model(layout), gaps, (min(first + hour, now - DAY_H) for hour in FIRST_EDGES_H))
        try:
            folded, _ = review(layout, known, folded, now, None, try_shut=True)
        except np.linalg.LinAlgError:
            break
        explained = explain(known.model(layout), known.uncertainty, typical(folded), hours)
        gaps = explained.gaps
        tracks.append(Track(deepcopy(known), folded, now, now, now + WEEK_H))
        _note_misfit(tracks[-1], explained.errors_m(layout, hours))
    if not tracks:
        return None
    # With a model that is far out, a later round can be worse.
    track = tracks[-1] if tracks[-1].misfit_m <= POOR_FIT_M else min(tracks, key=lambda track: track.misfit_m)
    plan_review(layout, track)
    return track


def wanted(track: Track, end: int) -> range:
    """The hours that `next_review` needs."""
    return range(track.reviewed - LOOK_BACK_H, min(end, track.due + SHORTEST_H))


def next_review(layout: SensorLayout, track: Track, hours: Snapshots, hints: Sequence[Hint]) -> NextReview | None:
    """None unless one falls within these hours. It makes no difference where they end."""
    model, since = track.known.model(layout), track.reviewed
    prompted = (max(hint.known, hint.hour + SHORTEST_H) for hint in hints if hint.source != "location")
    is_hopeless = track.is_hopeless(layout)
    due, end = min([track.due, *(hour for hour in prompted if hour > since and not is_hopeless)]), int(hours.end[-1])
    if is_hopeless and end < due:
        return None

    def until(hour: int) -> Explained:
        read, usual = hours[hours.end <= hour], typical(track.folded)
        explained = explain(model, track.known.uncertainty, usual, read)
        if (jittery := explained.jittery(since)).any():
            return explain(model, track.known.uncertainty, usual, replace(read, count=read.count * ~jittery))
        return explained

    for last in sorted({min(due, end), min(due + SHORTEST_H, end)}):
        explained = until(last)
        if found := (due, None) if is_hopeless else _review_hour(StepScan(explained, model.leaks, since), due, last):
            now, onset = found
            # Rounding depends on how many hours are solved together, and must not tell on a replay.
            return NextReview(now, onset, until(now) if now < last else explained)
    return None


def hold_review(
    layout: SensorLayout,
    track: Track,
    hours: Snapshots,
    due: NextReview,
    hints: Sequence[Hint],
    weights: Array | None = None,
) -> Review:
    """Bring the track up to that review. `weights` say which links break most."""
    since, now = track.reviewed, due.hour
    track.reviewed, told = now, [hint for hint in hints if hint.known <= now]
    _note_steps(track, due.onset, told)
    _note_misfit(track, due.explained.until(since).errors_m(layout, hours[hours.end <= since]))
    if track.misfit_m > ASTRAY_M or (track.misfit_m > HOPELESS_M and not track.known.leaks):
        _begin_again(layout, track, hours[(hours.end <= now) & (hours.start >= now - FIRST_H)])
        return Review([], None, told)
    before = deepcopy(track)
    try:
        dropped = _review(layout, track, due.explained, Prior(layout, track.steps, told, weights), due.onset)
    except np.linalg.LinAlgError:  # or else these hours would stop every later review too
        log.warning("The model cannot be fitted to the readings before %s: they are left out.", to_time(now))
        track.known, track.folded, dropped = before.known, before.folded, None
    return Review(before.known.leaks, dropped, told)


def plan_review(layout: SensorLayout, track: Track) -> None:
    """Set when the next is due, once it is known which leaks have been sent a crew."""
    now = track.reviewed
    is_settled = now - track.folded.start[0] >= SETTLED_H and all(map(_needs_nothing, track.known.leaks))
    track.due = now + (HOPELESS_H if track.is_hopeless(layout) else QUIET_H if is_settled else REVIEW_H)
    if track.valving and now < track.valving.onset + UNDONE_H:
        track.due = track.valving.onset + UNDONE_H
    for leak in track.known.leaks:
        if leak.course.onset in track.steps and not leak.ended:
            age_h = now - leak.course.onset
            if not leak.searched:
                track.due = min(track.due, now + max(EAGER_H, age_h // 2))
            elif age_h < DAY_H - EAGER_H:  # a whole day gives a better flow and place
                track.due = min(track.due, leak.course.onset + DAY_H)


def _needs_nothing(leak: Leak) -> bool:
    return bool(leak.searched or leak.course.stopped or (leak.raised is None and leak.revised - leak.found > SETTLED_H))


def _review_hour(steps: StepScan, due: int, end: int) -> tuple[int, int | None] | None:
    """Its hour, and the onset of the step that calls for it, if one does."""
    for now in range(steps.since + 1, end + 1):
        onset = steps.onset(now)
        if onset and now - onset >= SHORTEST_H:
            return now, onset
        if now >= due + (SHORTEST_H if onset else 0):  # a review waits to see whether a step lasts
            return now, None
    return None


def _note_misfit(track: Track, errors_m: np.ma.MaskedArray) -> None:
    if errors_m.count():
        track.misfit_m, track.errors_m = float(np.ma.median(errors_m)), np.ma.median(errors_m, axis=0).filled(np.nan)


def _begin_again(layout: SensorLayout, track: Track, hours: Snapshots) -> None:
    if fresh := begin(layout, hours, [leak for leak in track.known.leaks if leak.raised], track.known.numbered):
        track.known, track.folded, track.shut_due, track.valving = fresh.known, fresh.folded, fresh.shut_due, None
        log.warning(
            "The model was %.2g m out by %s, so its calibration began anew.", track.misfit_m, to_time(track.reviewed)
        )
        track.misfit_m, track.errors_m = fresh.misfit_m, fresh.errors_m


def _note_steps(track: Track, onset: int | None, hints: Sequence[Hint]) -> None:
    """Its own, and those that only a district's flow showed."""
    now = track.reviewed
    track.steps = [hour for hour in (*track.steps, onset) if hour and hour > now - OLDEST_H]
    for hint in hints:
        is_new = all(abs(hint.hour - hour) > SHORTEST_H for hour in track.steps)
        if hint.is_step and is_new and track.folded.end[-1] < hint.hour <= now - SHORTEST_H:
            track.steps = sorted([*track.steps, hint.hour])


def _review(
    layout: SensorLayout, track: Track, explained: Explained, prior: Prior, onset: int | None
) -> list[Leak] | None:
    """Returns the leaks given up, or None if there are no new hours to go by."""
    known, now, gaps = track.known, track.reviewed, explained.gaps
    blurred = np.isin(gaps.start, track.steps) | np.isin(gaps.end, track.steps)
    gaps = past_valve_operation(layout, track, gaps[explained.ordinary & ~blurred], onset)
    if not gaps.count[gaps.start >= track.folded.end[-1]][:, layout.heads].any():
        return None
    folded, latest = folded_on(known.model(layout), track.folded, gaps, track.steps, now)
    known.leaks = [leak for leak in known.leaks if (leak.course.stopped or now) > folded.start[0]]
    try_shut, is_hopeless = now >= track.shut_due, track.is_hopeless(layout)
    snapshots = Snapshots.joined([folded, latest])
    snapshots, dropped = review(layout, known, snapshots, now, None if is_hopeless else prior, try_shut)
    track.folded = snapshots[: len(folded)]
    if try_shut:
        track.shut_due = now + min(now - int(folded.start[0]), SHUT_EVERY_H)
    return dropped
