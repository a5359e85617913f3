"""How a file would be read, without loading it."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from burstwatch.exports.export import read_export
from burstwatch.exports.headings import OTHER
from burstwatch.exports.measures import find_measure
from burstwatch.exports.notes import Notes
from burstwatch.exports.options import NO_OPTIONS, ReadOptions
from burstwatch.exports.traces import Trace


def preview(path: Path | str, options: ReadOptions = NO_OPTIONS) -> dict[str, Any]:
    """Every numeric column, with times as written and values in the file's unit, before repeated stamps merge."""
    notes = Notes()
    series = defaultdict(list)
    for trace in read_export(path, options, NO_OPTIONS, None, notes).traces:
        measure = find_measure(trace, options, None, NO_OPTIONS)
        if measure.kind == OTHER:
            notes.add(trace.heading.name, "would be left out, not a sensor's flow, pressure, level or volume")
        elif trace.is_rejected:
            notes.add(trace.heading.name, "readings marked as bad are counted here, but would be left out")
        elif measure.lack:
            notes.add(trace.heading.name, measure.lack)
        unit = measure.unit.name if measure.unit else trace.heading.unit_text or None
        series[trace.heading.name, None if measure.kind == OTHER else measure.kind, unit].append(trace)
    return {
        "series": [
            {"name": name, "kind": kind, "unit": unit, **_figures(traces)}
            for (name, kind, unit), traces in series.items()
        ],
        "notes": list(notes.lines()),
    }


def _figures(traces: list[Trace]) -> dict[str, Any]:
    count, total, ends = 0, 0.0, []
    for trace in traces:
        present = ~np.isnan(trace.values)
        times = trace.times[present]
        count += len(times)
        total += float(trace.values.sum(where=present))
        ends += [int(times.min()), int(times.max())]
    return {"readings": count, "first": _iso(min(ends)), "last": _iso(max(ends)), "mean": total / count}


def _iso(time: int) -> str:
    return str(np.datetime64(time, "us")).removesuffix("000").removesuffix(".000")
