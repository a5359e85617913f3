"""A scenario, from its plan to its readings and their truth."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from types import MappingProxyType

import pandas as pd

from burstwatch.hydraulics.network import Network
from burstwatch.hydraulics.solver import Solver
from burstwatch.progress import log
from burstwatch.spread import Spread
from burstwatch.synthesis import labels, logbook
from burstwatch.synthesis.bursts import size_bursts
from burstwatch.synthesis.draws import plan_draws
from burstwatch.synthesis.failures import plan_failures
from burstwatch.synthesis.faults import as_measured, plan_faults
from burstwatch.synthesis.fitting import Inflow
from burstwatch.synthesis.gauges import Gauges
from burstwatch.synthesis.model_error import true_network
from burstwatch.synthesis.period import Period
from burstwatch.synthesis.scenario import Scenario
from burstwatch.synthesis.stepping import run_steps
from burstwatch.synthesis.town import Town
from burstwatch.synthesis.typical_day import calibrated_day
from burstwatch.synthesis.users import settle_users

WELL_SUPPLIED = 0.98  # of the request
DRY_M = 0.01  # above a tank's lowest level


@dataclass(frozen=True, eq=False)
class Simulation:
    """What the utility would have, and the truth behind it. Series have a row for each step, in L/s and metres."""

    period: Period
    town: Town  # with the model, not the true network
    readings: pd.DataFrame  # a column for each sensor
    contacts: pd.DataFrame  # with the true cause in `burst`
    repairs: pd.DataFrame

    true_network: Network
    exact: pd.DataFrame  # the readings of faultless sensors
    balance: pd.DataFrame  # the whole network's; legitimate uses count as demand
    burst_flows: pd.DataFrame  # a column for each burst's number
    bursts: pd.DataFrame
    draws: pd.DataFrame
    faults: pd.DataFrame


def generate(
    scenario: Scenario,
    town: Town,
    inflows: Mapping[str, Inflow] = MappingProxyType({}),
    threads: int | None = None,
    spread: Spread = map,
) -> Simulation:
    """Simulate a town. The districts in `inflows` get the habits of those measured flows."""
    town = replace(town, timezone=scenario.timezone or town.timezone)
    period = Period.of(scenario, town.timezone, town.settings.country)
    failures = plan_failures(scenario, town, period)
    draws, faults = plan_draws(scenario, town, period), plan_faults(scenario, town, period)
    network = true_network(scenario, town)
    true_town = replace(town, network=network)
    users = settle_users(scenario, true_town, period, inflows)
    solver = Solver(network, along_pipes=True, threads=threads)
    day = calibrated_day(solver, users, true_town.mains, period, scenario.demand)
    bursts = size_bursts(failures, day, scenario, period)

    rng = scenario.stream("request")
    exact, balance, flows = run_steps(day, users, bursts, draws, Gauges(town), period, rng, spread)
    _note_shortfalls(town, exact, balance)
    return Simulation(
        period=period,
        town=town,
        readings=as_measured(exact, faults, scenario, town),
        contacts=logbook.contacts(bursts, flows, scenario, town, period),
        repairs=logbook.repairs(bursts, scenario, town, period),
        true_network=network,
        exact=exact,
        balance=balance,
        burst_flows=flows,
        bursts=labels.burst_labels(bursts, flows, town, period),
        draws=labels.draw_labels(draws, town, period),
        faults=labels.fault_labels(faults, period),
    )


def _note_shortfalls(town: Town, exact: pd.DataFrame, balance: pd.DataFrame) -> None:
    if unsolved := int(balance["inflow_lps"].isna().sum()):
        log.info("%d of %d steps could not be solved, and have no readings.", unsolved, len(balance))
    if (met := balance["demand_lps"].mean() / balance["request_lps"].mean()) < WELL_SUPPLIED:
        log.info("For want of pressure, only %.0f %% of the request was met.", 100 * met)
    lowest_m = {town.network.node_names[tank.node]: tank.min_level_m for tank in town.network.tanks}
    levels = {str(sensor.element): exact[name] for name, sensor in town.sensors.items() if sensor.kind == "level"}
    if dry := [tank for tank in lowest_m if tank in levels and levels[tank].min() < lowest_m[tank] + DRY_M]:
        log.info("Tanks ran dry (%s), and EPANET may then draw water that is not there.", ", ".join(dry))
