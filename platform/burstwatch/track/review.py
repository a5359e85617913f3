"""A review: the model is calibrated anew on all the snapshots, and the leaks are revised."""

from dataclasses import replace

import numpy as np

from burstwatch.observed.layout import SensorLayout
from burstwatch.track.fit import LinearFit
from burstwatch.track.hints import Prior
from burstwatch.track.leak import Leak
from burstwatch.track.model import Model
from burstwatch.track.posterior import Posterior
from burstwatch.track.revision import Revision
from burstwatch.track.shut import better_shut
from burstwatch.track.snapshots import Snapshots
from burstwatch.track.state import Estimate

MOST_ROUNDS = 5
SETTLING_ROUNDS = 2  # for which a great change is revised alone
LINEAR = 50.0  # the squared distance from its linear forecast within which a round's outcome is believed


def review(
    layout: SensorLayout, known: Estimate, snapshots: Snapshots, now: int, prior: Prior | None, try_shut: bool
) -> tuple[Snapshots, list[Leak]]:
    """Returns the snapshots with their inputs fitted anew, and the leaks given up. With no prior it only calibrates."""
    dropped: list[Leak] = []
    unsettled: list[Leak] = []
    settling = 0
    for _ in range(MOST_ROUNDS):
        fit = LinearFit.of(known.model(layout), known.uncertainty, snapshots)
        posterior, great = Posterior(fit, known.leaks, now), []
        if prior:
            revision = Revision(posterior, known.leaks, prior, known.numbered)
            great = revision.run(unsettled)
            known.numbered, dropped = revision.numbered, dropped + revision.dropped
        known.calibration, snapshots = fit.calibrated(posterior.weights)
        is_linear = _bent(posterior, known.model(layout), snapshots) < LINEAR
        settling = settling + 1 if great and not is_linear else 0
        unsettled = great if settling <= SETTLING_ROUNDS and not is_linear else []
        if try_shut and not great and (shut := better_shut(posterior)) is not None:
            known.calibration = replace(fit.model.calibration, shut=shut)
        elif is_linear and not great:
            break
    if not great:
        known.uncertainty = fit.learned(posterior.precision, posterior.weights)
    return snapshots, dropped


def _bent(posterior: Posterior, model: Model, snapshots: Snapshots) -> float:
    """How far the changed model's measures are from those that the old one's slopes foresaw."""
    old = posterior.fit
    new = LinearFit(model, old.uncertainty, snapshots, replace(old.slopes, measures=model.read(snapshots)))
    gap = np.nan_to_num(new.excess - old.excess).ravel()
    return float(gap @ posterior.precision @ gap)
