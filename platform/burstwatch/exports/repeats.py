"""Readings put in order of time, with one value for each stamp."""

import numpy as np

from burstwatch.arrays import Array, Indices, Mask
from burstwatch.errors import BurstwatchError
from burstwatch.exports.channels import Channel
from burstwatch.exports.notes import Notes
from burstwatch.series.clock import DAY_US, MINUTE_US
from burstwatch.words import counted, quoted

# When this share of a series' stamps comes again with another value, the rows are several sensors'.
MIXED_SHARE = 0.5
FEWEST_MIXED = 3


def tidy(channel: Channel, factor: float, notes: Notes) -> tuple[Indices, Array]:
    """The channel's readings times `factor`, sorted, with the mean of any that share a stamp. Uses up the channel."""
    times, values = channel.times, channel.values
    values *= factor
    present = ~np.isnan(values)
    if not present.all():
        times, values = times[present], values[present]
    if (times[1:] > times[:-1]).all():
        return times, values
    if (times[1:] < times[:-1]).all():
        return times[::-1].copy(), values[::-1].copy()
    order = np.argsort(times, kind="stable")
    times, values = times[order], values[order]
    again = times[1:] == times[:-1]
    if not again.any():
        return times, values
    _check_one_sensor(channel, again & (values[1:] != values[:-1]), order, stamps=times[np.append(True, ~again)])
    del order
    notes.add(channel.heading.name, f"merged {counted(int(again.sum()), 'repeated stamp')} by their mean")
    starts = np.flatnonzero(np.append(True, ~again))
    return times[starts], np.add.reduceat(values, starts) / np.diff(starts, append=len(times))


def _check_one_sensor(channel: Channel, differing: Mask, order: Indices, stamps: Indices) -> None:
    """A logger that writes no seconds, or only the day, repeats stamps on adjacent rows. Nothing else should."""
    step = np.median(np.diff(stamps)) if len(stamps) > 1 else 0
    is_cut_short = (step <= MINUTE_US or step >= DAY_US) and not channel.divider
    mixed = np.count_nonzero(np.diff(order)[differing] > 1 if is_cut_short else differing)
    if mixed < max(FEWEST_MIXED, MIXED_SHARE * len(stamps)):
        return
    cause = f"{channel.sheet.name}: most times of {quoted(channel.heading.name)} come again with other values"
    if channel.divider:
        raise BurstwatchError(
            f"{cause}, and column {quoted(channel.divider)} tells the rows apart; "
            f"give --sensor-column {quoted(channel.divider)} to read each as a sensor of its own."
        )
    raise BurstwatchError(
        f"{cause}, as if the rows held several sensors or days; name the column that tells them apart with "
        "--sensor-column or --time-column, or save each as a file of its own."
    )


def joined(name: str, parts: list[tuple[Indices, Array]], notes: Notes) -> tuple[Indices, Array]:
    """One series from several tables' parts. Where they overlap, the later table has corrected the earlier."""
    if len(parts) == 1:
        return parts[0]
    times, values = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    parts.clear()
    if (times[1:] > times[:-1]).all():
        return times, values
    order = np.argsort(times, kind="stable")
    times = times[order]
    is_last = np.append(times[1:] != times[:-1], True)
    if not is_last.all():
        notes.add(name, f"merged {counted(int((~is_last).sum()), 'repeated stamp')} by keeping the later table's value")
    return times[is_last], values[order[is_last]]
