"""All the snapshots against the model at once: one Gauss-Newton step, in the space of the measures.

With the model made linear, what it leaves unexplained is Gaussian. Its covariance is the sum of the model's uncertainty
and the leaks', so the calibration, each leak's flow and the odds on any other leak follow from one inverse.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import blas, lapack

from burstwatch.arrays import Array
from burstwatch.track.model import Calibration, Model, Slopes
from burstwatch.track.snapshots import Snapshots
from burstwatch.track.uncertainty import NOISE, SIZES, Own, Shared, Uncertainty, mirrored, own_noise, terms

JITTER = 1e-11  # of each variance, so that rounding leaves the covariance positive
LEARNING = 0.5  # the share of the way to its likeliest that a doubt's size goes in one step
LARGEST_MOVE = 1.0  # of the logarithm of a resistance, in one step


@dataclass(frozen=True, eq=False)
class LinearFit:
    """The model's uncertainties, about its present calibration."""

    model: Model
    uncertainty: Uncertainty
    snapshots: Snapshots
    slopes: Slopes

    @classmethod
    def of(cls, model: Model, uncertainty: Uncertainty, snapshots: Snapshots) -> "LinearFit":
        slopes = model.slopes(snapshots)
        solved = replace(snapshots, count=snapshots.count * np.isfinite(slopes.measures))
        return cls(model, uncertainty, solved, slopes)

    @cached_property
    def terms(self) -> dict[str, Shared | Own]:
        return terms(self.model, self.snapshots, self.slopes, self.uncertainty.ageing)

    @cached_property
    def excess(self) -> Array:
        """The measures less what the uncalibrated model would give with no leaks, both made linear here."""
        model, slopes, calibration = self.model, self.slopes, self.model.calibration
        excess = self.snapshots.measures - slopes.measures + calibration.offset
        excess += slopes.resistance @ (calibration.resistance - calibration.prior_resistance)
        excess += slopes.demand @ (calibration.demand - calibration.prior_demand)
        excess += np.einsum("smi,si->sm", slopes.inputs, self._departures)
        for leak in model.leaks:
            flow_lps = leak.flow_during(self.snapshots)
            flow_lps = np.maximum(flow_lps, 0) if leak.place < len(model.layout.pipes) else flow_lps
            excess += slopes.places[..., leak.place] * flow_lps[:, None]
        return np.where(self.snapshots.count > 0, excess, 0.0)

    def precision(self, columns: Array) -> Array:
        """The inverse of the covariance, with these further causes, each of size 1, in it."""
        snapshots, size = self.snapshots, self.snapshots.measures.size
        covariance = blas.dsyrk(1.0, columns.T, trans=True, lower=True).T if columns.size else np.zeros((size, size))
        covariance = covariance.reshape(*snapshots.measures.shape * 2)
        np.einsum("smsn->smn", covariance)[:] += own_noise(self.model, self.uncertainty, snapshots, self.slopes.inputs)
        np.einsum("smtm->stm", covariance)[:] += self.model.layout.ground_error_m**2
        for term in self.terms.values():
            term.add_to(covariance, self._kernel(term))
        covariance = covariance.reshape(size, size)
        covariance[np.diag_indices(size)] *= 1 + JITTER
        root, failed = lapack.dpotrf(covariance.T, lower=True, overwrite_a=True, clean=False)
        if failed:
            raise np.linalg.LinAlgError("the covariance is not positive")
        return mirrored(lapack.dpotri(root, lower=True, overwrite_c=True)[0].T)

    def calibrated(self, weights: Array) -> tuple[Calibration, Snapshots]:
        """The likeliest calibration and inputs, given the precision times the excess."""
        layout, old, snapshots = self.model.layout, self.model.calibration, self.snapshots
        weights = weights.reshape(snapshots.measures.shape)
        pull = {name: term.pull(weights) for name, term in self.terms.items()}
        lasting = {
            name: self.uncertainty.sizes[f"{name} always"] ** 2 * pull[name].sum(axis=0)
            for name in ("resistance", "demand", "gauge")
        }
        aged = self.uncertainty.ageing * lasting["resistance"][-1] * (layout.network.link_kinds == "pipe")
        move = old.prior_resistance + lasting["resistance"][:-1] + aged - old.resistance
        inputs = snapshots.inputs.copy()
        inputs[:, layout.of_kind("zone")[0]] = 1 + self._kernel(self.terms["zone"]) @ pull["zone"]
        inputs[:, layout.inlets] = self._kernel(self.terms["inlet"]) @ pull["inlet"]
        of_late = old.inputs.copy()
        for kind in np.unique(snapshots.kind):
            rows = np.flatnonzero(snapshots.kind == kind)[-3:]
            of_late[kind] = np.average(inputs[rows], axis=0, weights=snapshots.hours[rows])
        calibration = replace(
            old,
            resistance=old.resistance + move.clip(-LARGEST_MOVE, LARGEST_MOVE),
            demand=(old.prior_demand + lasting["demand"]).clip(min=-1),
            offset=lasting["gauge"] * old.unit + layout.ground_error_m**2 * weights.sum(axis=0),
            inputs=of_late,
        )
        return calibration, replace(snapshots, inputs=layout.bounded(inputs))

    def learned(self, precision: Array, weights: Array) -> Uncertainty:
        """Each size moved towards that which makes the readings likeliest (MacKay's fixed point)."""
        shape = self.snapshots.measures.shape
        weights, sizes = weights.reshape(shape), dict(self.uncertainty.sizes)
        for term in self.terms.values():
            pull = term.pull(weights)
            seen, expected = pull @ pull.T, term.traces(precision.reshape(*shape * 2))
            for name, kernel in term.kernels.items():
                size = sizes[name]
                ratio = _ratio(size**2 * np.sum(kernel * seen), size**2 * np.sum(kernel * expected))
                sizes[name] = float(np.clip(size * ratio, SIZES[name][0], SIZES[name][2]))
        count = self.snapshots.count
        variance = (count > 0) * (self.uncertainty.noise * self.model.calibration.unit) ** 2 / np.maximum(count, 1)
        ratio = _ratio(
            np.sum(variance * weights**2, axis=0), np.sum(variance * np.diag(precision).reshape(shape), axis=0)
        )
        return Uncertainty(sizes, np.clip(self.uncertainty.noise * ratio, NOISE[0], NOISE[2]))

    @property
    def _departures(self) -> Array:
        """Of the fitted inputs, from what they are expected to be."""
        layout, departures = self.model.layout, np.zeros_like(self.snapshots.inputs)
        zones, inlets = layout.of_kind("zone")[0], layout.inlets
        departures[:, zones] = self.snapshots.inputs[:, zones] - 1
        departures[:, inlets] = self.snapshots.inputs[:, inlets]
        return departures

    def _kernel(self, term: Shared | Own) -> Array:
        return np.sum([self.uncertainty.sizes[name] ** 2 * kernel for name, kernel in term.kernels.items()], axis=0)


def _ratio(seen: Array | float, expected: Array | float) -> Array:
    """A size that the readings hardly bear on stays as it is."""
    return np.clip((seen + 0.5) / (np.maximum(expected, 0) + 0.5), 0.1, 10) ** LEARNING
