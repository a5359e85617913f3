"""Whatever spoils a district's readings, it is not clear once a large burst has run for 12 hours."""

from typing import get_args

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from burstwatch.detect.history import History, Signal
from burstwatch.methods import DEFAULT, FALLBACK, detectors
from burstwatch.series import quality
from burstwatch.series.balance import at_full_scale, water_balance
from burstwatch.series.clock import DAY_H, WEEK_H, Clock, to_hour
from burstwatch.series.trace import Trace
from burstwatch.synthesis.faults import FAULT_HOURS, Fault, _spoilt
from burstwatch.synthesis.scenario import FaultKind
from burstwatch.watch import Scored, Watch, training_hours
from tests.support import MONDAY, town

QUIET_H, LATER_H = 4 * WEEK_H, 12
LONGEST_H = {kind: hours for kind, (_, hours) in FAULT_HOURS.items()} | {"gap": 70 * DAY_H, "stuck": 30 * DAY_H}


def is_clear(flow, until_h):
    """At the end of this hour, by the readings before it."""
    start, flow = to_hour(MONDAY), flow.dropna()
    trace = quality.check(Trace.unchecked(flow.index.as_unit("us").asi8, flow.to_numpy()), "flow", 0)
    clock, span = Clock.between(start, start + until_h, "UTC"), (start, start + until_h)
    signal, flags = (
        Signal.of(water_balance([trace], [], [], *span), clock),
        {"full_scale": at_full_scale([trace], *span)},
    )
    watch = Watch(detectors([DEFAULT, FALLBACK]), training_hours(clock, start), start + QUIET_H - DAY_H)
    *_, last = (
        step for step in watch.advance(History(clock, signal, flags=flags), clock.end) if isinstance(step, Scored)
    )
    return not last.coverage[-1].cause and all(alarm.ended for alarm in watch.alarms)


@pytest.mark.parametrize("kind", get_args(FaultKind))
@settings(max_examples=15)
@given(seed=st.integers(0, 10**6), an_hour=st.sampled_from([1, 4]), second=st.sampled_from(get_args(FaultKind)))
def test_a_burst_of_half_the_mean_flow_is_never_missed_in_silence(kind, seed, an_hour, second):
    rng = np.random.default_rng(seed)
    fault_h = int(np.exp(rng.uniform(0, np.log(LONGEST_H[kind]))))
    onset_h = QUIET_H + DAY_H + max(fault_h + int(rng.integers(-30, 30)), -LATER_H)  # about the fault's end
    flow = town(16, seed=seed, step=f"{60 // an_hour}min").A.iloc[: (onset_h + LATER_H) * an_hour]
    values, mean = flow.to_numpy().copy(), flow.mean()
    values[onset_h * an_hour :] += mean / 2
    for one, start_h, hours in ((kind, QUIET_H + DAY_H, fault_h), (second, onset_h + int(rng.integers(-20, 30)), 5)):
        fault = Fault("A", one, start_h * an_hour, (start_h + hours) * an_hour)
        if len(part := values[fault.start : fault.end]):
            part[:] = _spoilt(part, fault, mean, rng)
    flow[:] = values.round(3)
    assert not is_clear(flow, onset_h + LATER_H)


def test_the_same_district_with_no_fault_and_no_burst_is_clear():
    assert is_clear(town(5).A, 5 * WEEK_H - 1)
