"""What watching a district leaves behind: models and hourly scores."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
from sqlalchemy import Connection, delete, func, insert, select, text

from burstwatch.detect.protocol import NO_BURST, Fit
from burstwatch.series.clock import HOUR_US, to_hour, to_time
from burstwatch.store import calls, tables
from burstwatch.store.bulk import copy_in, joined
from burstwatch.store.runs import Run
from burstwatch.store.sites import District
from burstwatch.store.timescale import among
from burstwatch.watch import Fitted, Scored

LATEST_MODELS = text("""
select latest.*
from unnest(cast(:districts as int[])) district, unnest(cast(:methods as text[])) wanted, lateral (
    select id, district_id, method, trained_until, parameters, description, cod, learned_from, trained_model_id
    from store.model
    where district_id = district and method = wanted
    order by trained_until desc
    limit 1
) latest""")
SET_SCORED = text("""
update store.district set scored_until = new.until
from unnest(cast(:ids as int[]), cast(:times as timestamptz[])) new (id, until)
where district.id = new.id""")
SCORE_COLUMNS = ("observed", "expected", "band_top", "threshold", "level")


def scored_until(db: Connection, district: District) -> int | None:
    return all_scored_until(db, [district]).get(district.id)


def all_scored_until(db: Connection, districts: Sequence[District]) -> dict[int, int]:
    """By id, of those that have been scored."""
    row = tables.district.c
    query = select(row.id, row.scored_until).where(among(row.id, [district.id for district in districts]))
    return {number: to_hour(time) for number, time in db.execute(query) if time}


def first_scored(db: Connection, district: District) -> int | None:
    time = db.scalar(select(func.min(tables.score.c.time)).where(tables.score.c.district_id == district.id))
    return to_hour(time) if time else None


def latest_models(
    db: Connection, districts: Sequence[District], methods: Sequence[str]
) -> dict[int, dict[str, Fitted]]:
    """By district id, and then by method."""
    found: dict[int, dict[str, Fitted]] = {district.id: {} for district in districts}
    for row in db.execute(LATEST_MODELS, {"districts": list(found), "methods": list(methods)}):
        learned_from = row.learned_from and to_hour(row.learned_from)
        fit = Fit(row.parameters, row.description, row.cod, learned_from, row.trained_model_id)
        found[row.district_id][row.method] = Fitted(fit, to_hour(row.trained_until), row.id)
    return found


def save_models(db: Connection, models: Sequence[tuple[District, str, Fitted]], run: Run) -> None:
    """Store new models, each with its district and its method, and give each its id."""
    rows = [
        {"district_id": district.id, "run_id": run.id, "method": method, "trained_until": to_time(model.trained_until)}
        | vars(model.fit)
        | {"learned_from": None if model.fit.learned_from is None else to_time(model.fit.learned_from)}
        for district, method, model in models
    ]
    if rows:
        ids = db.scalars(insert(tables.model).returning(tables.model.c.id, sort_by_parameter_order=True), rows)
        for (*_, model), number in zip(models, ids, strict=True):
            model.id = number


def save_scores(db: Connection, scored: Sequence[tuple[District, Sequence[Scored]]], run: Run) -> None:
    """Of successive steps of each of these districts, and how far each is then scored."""
    by_method = defaultdict(list)
    for district, steps in scored:
        has_calls = False
        for step in steps:
            for method, scores in step.scores.items():
                hours = slice(step.start - step.end, None)
                new = np.flatnonzero(np.isfinite(scores.observed[hours]) & np.isfinite(scores.expected[hours]))
                by_method[method].append(
                    {"district_id": district.id, "time": (step.start + new) * HOUR_US}
                    | {name: getattr(scores, name)[hours][new] for name in SCORE_COLUMNS}
                    | {"model_id": step.models[method].id}
                )
                has_calls |= scores.burst_age_h[hours].max() != NO_BURST
        if has_calls:
            calls.save(db, district, steps)
    common = {"run_id": run.id}
    batches = [batch | common | {"method": method} for method, parts in by_method.items() for batch in joined(parts)]
    copy_in(db, tables.score, batches)
    set_all_scored_until(db, {district.id: steps[-1].end for district, steps in scored})


def set_scored_until(db: Connection, district: District, hour: int | None) -> None:
    set_all_scored_until(db, {district.id: hour})


def set_all_scored_until(db: Connection, hours: Mapping[int, int | None]) -> None:
    """By district id."""
    times = [None if hour is None else to_time(hour) for hour in hours.values()]
    db.execute(SET_SCORED, {"ids": list(hours), "times": times})


def forget_from(db: Connection, district: District, hour: int) -> None:
    """Delete the scores of this hour and later ones, and the models that were or would be trained then."""
    score, model = tables.score.c, tables.model.c
    db.execute(delete(tables.score).where(score.district_id == district.id, score.time >= to_time(hour)))
    calls.forget_from(db, district, hour)
    db.execute(delete(tables.model).where(model.district_id == district.id, model.trained_until > to_time(hour)))
