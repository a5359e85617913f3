"""Scenarios, their labels, and the results of trials on them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from datetime import date
from typing import TYPE_CHECKING, Any

from sqlalchemy import Connection, Row, Table, delete, func, insert, select, update

from burstwatch.arrays import Arrays
from burstwatch.series.clock import to_time
from burstwatch.store import scenario_tables, tables
from burstwatch.store.cache import from_npz, to_npz
from burstwatch.store.runs import Run
from burstwatch.store.sites import District, Site

if TYPE_CHECKING:  # they load the solver, which the hourly job of a site with no network does without
    import pandas as pd

    from burstwatch.synthesis.generate import Simulation
    from burstwatch.synthesis.scenario import Scenario
    from burstwatch.synthesis.trial import Outcome


def save(db: Connection, site: Site, scenario: Scenario, simulation: Simulation, run: Run, tested: Site | None) -> int:
    """Record how a simulated site was made, with its truth, and return the scenario's id."""
    table = scenario_tables.scenario
    parameters = scenario.model_dump(mode="json")
    parameters["districts"] = scenario.model_dump(mode="json", exclude_unset=True).get("districts", {})  # they inherit
    row = {"site_id": site.id, "tested_site_id": tested and tested.id, "seed": scenario.seed, "run_id": run.id}
    scenario_id = db.execute(insert(table).values(parameters=parameters, **row).returning(table.c.id)).scalar_one()
    _insert(db, scenario_tables.scenario_burst, simulation.bursts, scenario_id)
    _insert(db, scenario_tables.scenario_decoy, simulation.draws.rename(columns={"purpose": "kind"}), scenario_id)
    _insert(db, scenario_tables.scenario_decoy, simulation.faults, scenario_id)
    return scenario_id


def save_library(db: Connection, scenario_id: int, network_id: int, read_until: int, library: Arrays) -> None:
    """With it, the tested site's models can learn from the scenario."""
    table, values = scenario_tables.scenario, {"network_id": network_id, "read_until": to_time(read_until)}
    db.execute(update(table).where(table.c.id == scenario_id).values(arrays=to_npz(library), **values))


def for_training(db: Connection, site: Site) -> Sequence[Any]:
    """The id and the site's name of each scenario of this site's current network that has a library, oldest first."""
    scenario, network = scenario_tables.scenario.c, tables.network.c
    current = select(func.max(network.id)).where(network.site_id == site.id).scalar_subquery()
    query = select(scenario.id, tables.site.c.name).join(tables.site, tables.site.c.id == scenario.site_id)
    return db.execute(
        query.where(scenario.network_id == current, scenario.arrays.is_not(None)).order_by(scenario.id)
    ).all()


def library(db: Connection, scenario_id: int) -> Arrays:
    scenario = scenario_tables.scenario.c
    return from_npz(db.execute(select(scenario.arrays).where(scenario.id == scenario_id)).scalar_one())


def bursts(db: Connection, scenario_id: int) -> Sequence[Row[Any]]:
    burst = scenario_tables.scenario_burst
    return db.execute(select(burst).where(burst.c.scenario_id == scenario_id, burst.c.flow_lps.is_not(None))).all()


def trials(db: Connection, district: District, scenario_ids: Sequence[int]) -> Sequence[Any]:
    trial = scenario_tables.trial.c
    query = select(trial.method, trial.flows_lps, trial.found).where(trial.district_id == district.id)
    return db.execute(query.where(trial.scenario_id.in_(scenario_ids)).order_by(trial.method, trial.day)).all()


def trial_sites(db: Connection, tested: Site) -> list[str]:
    """The simulated sites that were made for this one's trials, the latest first."""
    scenario, site = scenario_tables.scenario, tables.site
    query = select(site.c.name).join(scenario, scenario.c.site_id == site.c.id)
    return list(db.scalars(query.where(scenario.c.tested_site_id == tested.id).order_by(scenario.c.id.desc())))


def save_trial(
    db: Connection, district: District, day: date, outcomes: Mapping[str, Outcome], scenario_id: int, run: Run
) -> None:
    """Store a day's outcome for each method, in place of any from earlier that day."""
    trial = scenario_tables.trial
    db.execute(delete(trial).where(trial.c.district_id == district.id, trial.c.day == day))
    key = {"district_id": district.id, "day": day, "scenario_id": scenario_id, "run_id": run.id}
    if outcomes:
        db.execute(insert(trial), [key | {"method": name} | asdict(outcome) for name, outcome in outcomes.items()])


def networked_sites(db: Connection) -> Sequence[str]:
    """The measured sites that have a network."""
    site = tables.site.c
    query = select(site.name).where(site.origin == "measured", site.id.in_(select(tables.network.c.site_id)))
    return db.scalars(query.order_by(site.name)).all()


def _insert(db: Connection, table: Table, labels: pd.DataFrame, scenario_id: int) -> None:
    if len(labels):
        rows = labels.astype(object).where(labels.notna(), None).assign(scenario_id=scenario_id)
        db.execute(insert(table), rows.to_dict("records"))
