"""Whether a leak's excess has fallen. It is tested apart from the network, which has seen few repairs of old leaks."""

from dataclasses import dataclass

from burstwatch.arrays import Array
from burstwatch.compiled import compiled
from burstwatch.detect.baseline import Excess, known_count, weighted_mean
from burstwatch.series.clock import DAY_H

LEFT_SHARE = 1 / 3  # of a leak's flow. With less left, it has gone.
BEFORE_H = 3 * DAY_H  # A fall is measured from the mean of so many hours, and fading is seen in as many.
FALL_DAYS = 2.5  # from the middle of the days before a fall to the middle of those after it
HOLD_EXPONENT = 0.2  # A fall must hold for so many days: this power of the days for which the alarm has been open.


@dataclass(frozen=True)
class Fall:
    has_held: bool = False  # It is of half the leak's flow or more, and has lasted longer than a dip would.
    is_certain: bool = False  # It has held, leaves little, and is too large and too fast for a drift.
    has_faded: bool = False  # Little is left, however slowly it went.

    @classmethod
    def of(cls, excess: Excess, lps: float, margin_lps: float, open_h: int) -> "Fall":
        """The longer a leak runs, the more dips it meets. A drift moves the flow by the margin in a day at most."""
        held_h = round(DAY_H * max(open_h / DAY_H, 1) ** HOLD_EXPONENT)
        return cls(*_fall(excess.lps, excess.sigma_lps, float(lps), float(margin_lps), held_h))


@compiled
def _fall(excess: Array, sigma: Array, lps: float, margin_lps: float, held_h: int) -> tuple[bool, bool, bool]:
    def mean(start: int, stop: int) -> float:
        return weighted_mean(excess[start:stop], sigma[start:stop])

    def is_read(start: int, stop: int) -> bool:
        return known_count(excess[start:stop]) > (stop - start) / 4

    end = len(excess)
    last_days, last_hours = max(end - BEFORE_H, 0), max(end - DAY_H // 2, 0)
    # A fall far below the baseline is not of the leak's size. It is a holiday or a shut-off, which hides the leak.
    lowest_lps = -lps - margin_lps
    last_days_lps = mean(last_days, end)
    is_little = end > BEFORE_H and is_read(last_days, end) and last_days_lps < LEFT_SHARE * lps
    is_hidden = mean(last_hours, end) < lowest_lps or last_days_lps < lowest_lps or mean(0, last_days) < lowest_lps

    fell = max(end - held_h, 0)
    before, halfway = max(fell - BEFORE_H, 0), fell + held_h // 2
    before_lps = mean(before, fell) if is_read(before, fell) else lps
    left_lps = mean(fell, end)
    highest_lps = max(before_lps, lps) - lps / 2
    has_come_back = mean(fell, halfway) > highest_lps or mean(halfway, end) > highest_lps
    has_held = fell > 0 and is_read(fell, end) and not has_come_back
    is_sudden = before_lps - left_lps > max((1 - LEFT_SHARE) * lps, FALL_DAYS * margin_lps)
    is_certain = has_held and is_sudden and lowest_lps < left_lps < LEFT_SHARE * lps
    return has_held, is_certain, is_little and not is_hidden
