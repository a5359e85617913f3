"""Where a run of excess flow steps up."""

from dataclasses import dataclass

import numpy as np

from burstwatch.detect.baseline import Excess


@dataclass(frozen=True)
class Change:
    place: int  # of the first hour after the step
    rise_lps: float
    sigmas: float


def sharpest_rise(excess: Excess, earliest: int, margin_lps: float, growing: bool) -> Change | None:
    """The likeliest step up at or after `earliest`; on top of a straight trend if a leak may be `growing`."""
    places = np.arange(max(earliest, 1), len(excess.lps))
    root, hour = np.sqrt(excess.weight), np.arange(len(excess.lps))
    if not len(places) or np.count_nonzero(root) < 2 + growing:
        return None
    trend = np.linalg.qr(np.column_stack([root, root * hour][: 1 + growing]))[0]
    steps = root * (hour >= places[:, None])
    steps -= steps @ trend @ trend.T
    precision = (steps**2).sum(axis=1) + 1e-12
    rise = steps @ (root * np.nan_to_num(excess.lps)) / precision
    best = int(np.argmax(rise * np.sqrt(precision)))
    return Change(int(places[best]), rise[best], rise[best] / np.sqrt(1 / precision[best] + (margin_lps / 2) ** 2))
