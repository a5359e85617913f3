"""MCS-EPR as a detector: one formula for all training weeks, whose weekly coefficients make a band."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from burstwatch.arrays import Array, Indices, Mask
from burstwatch.detect.epr import formula, search
from burstwatch.detect.epr.inputs import Sources, in_steps, ranges, scaled
from burstwatch.detect.history import History
from burstwatch.detect.names import DAY_TYPES
from burstwatch.detect.protocol import Fit, Scores
from burstwatch.detect.weeks import MIN_WEEKS, TRAINING_WEEKS, judge_band, judge_leaky_band, latest_weeks
from burstwatch.series.clock import WEEK_H
from burstwatch.site.file import DEFAULTS

ALARM_HOURS = 6  # the paper acts on "a continuous sequence", and gives no length
LEAKY_WEEK_SHARE = 0.25  # of a week's hours under an alarm
# The search is repeated after this share of its history, or if the formula leaves so many times more unexplained.
SEARCH_AGAIN, WORSE = 0.5, 1.5
FROM_LAST_FRONT = 4  # a search that starts there is so many times shorter


@dataclass(frozen=True)
class Epr:
    """As `published`, it also takes the inlets' flows as inputs, and trains on every week, leaky or not.

    Otherwise the coefficients are fitted each week, and the formula is kept while it serves.
    """

    name: str = "epr"
    published: bool = False
    epr_step_minutes: int = DEFAULTS.epr_step_minutes
    epr_generations: int = DEFAULTS.epr_generations

    def fit(self, history: History, leaky: Mask, previous: Fit | None) -> Fit | None:
        usable = np.isfinite(history.flow.value) & (self.published | ~leaky)
        count = len(history) if self.published else TRAINING_WEEKS
        weeks = latest_weeks(usable, np.ones(len(history), bool), count)
        cases = [latest_weeks(usable, days, count) for days in (~history.clock.weekend, history.clock.weekend)]
        if min(len(weeks), *map(len, cases)) < MIN_WEEKS:
            return None

        has_leak = any(leaky[week].mean() > LEAKY_WEEK_SHARE for week in weeks)
        # The earlier hours are not used, but for one that is an input.
        unused = max(min(int(its[0][0]) for its in (weeks, *cases)) - 1, 0)
        history = history.latest(len(history) - unused)
        weeks, *cases = ([hours - unused for hours in its] for its in (weeks, *cases))

        steps, models = 60 // self.epr_step_minutes, dict[str, Any]()
        last_week = previous.parameters if previous and previous.parameters.get("steps", 1) == steps else {}
        target = in_steps(history, "flow", history.flow.value, steps)
        cases = [[_steps_of(hours, steps) for hours in its] for its in cases]
        if not self.published and history.clock.end < last_week.get("search_at", 0):
            sources = Sources(**last_week["sources"]).renewed(history, weeks)
            limits, inputs = _scaled(sources, history, weeks, steps)[1:]
            models = {
                d: _refitted(last_week[d], inputs, target, its) | {"formulas": []}
                for d, its in zip(DAY_TYPES, cases, strict=True)
            }
        if models and all(
            1 - one["cod"] <= WORSE * (1 - one["found_cod"]) + search.SAME_COD for one in models.values()
        ):
            search_at = last_week["search_at"]
        else:
            sources = Sources.choose(history, weeks, self.published)
            names, limits, inputs = _scaled(sources, history, weeks, steps)
            generations = self.epr_generations // (1 if self.published or not last_week else FROM_LAST_FRONT)
            models = {
                days: _searched(names, inputs, target, its_cases, last_week.get(days), generations, history.clock.end)
                for days, its_cases in zip(DAY_TYPES, cases, strict=True)
            }
            search_at = history.clock.end + int(SEARCH_AGAIN * min(usable.sum(), 2 * TRAINING_WEEKS * WEEK_H))
        return Fit(
            {
                "sources": vars(sources),
                "limits": limits.tolist(),
                "leaky": has_leak,
                "search_at": search_at,
                "steps": steps,
                **models,
            },
            "; ".join(f"{days}: flow = {model['formula']}" for days, model in models.items()),
            float(np.average([model["cod"] for model in models.values()], weights=(5, 2))),
            history.clock.start + int(weeks[0][0]),
        )

    def score(self, fit: Fit, history: History) -> Scores:
        """With steps within the hour, each week's predictions are averaged over it."""
        steps = fit.parameters.get("steps", 1)
        _, inputs = Sources(**fit.parameters["sources"]).inputs(history, steps)
        inputs = scaled(inputs, np.array(fit.parameters["limits"]))
        working, weekend = (_band(fit.parameters[days], inputs, steps) for days in DAY_TYPES)
        mean, sigma, top = np.where(history.clock.weekend, weekend, working)
        if fit.parameters["leaky"]:
            return judge_leaky_band(history.flow.value, mean, sigma, ALARM_HOURS)
        return judge_band(history.flow.value, mean, sigma, top, ALARM_HOURS)


