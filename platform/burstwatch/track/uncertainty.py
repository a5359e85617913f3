"""All that may be wrong besides leaks, as Gaussian terms whose sizes are learned from the site's own readings."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import blas

from burstwatch.arrays import Array
from burstwatch.series.clock import DAY_H
from burstwatch.track.model import Model, Slopes
from burstwatch.track.snapshots import CLASSES, Snapshots

# Standard deviations: the least, the first guess and the most. What goes wrong is a share for resistances and
# demands, metres for inlets, and `Calibration.unit` for gauges. It may be the same always, the same for a class of
# hours, wander over days or months, or differ from hour to hour.
SIZES = {
    "resistance always": (0.1, 0.3, 1.0),
    "demand always": (0.05, 0.2, 0.6),
    "demand by class": (0.01, 0.05, 0.5),
    "demand by month": (0.02, 0.05, 0.3),
    "demand by day": (0.005, 0.05, 0.5),
    **{f"demand by hour {kind}": (0.02, 0.3, 10.0) for kind in range(CLASSES)},
    "zone always": (0.3, 0.3, 1.0),
    "zone by class": (0.02, 0.2, 0.6),
    "zone by season": (0.08, 0.1, 0.3),
    "zone by day": (0.005, 0.03, 0.2),
    "zone by class and month": (0.003, 0.01, 0.1),
    **{f"zone by hour {kind}": (0.01, 0.1, 1.0) for kind in range(CLASSES)},
    "inlet always": (0.1, 0.5, 10.0),
    "inlet by class": (0.001, 0.05, 10.0),
    "inlet by day": (0.0002, 0.01, 3.0),
    "inlet by hour": (0.001, 0.05, 5.0),
    "gauge always": (0.02, 0.3, 3.0),
    "gauge by class": (0.0005, 0.005, 1.0),
    "gauge by month": (0.0003, 0.002, 0.5),
    "gauge by span": (0.0002, 0.001, 0.3),
    "bend always": (0.1, 0.3, 1.0),
    "bend by span": (0.02, 0.1, 1.0),
    "effect always": (0.005, 0.02, 0.2),
    "effect by class": (0.002, 0.01, 0.2),
    "effect by span": (0.001, 0.005, 0.1),
    "leak by span": (0.005, 0.02, 0.1),
}
NOISE = (0.001, 0.03, 3.0)  # of each gauge's hourly mean
MEMORY_H = {"day": 1.5 * DAY_H, "month": 30 * DAY_H, "season": 90 * DAY_H}
# The products of a term's causes are most of a review's work, so all but the strongest are taken in single precision.
STRONG, NEGLIGIBLE = 32, 1e-12
ROUNDING = 2e-5  # of their variance is added, so that the covariance stays positive
STRIP = 64  # rows
UNKNOWN = 1e8  # the variance of a measure that was not read


@dataclass(frozen=True, eq=False)
class Uncertainty:
    sizes: Mapping[str, float]
    noise: Array  # measures
    ageing: float = 1.0  # all the mains may be rougher than the model has them, by so many times the error of one

    @classmethod
    def first(cls, measures: int) -> "Uncertainty":
        return cls({name: guess for name, (_, guess, _) in SIZES.items()}, np.full(measures, NOISE[1]))


@dataclass(frozen=True, eq=False)
class Shared:
    """Independent causes that each move many measures, and that vary between snapshots by the sum of the kernels."""

    slopes: Array  # (snapshot, measure, cause)
    kernels: Mapping[str, Array]  # (snapshot, snapshot), of size 1

    def pull(self, weights: Array) -> Array:
        return np.vecmat(weights, self.slopes)

    def add_to(self, covariance: Array, kernel: Array) -> None:
        """Only the upper triangle of (snapshot, measure, snapshot, measure) is filled."""
        for row, gram in enumerate(self._grams):
            covariance[row, :, row:] += gram * kernel[row, row:, None]

    def traces(self, precision: Array) -> Array:
        traces = np.zeros((len(self.slopes),) * 2)
        for row, gram in enumerate(self._grams):
            traces[row, row:] = traces[row:, row] = np.einsum("mtn,mtn->t", precision[row, :, row:], gram)
        return traces

    @cached_property
    def _grams(self) -> list[Array]:
        """For each snapshot, (measure, later snapshot, measure): the products of the slopes, summed over causes."""
        count, measures, causes = self.slopes.shape
        flat = self.slopes.reshape(count * measures, causes)
        size = np.einsum("mc,mc->c", flat, flat)
        order = np.argsort(-size, kind="stable")
        weak = order[STRONG:][size[order[STRONG:]] > NEGLIGIBLE * size.max(initial=0)]
        strong, single = flat[:, order[:STRONG]], flat.astype(np.float32).take(weak, axis=1)
        if weak.size:
            rough = blas.ssyrk(1.0, single.T, trans=True, lower=True).T  # the upper triangle
            rough[np.diag_indices(len(rough))] *= 1 + ROUNDING
        grams = []
        for first in range(0, len(flat), measures):
            own = slice(first, first + measures)
            gram = strong[own] @ strong[first:].T
            if weak.size:
                mirrored(rough[own, own])
                gram += rough[own, first:]
            grams.append(gram.reshape(measures, -1, measures))
        return grams


@dataclass(frozen=True, eq=False)
class Own:
    """The same for causes that each move one measure."""

    slopes: Array  # (snapshot, measure)
    kernels: Mapping[str, Array]

    def pull(self, weights: Array) -> Array:
        return weights * self.slopes

    def add_to(self, covariance: Array, kernel: Array) -> None:
        np.einsum("smtm->stm", covariance)[:] += kernel[..., None] * self.slopes * self.slopes[:, None]

    def traces(self, precision: Array) -> Array:
        return np.einsum("smtm,sm,tm->st", precision, self.slopes, self.slopes)


def terms(model: Model, snapshots: Snapshots, slopes: Slopes, ageing: float) -> dict[str, Shared | Own]:
    layout, kernels = model.layout, _kernels(snapshots)

    def of(cause: str) -> dict[str, Array]:
        return {name: kernels[name.removeprefix(f"{cause} ")] for name in SIZES if name.startswith(f"{cause} ")}

    aged = ageing * slopes.resistance[..., layout.network.pipes].sum(axis=-1, keepdims=True)
    flows = np.reshape([leak.flow_during(snapshots) for leak in model.leaks], (-1, len(snapshots))).T
    effects = slopes.places[..., [leak.place for leak in model.leaks]] * flows[:, None]
    return {
        "resistance": Shared(np.concatenate([slopes.resistance, aged], axis=-1), of("resistance")),
        "demand": Shared(slopes.demand, of("demand")),
        "zone": Shared(slopes.inputs[..., layout.of_kind("zone")[0]], of("zone")),
        "inlet": Shared(slopes.inputs[..., layout.inlets], of("inlet")),
        "leak": Shared(effects, of("leak")),
        "gauge": Own(np.broadcast_to(model.calibration.unit, snapshots.measures.shape), of("gauge")),
        "bend": Own(snapshots.bend, of("bend")),
        "effect": Own(effects.sum(axis=-1), of("effect")),
    }


def own_noise(model: Model, uncertainty: Uncertainty, snapshots: Snapshots, input_slopes: Array) -> Array:
    """(snapshot, measure, measure): the gauges' noise, and the doubt over tanks, pumps and users that were not read."""
    unread = input_slopes * (snapshots.unread * model.layout.spread)[:, None]
    noise = (uncertainty.noise * model.calibration.unit) ** 2 / np.maximum(snapshots.count, 1)
    noise = np.where(snapshots.count > 0, noise, UNKNOWN)
    return unread @ unread.mT + noise[..., None] * np.eye(noise.shape[1])


