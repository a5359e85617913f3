"""The tracker's calibration, made ready for the locators."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from burstwatch.observed.calibrated import RESISTANCE_ERROR, Calibrated, Variant
from burstwatch.observed.layout import SensorLayout
from burstwatch.track.fitness import fitness, unfit_links
from burstwatch.track.state import HOPELESS_M, POOR_FIT_M, Track
from burstwatch.track.variants import maybe_shut, variants
from burstwatch.words import listing, unfit_in_words

OWN_SHARE = 0.2  # the probability of the tracker's own calibration, beside the variants
UNLEARNED = 0.4  # the share of the spread of resistances that a calibration leaves unknown
LASTING = 0.5  # the share of a misfit that is the model's, and not noise
LEAST_SWING_M = 0.5  # of the heads over a day, against which a misfit is set
NAMED = 0.25  # the probability from which a link is said to be perhaps shut


def shared(layout: SensorLayout, track: Track) -> Calibrated:
    calibration, zones, others = track.known.calibration, fitness(layout, track), []
    if not track.is_hopeless(layout):
        with suppress(np.linalg.LinAlgError):
            others = variants(layout, track)
    own = Variant(calibration.factors, OWN_SHARE)
    if len(others) == 1 and {*others[0].shut} == {*own.shut}:
        others = []
    every = [replace(one, probability=one.probability * (1 - OWN_SHARE)) for one in others]
    every.insert(0, own if others else replace(own, probability=1.0))
    if track.misfit_m > HOPELESS_M:  # then what it has learned is no better than the model as it is given
        calibration = replace(calibration, demand=0 * calibration.demand)
        every = [Variant(np.ones_like(own.resistance))]
    # A zone that is unfit for another reason than its misfit has a misfit that shows little.
    worst_m = max(HOPELESS_M if not zone.fit and zone.misfit_m <= POOR_FIT_M else zone.misfit_m for zone in zones)

    unfit = [{"zone": zone.node, "district": None, "text": zone.text} for zone in zones if not zone.fit]
    notes = unfit_in_words(unfit)
    if shut := [f"{layout.network.link_names[link]} ({share:.0%})" for link, share in suspected(layout, every).items()]:
        notes.append(f"These seem to be shut, or another link on the same run of main does: {listing(shut)}.")
    heads_m = np.ma.masked_array(track.folded.measures, track.folded.count == 0)[:, layout.heads]
    swing_m = float(np.ma.median(heads_m.max(axis=0) - heads_m.min(axis=0)))
    return Calibrated(
        every,
        np.maximum(1 + calibration.demand, 0),
        max(RESISTANCE_ERROR, UNLEARNED * track.known.uncertainty.sizes["resistance always"]),
        min(LASTING * track.misfit_m / max(swing_m, LEAST_SWING_M), 1.0),
        unfit_links(zones),
        _trust(worst_m),
        tuple(notes),
    )


def _trust(misfit_m: float) -> float:
    """1 for a model that fits. It falls slowly at first, and past `HOPELESS_M` in proportion to the misfit."""
    misfit_m = max(misfit_m, POOR_FIT_M)
    return float(np.sqrt(POOR_FIT_M / misfit_m * min(HOPELESS_M / misfit_m, 1)))


def suspected(layout: SensorLayout, found: Sequence[Variant]) -> dict[int, float]:
    return {link: share for link, share in maybe_shut(layout, found).items() if share > NAMED}