def _steps_of(hours: Indices, steps: int) -> Indices:
    return hours if steps == 1 else (steps * hours[:, None] + np.arange(steps)).ravel()


def _scaled(sources: Sources, history: History, weeks: list[Indices], steps: int) -> tuple[list[str], Array, Array]:
    names, inputs = sources.inputs(history, steps)
    limits = ranges(inputs[:, _steps_of(np.concatenate(weeks), steps)])
    return names, limits, scaled(inputs, limits)


def _refitted(model: dict[str, Any], inputs: Array, target: Array, cases: list[Indices]) -> dict[str, Any]:
    coefficients, cod = formula.fitted(np.array(model["structure"]), inputs, target, cases)
    return model | {"coefficients": coefficients.tolist(), "cod": cod}


def _searched(
    names: list[str],
    inputs: Array,
    target: Array,
    cases: list[Indices],
    previous: dict[str, Any] | None,
    generations: int,
    seed: int,
) -> dict[str, Any]:
    last_front = [_renamed(np.array(s), previous["inputs"], names) for s in previous["front"]] if previous else []
    last_choice = _renamed(np.array(previous["structure"]), previous["inputs"], names) if previous else None
    seeds = [structure for structure in last_front if structure is not None]
    front = search.pareto_front(inputs, target, cases, seeds, generations, seed)
    choice = search.preferred(front, last_choice)
    model = {
        "formula": formula.as_text(choice.structure, names),
        "found_cod": choice.cod,
        "inputs": names,
        "structure": choice.structure.tolist(),
        "front": [candidate.structure.tolist() for candidate in front],
        "formulas": [  # the same for the view epr_fronts, and only in the week of the search
            {
                "formula": formula.as_text(one.structure, names),
                "cod": one.cod,
                "inputs": one.inputs,
                "terms": len(one.structure),
            }
            for one in front
        ],
    }
    return _refitted(model, inputs, target, cases)


def _renamed(structure: Indices, old_names: list[str], names: list[str]) -> Indices | None:
    """Last week's structure over this week's inputs, unless it uses one that is gone."""
    columns = dict(zip(old_names, structure.T, strict=True))
    renamed = np.array([columns.get(name, np.zeros(len(structure), np.int64)) for name in names]).T
    return renamed if np.count_nonzero(renamed) == np.count_nonzero(structure) else None


def _band(model: dict[str, Any], inputs: Array, steps: int) -> Array:
    by_week = formula.predictions(np.array(model["structure"]), inputs, np.array(model["coefficients"]))
    if steps > 1:
        by_week = by_week.reshape(len(by_week), -1, steps).mean(axis=2)
    mean, top = by_week.sum(axis=0) / len(by_week), by_week.max(axis=0)
    by_week -= mean
    by_week *= by_week
    return np.array([mean, np.sqrt(by_week.sum(axis=0) / (len(by_week) - 1)), top])
