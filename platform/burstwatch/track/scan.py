"""The scan for a leak that is not yet followed: every place, onset and rough shape of growth."""

from collections.abc import Sequence, Set

import numpy as np
from scipy.special import logsumexp, softmax

from burstwatch.arrays import Array
from burstwatch.series.clock import DAY_H
from burstwatch.track.hints import Prior
from burstwatch.track.leak import Course, Leak
from burstwatch.track.posterior import Posterior

SIZES_LPS = np.array([0.3, 1.0, 3.0, 10.0, 30.0])  # the scales of its flow, each as likely
RISES = (0.0, 0.4, 1.0)  # the share of its life for which it grew
TAKEN = 0.02  # a place with this probability of holding a running leak gets no second one, unless that is sudden
UNSEEN_REPAIRS = 2  # the latest steps, which may have ended a leak that was never found


def newcomer(posterior: Posterior, leaks: Sequence[Leak], prior: Prior, number: int, repaired: Set[int | None]) -> Leak:
    """The likeliest one, however unlikely. It stops at none of the hours at which another leak was `repaired`."""
    snapshots, now, pipes = posterior.snapshots, posterior.now, len(prior.layout.pipes)
    latest = [hour for hour in prior.steps if hour in snapshots.edges][-UNSEEN_REPAIRS:]
    stops = [None, *(hour for hour in latest if all(abs(hour - other) > DAY_H for other in repaired if other))]
    shapes = [
        (Course(onset, rise == 0, rise > 0, stop), rise)
        for stop in stops
        for onset in snapshots.onsets
        for rise in RISES
        if onset < (stop or now)
    ]
    spans = (course.during(snapshots) for course, _ in shapes)
    flows = np.column_stack(
        [share * _flow(*shape, now, times).mean(axis=1) for shape, (times, share) in zip(shapes, spans, strict=True)]
    )
    odds, squares = posterior.odds(), (flows[:, None] * flows).reshape(-1, len(shapes))
    pull, sizes = (odds.pull @ flows).astype(np.float32), SIZES_LPS[:, None, None].astype(np.float32)
    information = odds.information.reshape(len(pull), -1) @ squares.astype(np.float32)
    precision = np.maximum(information, 0) + sizes**-2
    by_size = (pull**2 / precision - np.log(precision * sizes**2)) / 2
    fits = by_size.max(axis=0).astype(float) - np.log(len(SIZES_LPS)) / 2
    fits[:pipes] = np.where(pull[:pipes] > 0, fits[:pipes], -np.inf)
    fits += np.column_stack([prior.of(course) for course, _ in shapes])
    is_slow = [not (course.sudden and course.onset in prior.steps) for course, _ in shapes]
    for leak in leaks:
        if not leak.course.stopped:
            fits[np.ix_([leak.place, *np.array(leak.places)[np.array(leak.odds) > TAKEN]], is_slow)] = -np.inf

    evidence = logsumexp(fits, axis=0)
    shape = int(evidence.argmax())
    (course, rise), place = shapes[shape], int(fits[:, shape].argmax())
    knots = np.linspace(course.onset, course.stopped or now, 11)
    flow = (
        pull[place, shape]
        / precision[by_size[:, place, shape].argmax(), place, shape]
        * _flow(course, rise, now, knots)
    )
    leak = Leak(number, place, course, now, knots, flow, np.abs(flow), evidence=float(evidence[shape]))
    leak.rank(np.arange(len(fits)), softmax(fits[:, shape]))
    return leak


def _flow(course: Course, rise: float, now: int, times: Array) -> Array:
    grown_h = rise * ((course.stopped or now) - course.onset)
    return np.clip((times - course.onset) / grown_h, 0, 1) ** 1.5 if rise else np.ones_like(times)
