"""Three ways to put loggers' traces to a neural network (Manzi et al. 2019, section 2.2).

Each takes rises of head as (burst, logger, time), and gives a row for each burst.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter
from scipy.special import ndtri

SEGMENTS, LETTERS = 10, 20
FLAT_M = 1e-3  # a trace that moves less has no shape
FRONT_SHARE = 0.25  # of the wave's height, which marks its front
LEAD = 10  # samples kept before the front
SPIKE = 5  # samples: a change that fills under half of these is no front


def from_front(rise_m: NDArray, samples: int) -> NDArray:
    """This many samples, from just before the front reaches the first logger. A trace that ends sooner stays level.

    The paper counts time from the burst, which no logger sees. So library and measured traces are both cut here.
    """
    cut = np.empty((*rise_m.shape[:2], samples), rise_m.dtype)
    for burst, kept in zip(rise_m, cut, strict=True):
        height_m = median_filter(np.abs(burst).max(axis=0), SPIKE, mode="constant")
        times = np.argmax(height_m >= FRONT_SHARE * height_m.max()) - LEAD + np.arange(samples)
        kept[:] = np.where(times < 0, 0, burst.take(times, axis=1, mode="clip"))
    return cut


def pressures(rise_m: NDArray) -> NDArray:
    """LOCP: every reading."""
    return rise_m.reshape(len(rise_m), -1)


def sax(rise_m: NDArray, segments: int = SEGMENTS, letters: int = LETTERS) -> NDArray:
    """LOCSAX: each segment's mean in the standardised trace, as one of letters that a normal variable uses equally."""
    means = np.stack([part.mean(axis=2) for part in np.array_split(rise_m, segments, axis=2)], axis=2)
    spread = np.array([np.maximum(burst.std(axis=1, keepdims=True), FLAT_M) for burst in rise_m])
    standard = (means - rise_m.mean(axis=2, keepdims=True)) / spread
    return np.digitize(standard, ndtri(np.arange(1, letters) / letters)).reshape(len(rise_m), -1).astype(float)


def peaks(rise_m: NDArray) -> NDArray:
    """LOCPEAKS: each logger's greatest drop, and how many steps it took to come."""
    return np.hstack([-rise_m.min(axis=2), rise_m.argmin(axis=2)]).astype(float)


ENCODINGS: dict[str, Callable[[NDArray], NDArray]] = {"pressures": pressures, "sax": sax, "peaks": peaks}
