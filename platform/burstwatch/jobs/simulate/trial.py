"""The nightly scenario: a fresh simulated copy of a site, with bursts of known size.

The site's detectors are tried on it, and it is stored for its models to learn from.
"""

from collections import defaultdict
from dataclasses import replace
from datetime import UTC, date, datetime
from zlib import crc32

import numpy as np
import pandas as pd
from sqlalchemy import Connection

from burstwatch.detect.history import History, TrainedModel
from burstwatch.detect.protocol import NO_BURST
from burstwatch.errors import NothingToDoError
from burstwatch.jobs.simulate.towns import (
    fitted_sensing,
    read_until,
    recent_inflows,
    remove_simulated,
    replace_site,
    stored_town,
)
from burstwatch.jobs.watch.events import detectors_of, require_network
from burstwatch.jobs.watch.histories import Histories
from burstwatch.locate.scenarios import burst_library
from burstwatch.methods import Detectors
from burstwatch.observed.sensors import HEAD_KINDS
from burstwatch.progress import progress
from burstwatch.series.clock import DAY_H, HOUR_S, WEEK_H, to_hour
from burstwatch.site.names import LONGEST_NAME
from burstwatch.spread import Spread
from burstwatch.store import networks, scenarios, sites, trained_models
from burstwatch.store.runs import recorded
from burstwatch.synthesis.generate import generate
from burstwatch.synthesis.town import Town
from burstwatch.synthesis.trial import QUIET_DAYS, Outcome, judge, ladder
from burstwatch.watch import Scored, Watch
from burstwatch.words import counted

KEPT_SCENARIOS = 4  # for each site; the trials' results outlive them


def sites_to_try(db: Connection) -> list[str]:
    with db.begin():
        return list(scenarios.networked_sites(db))


def try_detectors(db: Connection, site_name: str, day: date | None = None, spread: Spread = map) -> str:
    """Each day has its own seed, and a second run on one day replaces the first."""
    day = day or datetime.now(UTC).date()
    with db.begin():
        site = sites.load(db, site_name)
        town = stored_town(db, site, loggers=0)
        inflows, sensing = recent_inflows(db, site, town), fitted_sensing(db, site)
        network_id, model = networks.current_id(db, site), require_network(db, site)
    modelled_lps = {name: mean for name, mean in _model_means_lps(town).items() if mean > 0}
    means_lps = modelled_lps | {name: float(np.nanmean(inflow.flow_lps)) for name, inflow in inflows.items()}
    means_lps = {name: mean for name, mean in means_lps.items() if mean > 0 and name in site.districts}
    if not means_lps:
        raise NothingToDoError(
            f"Site {site.name!r} has no district that its meters mark off on the network: give each meter its element."
        )
    name = f" trial {day}"
    name = site.name[: LONGEST_NAME - len(name)] + name
    scenario = ladder(means_lps, day, crc32(name.encode())).model_copy(
        update={"name": name, "like": site.name, "sensors": sensing}
    )

    with recorded(db, "trial", site.name) as run:
        simulation = generate(scenario, town, inflows, spread=spread)
        level = sum(means_lps.values()) / sum(modelled_lps.get(name, mean) for name, mean in means_lps.items())
        loggers = sorted({str(sensor.element) for sensor in town.sensors.values() if sensor.kind in HEAD_KINDS})
        library = burst_library(simulation.true_network, model, loggers, level)
        with db.begin():
            copy = replace_site(db, name, simulation, run)
            scenario_id = scenarios.save(db, copy, scenario, simulation, run, site)
            scenarios.save_library(db, scenario_id, network_id, read_until(site), library)
            methods = detectors_of(db, copy)
            histories = Histories(db, copy, simulation.period.clock)
            with progress(f"Trying {site.name}", len(means_lps)) as advance:
                for district, bursts in simulation.bursts.dropna(subset="flow_lps").groupby("district"):
                    chosen, history = methods.choosing(site.methods(district)), histories.of(copy.districts[district])
                    in_use = {
                        one.kind: replace(one, since=0)
                        for one in trained_models.of_district(db, site, site.districts[district])
                    }
                    outcomes = _outcomes(chosen, list(in_use.values()), history, bursts)
                    scenarios.save_trial(db, site.districts[district], day, outcomes, scenario_id, run)
                    advance(1)
            for old in scenarios.trial_sites(db, site)[KEPT_SCENARIOS:]:
                remove_simulated(db, old)
        run.detail = (
            f"Site {site.name}: tried its detectors on {len(simulation.bursts)} bursts in "
            f"{counted(len(means_lps), 'district')}; see the view detector_trials."
        )
    return run.detail


def _model_means_lps(town: Town) -> dict[str, float]:
    """The model's demand in each district that has mains of its own to burst."""
    node_lps = 1000 * town.network.demand_m3s(np.arange(WEEK_H) * HOUR_S).mean(axis=0).clip(min=0)
    with_mains = {town.district_at(node) for node in town.network.start_node[town.mains]}
    return {name: float(node_lps[inside].sum()) for name, inside in town.extents.items() if name in with_mains}


def _outcomes(
    methods: Detectors, trained: list[TrainedModel], history: History, bursts: pd.DataFrame
) -> dict[str, Outcome]:
    """Train once, on the quiet weeks, so that a burst that is missed is not learned; then score the rest."""
    start, calls = history.clock.start + QUIET_DAYS * DAY_H, defaultdict(list)
    for step in Watch(methods, np.array([start]), start, trained=trained).advance(history, history.clock.end):
        if isinstance(step, Scored):
            for method, scores in step.scores.items():
                calls[method].append(scores.burst_age_h[step.start - step.end :] != NO_BURST)
    onsets, flows_lps = bursts["started_at"].map(to_hour).to_numpy() - start, bursts["flow_lps"].to_numpy()
    return {method: judge(np.concatenate(calling), onsets, flows_lps) for method, calling in calls.items()}
