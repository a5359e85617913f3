"""A review: the model is calibrated anew on all the snapshots, and the leaks are revised."""

from dataclasses import replace

import numpy as np

from burstwatch.track.belief import Belief
from burstwatch.track.clues import Prior
from burstwatch.track.fit import Background
from burstwatch.track.leak import Leak
from burstwatch.track.model import Model
from burstwatch.track.revision import Revision
from burstwatch.track.rig import Rig
from burstwatch.track.shut import better_shut
from burstwatch.track.snapshots import Snapshots
from burstwatch.track.state import Knowledge

MOST_ROUNDS = 5
SETTLING_ROUNDS = 2  # for which a great change is revised alone
LINEAR = 50.0  # the squared distance from its linear forecast within which a round's outcome is believed


def review(
    rig: Rig, known: Knowledge, snapshots: Snapshots, now: int, prior: Prior | None, try_shut: bool
) -> tuple[Snapshots, list[Leak]]:
    """Returns the snapshots with their inputs fitted anew, and the leaks given up. With no prior it only calibrates."""
    dropped: list[Leak] = []
    unsettled: list[Leak] = []
    settling = 0
    for _ in range(MOST_ROUNDS):
        background = Background.of(known.model(rig), known.doubts, snapshots)
        belief, great = Belief(background, known.leaks, now), []
        if prior:
            revision = Revision(belief, known.leaks, prior, known.numbered)
            great = revision.run(unsettled)
            known.numbered, dropped = revision.numbered, dropped + revision.dropped
        known.calibration, snapshots = background.calibrated(belief.weights)
        is_linear = _bent(belief, known.model(rig), snapshots) < LINEAR
        settling = settling + 1 if great and not is_linear else 0
        unsettled = great if settling <= SETTLING_ROUNDS and not is_linear else []
        if try_shut and not great and (shut := better_shut(belief)) is not None:
            known.calibration = replace(background.model.calibration, shut=shut)
        elif is_linear and not great:
            break
    if not great:
        known.doubts = background.learned(belief.precision, belief.weights)
    return snapshots, dropped


def _bent(belief: Belief, model: Model, snapshots: Snapshots) -> float:
    """How far the changed model's measures are from those that the old one's slopes foresaw."""
    old = belief.background
    new = Background(model, old.doubts, snapshots, replace(old.slopes, measures=model.read(snapshots)))
    gap = np.nan_to_num(new.excess - old.excess).ravel()
    return float(gap @ belief.precision @ gap)
