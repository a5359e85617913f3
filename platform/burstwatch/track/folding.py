"""Folding hours into spans, and spans into longer ones as they age."""

from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np

from burstwatch.series.clock import DAY_H
from burstwatch.track.model import Model
from burstwatch.track.snapshots import CLASSES, Snapshots

MOST_SPANS, FEWEST_SPANS = 11, 5
MOST_MEASURES = 2400  # in all the snapshots, since a review's time grows with the cube of it
OLDEST_H = 300 * DAY_H
YOUNG_H = 3 * DAY_H  # spans are about as long as they are old, and this is added to their age
FRESH_STEP_H = 12 * DAY_H
STEP_COST, FRESH_STEP_COST = 2.0, 20.0  # of merging across a step


def spans(model: Model, gaps: Snapshots, edges: Iterable[int]) -> Snapshots:
    """The hours between each edge and the next, pooled."""
    parts = [
        (gaps[(gaps.start >= start) & (gaps.end <= end)], start, end) for start, end in pairwise(sorted(set(edges)))
    ]
    return Snapshots.joined([gaps[:0], *(model.pooled(*part) for part in parts if len(part[0]))])


def folded_on(
    model: Model, folded: Snapshots, gaps: Snapshots, steps: Sequence[int], now: int
) -> tuple[Snapshots, Snapshots]:
    """With the new hours folded in; and apart from them about the last day, in which a step may yet be seen."""
    first, firm = max(int(folded.end[-1]), int(gaps.start[0])), now - DAY_H
    new = [hour for hour in steps if hour > first]
    if any(abs(firm - hour) < DAY_H for hour in [first, *new]):  # a span of a few hours is not worth its place
        firm = max([first, *(hour for hour in new if hour <= firm)])
    fresh = spans(model, gaps, [first, firm, *(hour for hour in new if hour < firm)])
    latest = spans(model, gaps, [firm, now, *(hour for hour in new if hour > firm)])
    return _thinned(model, Snapshots.joined([folded, fresh]), steps, now), latest


def _thinned(model: Model, folded: Snapshots, steps: Sequence[int], now: int) -> Snapshots:
    """Without the spans that are too old, and with neighbours merged until few enough are left."""
    folded = folded[(folded.end > now - OLDEST_H) | (folded.end == folded.end[-1])]
    most = np.clip(MOST_MEASURES // (CLASSES * len(model.layout.measures)) - 1, FEWEST_SPANS, MOST_SPANS)
    while len(edges := folded.edges) > most:
        ends, joints = np.unique(folded.end)[1:], edges[1:]
        cost = (ends - edges[:-1]) / (now - ends + YOUNG_H)
        cost *= np.where(np.isin(joints, steps), np.where(joints > now - FRESH_STEP_H, FRESH_STEP_COST, STEP_COST), 1)
        first, last = int(edges[cost.argmin()]), int(ends[cost.argmin()])
        merged = spans(model, model.gaps(folded[(folded.start >= first) & (folded.end <= last)]), (first, last))
        folded = Snapshots.joined([folded[folded.start < first], merged, folded[folded.end > last]])
    return folded


def typical(folded: Snapshots) -> Snapshots:
    """The latest snapshot of each class, or of any class for one that has none."""
    return folded[np.array([np.append(-1, np.flatnonzero(folded.kind == kind))[-1] for kind in range(CLASSES)])]