def mirrored(matrix: Array) -> Array:
    """Copy the upper triangle into the lower one, in place, by strips that fit the processor's cache."""
    for first in range(0, len(matrix), STRIP):
        last = first + STRIP
        corner = matrix[first:last, first:last]
        np.copyto(corner, corner.T, where=np.tri(len(corner), dtype=bool))
        matrix[last:, first:last] = matrix[first:last, last:].T
    return matrix


def _kernels(snapshots: Snapshots) -> dict[str, Array]:
    times, alike = snapshots.times()[0], 1.0 * (snapshots.kind == snapshots.kind[:, None])
    apart_h = np.abs(times[:, None, :, None] - times[None, :, None, :])
    length_h = snapshots.end - snapshots.start
    kernels = {"always": np.ones_like(alike), "by class": alike, "by span": np.eye(len(alike))}
    for name, memory_h in MEMORY_H.items():
        kernel = np.exp(-apart_h / memory_h).mean(axis=(2, 3))
        if name == "day":  # too brief for a few samples to stand for a long span
            kernel *= np.sqrt(np.outer(*[np.minimum(2 * memory_h / length_h / np.diag(kernel), 1)] * 2))
        kernels[f"by {name}"] = kernel
    kernels["by class and month"] = alike * kernels["by month"]
    kernels["by hour"] = np.diag(1 / snapshots.hours)
    return kernels | {f"by hour {kind}": np.diag((snapshots.kind == kind) / snapshots.hours) for kind in range(CLASSES)}
