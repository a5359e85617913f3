"""Other calibrations that fit the readings nearly as well, above all with other mains shut.

A few loggers seldom say which valve is shut, and a burst's signature depends on it. So a locator is given several.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from burstwatch.arrays import Indices
from burstwatch.observed.calibrated import Variant
from burstwatch.observed.layout import SensorLayout
from burstwatch.observed.mains import every_junction
from burstwatch.track.fit import LinearFit
from burstwatch.track.folding import spans
from burstwatch.track.model import Model
from burstwatch.track.posterior import Posterior
from burstwatch.track.shut import gains, suspects
from burstwatch.track.snapshots import Snapshots
from burstwatch.track.state import Track
from burstwatch.track.uncertainty import Uncertainty

STRETCH_M = 150.0  # of main in series, for which one link stands
EXPECTED_SHUT = 0.3  # links, before any reading
RESISTANCE_ERROR = 0.3  # at most. The tracker learns a larger one, with which rough pipes can stand in for a shut one
AGEING = 3.0  # so that all the mains together stay as free as before
RECENT_SPANS = 3
BEAM, TRIED, FITTED = 6, 48, 5  # sets that are extended; for each, those that are simulated, and those then calibrated
MOST_WORK = 150_000  # calibrations times links
FIT_ROUNDS, SETTLED = 4, 0.1  # and the change of a log resistance at which they stop
TEMPER = 1.5  # the log likelihoods are divided by this, since a real model's errors are not Gaussian
NEGLIGIBLE = 6.0  # the log odds against a set at which it is given up
MOST_VARIANTS = 14


@dataclass(frozen=True, eq=False)
class _Fitted:
    posterior: Posterior
    model: Model
    snapshots: Snapshots
    log_odds: float


def variants(layout: SensorLayout, track: Track) -> list[Variant]:
    """By a beam search over sets of shut links, each with the resistances that suit it best. The likeliest first."""
    model, recent = track.known.model(layout), track.folded[track.folded.start >= track.folded.edges[-RECENT_SPANS:][0]]
    snapshots = spans(model, model.gaps(recent), (int(recent.start[0]), int(recent.end[-1])))
    sizes = dict(track.known.uncertainty.sizes)
    sizes["resistance always"] = min(sizes["resistance always"], RESISTANCE_ERROR)
    uncertainty, stretch = replace(track.known.uncertainty, sizes=sizes, ageing=AGEING), _stretches(layout)
    log_prior = np.log(EXPECTED_SHUT * np.bincount(stretch) / max(int(np.count_nonzero(layout.loops)), 1))[stretch]
    tried: dict[frozenset[int], _Fitted] = {}

    def fit(start: Model, snapshots: Snapshots, shut: Indices) -> None:
        if (key := frozenset(stretch[shut].tolist())) not in tried:
            found = _fitted(start.with_shut(shut), uncertainty, snapshots, track.reviewed)
            tried[key] = replace(found, log_odds=found.log_odds / TEMPER + log_prior[shut].sum())

    def likeliest(most: int) -> list[_Fitted]:
        ranked = sorted(tried.values(), key=lambda one: -one.log_odds)[:most]
        return [one for one in ranked if one.log_odds > ranked[0].log_odds - NEGLIGIBLE]

    fit(model, snapshots, model.calibration.shut)
    fit(model, snapshots, model.calibration.shut[:0])
    extended: set[_Fitted] = set()
    while len(tried) * len(stretch) < MOST_WORK and (due := [one for one in likeliest(BEAM) if one not in extended]):
        extended.add(one := due[0])
        shut, more = one.model.calibration.shut, suspects(one.posterior)
        for link in shut:
            fit(one.model, one.snapshots, shut[shut != link])
        if len(more := more[np.sort(np.unique(stretch[more], return_index=True)[1])][:TRIED]):
            hoped = gains(one.posterior, [np.append(shut, link) for link in more]) / TEMPER + log_prior[more]
            for link in more[np.argsort(-hoped)[:FITTED]]:
                fit(one.model, one.snapshots, np.append(shut, link))
    kept = likeliest(MOST_VARIANTS)
    shares = softmax([one.log_odds for one in kept]).tolist() if kept else []
    return [Variant(one.model.calibration.factors, share) for one, share in zip(kept, shares, strict=True)]


def maybe_shut(layout: SensorLayout, found: Sequence[Variant]) -> dict[int, float]:
    """For each run of mains in series, its likeliest shut link and the probability of any. Highest first."""
    by_link = np.zeros(len(layout.loops))
    for variant in found:
        by_link[variant.shut] += variant.probability
    runs = [np.flatnonzero(layout.loops == label) for label in np.unique(layout.loops[by_link > 0])]
    shares = {int(run[by_link[run].argmax()]): min(float(by_link[run].sum()), 1.0) for run in runs}
    return dict(sorted(shares.items(), key=lambda item: -item[1]))


def _stretches(layout: SensorLayout) -> Indices:
    """For each link, a number that it shares with those close by and in series with it."""
    network = layout.network
    spots = every_junction(network, int(min(network.length_m.sum() / STRETCH_M + 1, 1000)))
    return np.unique([layout.loops, spots.nearest[network.start_node]], axis=1, return_inverse=True)[1]


def _fitted(model: Model, uncertainty: Uncertainty, snapshots: Snapshots, now: int) -> _Fitted:
    read = snapshots.count > 0
    for _ in range(FIT_ROUNDS):
        fit = LinearFit.of(model, uncertainty, snapshots)
        posterior = Posterior(fit, model.leaks, now)
        calibration, snapshots = fit.calibrated(posterior.weights)
        moved, model = calibration.resistance - model.calibration.resistance, replace(model, calibration=calibration)
        if np.abs(moved).max() < SETTLED:
            break
    log_odds = (np.linalg.slogdet(posterior.precision)[1] - posterior.excess @ posterior.weights) / 2
    return _Fitted(posterior, model, snapshots, log_odds if (read == (snapshots.count > 0)).all() else -np.inf)
