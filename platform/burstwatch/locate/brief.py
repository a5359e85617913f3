"""Events of minutes, such as hydrant tests: when one ended, and which readings earlier ones spoilt."""

import numpy as np

from burstwatch.arrays import MAD_TO_SIGMA, Array, Mask
from burstwatch.locate.steps import Steps, filled
from burstwatch.series.clock import MINUTE_US

CLEAR_SIGMAS = 6.0
RESOLUTION_M = 0.005
UNDONE_SHARE = 0.6  # of the opening jump, which the closing one takes back
SAME_SHAPE = 0.8  # the cosine between them
ONSET_SLACK_STEPS, ONSET_SLACK_US = 3, 6 * MINUTE_US  # a field log's clock and the loggers' may differ by this much
COARSE_US = 5 * MINUTE_US


def duration(steps: Steps) -> range | None:
    """The microseconds between a clear jump at the onset and the jump that undid it, if there are both."""
    shape = _shape(steps)
    jump = np.vstack([np.zeros((2, shape.shape[1])), shape[2:] - shape[:-2]])  # over two steps: valves open slowly
    first = int(steps.after.argmax())
    sigma_m = _sigma(jump[:first])
    jump /= sigma_m
    size = np.linalg.norm(jump, axis=1)
    slack = max(ONSET_SLACK_STEPS, ONSET_SLACK_US // steps.step_us)
    near = np.arange(max(first - slack, 0), min(first + slack + 1, len(jump)))
    opened = near[size[near].argmax()]
    undoes = (jump[near] @ jump[opened] < -UNDONE_SHARE * size[opened] ** 2) & (near < opened)
    if undoes.any():  # that was the closing jump
        opened = near[undoes][size[near[undoes]].argmax()]
    clear = np.median(size[:first]) + CLEAR_SIGMAS * max(float(_sigma(size[:first])), 1.0)
    if steps.step_us >= COARSE_US:  # then it could be one of a pump's or a factory's usual runs
        clear = max(clear, size[: near[0]].max(initial=0.0))
    if size[opened] < clear:
        return None
    along = jump @ jump[opened] / size[opened]
    undone = (along < -UNDONE_SHARE * size[opened]) & (along < -SAME_SHAPE * size)
    undone[: max(opened, first) + 1] = False
    if not undone.any():
        return None
    closed = int(undone.argmax())
    depth = (shape - shape[max(opened - 2, 0)]) / sigma_m @ jump[opened]
    deep = near[0] + np.flatnonzero(depth[near[0] : closed] > UNDONE_SHARE * depth[opened])
    return range(steps.time_us[deep[0]], steps.time_us[deep[-1]] + steps.step_us) if len(deep) else None


def undisturbed(steps: Steps) -> Mask:
    """The steps of the event, and those before it in which nothing of the kind was going on."""
    shape = _shape(steps)
    before = shape[~steps.after]
    apart = np.abs(shape - np.median(before, axis=0)) / _sigma(before)
    return steps.after | (apart.max(axis=1) < CLEAR_SIGMAS) | (apart.max(axis=1) <= np.median(apart.max(axis=1)))


def _shape(steps: Steps) -> Array:
    """The pressures less what they all share, which is the inlet's doing."""
    head_m = filled(steps.value[:, steps.heads])
    return head_m - head_m.mean(axis=1, keepdims=True) * (head_m.shape[1] > 1)


def _sigma(values: Array) -> Array:
    return np.maximum(MAD_TO_SIGMA * np.median(np.abs(values - np.median(values, axis=0)), axis=0), RESOLUTION_M)
