"""Extended periods through one block: WIDTH scenarios at a time, each with its own tanks, controls and events."""

from burstwatch.hydraulics.batch import Outputs, keep
from burstwatch.hydraulics.block import Block
from burstwatch.hydraulics.compiling import compiled, entry_point
from burstwatch.hydraulics.devices import first_position
from burstwatch.hydraulics.events import (
    TankLanes,
    fill_tanks,
    measure_inflows,
    next_step_s,
    obey_controls,
    order,
    set_tank_heads,
)
from burstwatch.hydraulics.inputs import Inputs, load_demands, prepare
from burstwatch.hydraulics.lanes import WIDTH, LaneMask, any_lane, load, splat, store, where
from burstwatch.hydraulics.newton import System, converge
from burstwatch.hydraulics.pilots import (
    PilotNotes,
    Record,
    follow_pilots,
    note_circumstances,
    note_start,
    record_changes,
)
from burstwatch.hydraulics.schedule import Schedule


@entry_point
def run_scenarios(
    system: System,
    schedule: Schedule,
    inputs: Inputs,
    outputs: Outputs,
    block: Block,
    storage: TankLanes,
    notes: PilotNotes,
    record: Record,
    recording: bool,
    begin: int,
    stop: int,
    tolerance_m: float,
) -> None:
    """The steps of `inputs` are the clock's periods. The pilots' `record` is either written or followed."""
    clock, tanks, devices = schedule.clock, schedule.tanks, system.devices
    for first in range(begin, stop, WIDTH):
        time_s = splat(0.0)
        sound = time_s <= 0.0
        prepare(system, inputs, block, first, stop - 1, 0, ~sound)
        for tank in range(len(tanks.node)):
            store(storage.volume_m3, tank, tanks.first_m3[tank])
            store(storage.inflow_m3s, tank, 0.0)
        for period in range(len(clock.reading)):
            if period:
                load_demands(system, inputs, block, first, stop - 1, period)
            is_first = True
            while any_lane(sound & (time_s < clock.edges_s[period + 1])):
                live = sound & (time_s < clock.edges_s[period + 1])
                _follow_patterns(system, schedule, inputs, block, period, live)
                set_tank_heads(tanks, block, storage)
                obey_controls(schedule, devices, block, storage, time_s, live)
                note_circumstances(tanks, block, storage, notes, is_first, live)
                guided = live & (time_s > 0.0)  # at time 0 the notes are of another scenario
                if recording:
                    note_start(block, notes)
                else:
                    follow_pilots(record, block, notes, period, is_first, guided)
                for k in range(len(devices.link)):
                    store(block.position, k, where(live, first_position(devices, block, k), load(block.position, k)))
                iterations = converge(system, block, live, tolerance_m)
                sound = sound & (~live | (iterations > 0.0))
                if is_first and clock.reading[period] >= 0:
                    keep(block, outputs, first, stop, clock.reading[period], iterations)
                if recording:
                    record_changes(record, block, notes, period, where(guided, iterations, 0.0))
                measure_inflows(tanks, devices, block, storage)
                step_s = where(live, next_step_s(schedule, block, storage, time_s), 0.0)
                fill_tanks(tanks, storage, step_s, live)
                time_s, is_first = time_s + step_s, False


@compiled
def _follow_patterns(
    system: System, schedule: Schedule, inputs: Inputs, block: Block, period: int, live: LaneMask
) -> None:
    """As in EPANET, a pump's pattern acts again at every snapshot, and so undoes a control that no longer holds."""
    for k in range(len(system.plan.sources)):
        store(block.head, system.plan.sources[k], inputs.source_head[0, period, k])
    for k in range(len(schedule.patterned)):
        if schedule.patterned[k]:
            mode, speed = splat(inputs.mode[0, period, k]), splat(inputs.setting[0, period, k])
            order(system.devices, block, k, live, mode, speed, 1.0)
