"""What a call on a large leap in flow is worth.

Delay costs most in a large burst, but nobody is to be woken twice by a draw that comes again. So a large leap needs
lower odds than other rises, unless the district has lately made one like it. Then it needs higher odds.
"""

import numpy as np

from burstwatch.arrays import Array, Mask
from burstwatch.detect.forecast import OUTLIER
from burstwatch.detect.inputs import Series
from burstwatch.series.lags import delayed, trailing_max

STAKE_SHARES, STAKES = (0.4, 1.0), (1, 20)  # A leap by these shares of the mean flow needs odds so many times lower.
RECORD_FACTOR = 1.25  # A leap is like an earlier one unless it is so many times as high.
BRIEF_MIN, KNOWN_BRIEF_H = 75, 3  # A leap that is over within the first is brief, which takes the second to tell.
WILD_SHARE = 6.0  # of the mean flow. One reading within an hour that is so high is believed only with the next.


def log_stakes(series: Series, brief_lps: float | None) -> Array:
    """(hour, reading): what is added to the log odds.

    `brief_lps` is the highest brief leap before these hours. It is None if the earlier leaps are to be ignored.
    """
    above_lps = _above_lps(series)
    shares = above_lps / series.mean[:, None]
    record_lps = np.zeros_like(above_lps)
    if brief_lps is not None:
        brief_so_far = delayed(np.maximum.accumulate(brief_leaps_lps(series)), KNOWN_BRIEF_H, 0.0).clip(brief_lps)
        may_be_brief = _held_lps(above_lps, BRIEF_MIN) < above_lps / 2
        record_lps = np.maximum(series.records[:, 1:2], may_be_brief * brief_so_far[:, None])
    is_wild = (shares > WILD_SHARE) & (delayed(above_lps.ravel(), 1).reshape(shares.shape) < above_lps / 2)
    is_new = (above_lps > RECORD_FACTOR * record_lps) & ~(is_wild & (shares.shape[1] > 1))
    is_outlier = above_lps > OUTLIER * series.sigma[:, None]
    return np.where(is_new, is_outlier, -2) * np.log(np.interp(shares, STAKE_SHARES, STAKES))


def is_record_step(series: Series) -> Mask:
    """The hours in which the flow has stood, for a second hour, further above the hours before than all last week."""
    is_above = series.leaps.mean(axis=1) > RECORD_FACTOR * series.records[:, 2] + series.noise
    return is_above & (delayed(is_above, 1, False) > 0)


def brief_leaps_lps(series: Series) -> Array:
    """Each hour's highest leap if it was soon over, and else 0. The last hours' values may yet change."""
    above_lps = _above_lps(series)
    highest = above_lps.max(axis=1)
    held_lps = np.append(_held_lps(above_lps, BRIEF_MIN).max(axis=1), np.zeros(KNOWN_BRIEF_H - 1))
    lasting = trailing_max(held_lps, 2 * KNOWN_BRIEF_H - 1)[KNOWN_BRIEF_H - 1 :]  # in the hours on both sides
    return np.where((lasting < highest / 2) & (highest < WILD_SHARE * series.mean), highest, 0.0)


def _above_lps(series: Series) -> Array:
    """(hour, reading): above both the usual flow and the hours before, so the end of a dip is no leap."""
    return np.fmax(np.minimum(series.leaps, series.readings), 0)


def _held_lps(above_lps: Array, minutes: int) -> Array:
    """The lowest of the readings in the last so many minutes."""
    readings = -(-minutes * above_lps.shape[1] // 60)
    return -trailing_max(-above_lps.ravel(), readings).reshape(above_lps.shape)
