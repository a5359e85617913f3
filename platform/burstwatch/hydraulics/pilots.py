"""First guesses from pilot runs: a few scenarios that are run before the rest, and whose every snapshot is recorded.

A pump that starts or a tank that fills changes the flows much as it did in a pilot, whatever the burst. So each lane
adds the change of flows from the pilots' snapshot whose circumstances are most like its own.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from burstwatch.arrays import Array, Indices
from burstwatch.hydraulics.block import Block
from burstwatch.hydraulics.compiling import compiled, inlined
from burstwatch.hydraulics.events import TankLanes
from burstwatch.hydraulics.lanes import (
    WIDTH,
    LaneMask,
    Lanes,
    add_to,
    at_most,
    lane_array,
    lane_of,
    load,
    splat,
    store,
    where,
    with_lane,
)
from burstwatch.hydraulics.schedule import Tanks

PILOTS = 32
MOST_BYTES = 2**27  # of the record; the snapshots that do not fit only give no guesses
# What a difference in circumstances counts as, in metres of a tank's level.
OTHER_EVENT_M = 1e4  # so far that the pilot's change is no guide
OTHER_POSITION_M = 10.0
OTHER_RISE = 4.0  # for each metre by which a tank has risen more since the last snapshot


class Record(NamedTuple):
    """A row for each snapshot of a pilot. Row 0 is for no change at all."""

    filled: Indices  # one number: the rows in use
    period: Indices
    circumstances: Array
    change_m3s: NDArray[np.float32]  # links
    position: Array  # devices: where each moved to, or -1
    by_period: Indices  # the rows of a period are by_period[first_row[period] : first_row[period + 1]]
    first_row: Indices


class PilotNotes(NamedTuple):
    """Arrays of lanes, for what a block was like before its present snapshot."""

    circumstances: Array
    state: Array  # for each tank its head and whether it is full or empty, and then each device's mode
    flow: Array
    position: Array


def new_notes(tanks: int, devices: int, links: int) -> PilotNotes:
    return PilotNotes(*map(lane_array, (1 + 3 * tanks + 2 * devices, 2 * tanks + devices, links, devices)))


def new_record(notes: PilotNotes) -> Record:
    """Memory is taken only as the rows are filled."""
    circumstances, links, devices = len(notes.circumstances), len(notes.flow), len(notes.position)
    rows, none = 1 + MOST_BYTES // (8 * (1 + circumstances + devices) + 4 * links), np.empty(0, dtype=np.int64)
    change_m3s, position = np.zeros((rows, links), dtype=np.float32), np.zeros((rows, devices))
    position[0] = -1
    filled, period = np.ones(1, dtype=np.int64), np.zeros(rows, dtype=np.int64)
    return Record(filled, period, np.zeros((rows, circumstances)), change_m3s, position, none, none)


def indexed(record: Record, periods: int) -> Record:
    """Ready for `follow_pilots`."""
    rows = 1 + np.argsort(record.period[1 : record.filled[0]], kind="stable")
    return record._replace(by_period=rows, first_row=np.searchsorted(record.period[rows], np.arange(periods + 1)))


@compiled
def note_circumstances(
    tanks: Tanks, block: Block, storage: TankLanes, notes: PilotNotes, starts_period: bool, live: LaneMask
) -> None:
    """How things stand, and what has changed since each lane's last snapshot."""
    count, noted = len(tanks.node), notes.circumstances
    store(noted, 0, OTHER_EVENT_M * starts_period)
    for k in range(count):
        head_m, volume_m3 = load(block.head, tanks.node[k]), load(storage.volume_m3, k)
        left_m3 = at_most(tanks.most_m3[k] - volume_m3, volume_m3 - tanks.least_m3[k])
        at_limit = where(left_m3 <= 0.5 * abs(load(storage.inflow_m3s, k)), 1.0, 0.0)  # to the nearest second
        store(noted, 1 + 3 * k, head_m)
        store(noted, 2 + 3 * k, OTHER_RISE * _change(notes.state, 2 * k, head_m, live))
        store(noted, 3 + 3 * k, where(_change(notes.state, 2 * k + 1, at_limit, live) > 0.0, OTHER_EVENT_M, 0.0))
    for k in range(len(block.mode)):
        row = 1 + 3 * count + 2 * k
        store(noted, row, OTHER_EVENT_M * _change(notes.state, 2 * count + k, load(block.mode, k), live))
        store(noted, row + 1, OTHER_POSITION_M * load(block.position, k))


@inlined
def _change(state: Array, row: int, value: Lanes, live: LaneMask) -> Lanes:
    before = load(state, row)
    store(state, row, where(live, value, before))
    return value - before


@compiled
def note_start(block: Block, notes: PilotNotes) -> None:
    for link in range(len(block.flow)):
        store(notes.flow, link, load(block.flow, link))
    for k in range(len(block.position)):
        store(notes.position, k, load(block.position, k))


@compiled
def record_changes(record: Record, block: Block, notes: PilotNotes, period: int, iterations: Lanes) -> None:
    """Add a row for each lane that has been solved since `note_start`."""
    for lane in range(WIDTH):
        row = record.filled[0]
        if lane_of(iterations, lane) > 0 and row < len(record.period):
            record.filled[0], record.period[row] = row + 1, period
            for n in range(len(notes.circumstances)):
                record.circumstances[row, n] = notes.circumstances[n, lane]
            for link in range(len(block.flow)):
                record.change_m3s[row, link] = block.flow[link, lane] - notes.flow[link, lane]
            for k in range(len(block.position)):
                position = block.position[k, lane]
                record.position[row, k] = position if position != notes.position[k, lane] else -1


@compiled
def follow_pilots(
    record: Record, block: Block, notes: PilotNotes, period: int, starts_period: bool, live: LaneMask
) -> None:
    """The start of a period is like no other's, since the demands change. An event may be like one a period away."""
    reach, least_m, best = 0 if starts_period else 1, where(live, OTHER_EVENT_M, 0.0), splat(0.0)
    begin, stop = max(period - reach, 0), min(period + reach + 1, len(record.first_row) - 1)
    for row in record.by_period[record.first_row[begin] : record.first_row[stop]]:
        if record.circumstances[row, 0] == notes.circumstances[0, 0]:
            away_m = splat(0.0)
            for n in range(1, len(notes.circumstances)):
                away_m += abs(load(notes.circumstances, n) - record.circumstances[row, n])
            best, least_m = where(away_m < least_m, row, best), at_most(least_m, away_m)
    for link in range(len(block.flow)):
        change_m3s = splat(0.0)
        for lane in range(WIDTH):
            change_m3s = with_lane(change_m3s, record.change_m3s[np.uint64(lane_of(best, lane)), np.uint64(link)], lane)
        add_to(block.flow, link, change_m3s)
    for lane in range(WIDTH):
        for k, position in enumerate(record.position[int(lane_of(best, lane))]):
            if position >= 0:
                block.position[k, lane] = position
