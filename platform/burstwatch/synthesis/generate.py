"""A scenario, from its plan to its readings and their truth."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from types import MappingProxyType

import numpy as np
import pandas as pd

from burstwatch.arrays import Array
from burstwatch.hydraulics.loads import Loads
from burstwatch.hydraulics.network import Network
from burstwatch.hydraulics.solution import Solution
from burstwatch.hydraulics.solver import Solver
from burstwatch.progress import log, progress
from burstwatch.synthesis import labels, logbook
from burstwatch.synthesis.bursts import Burst, leaks_at, size_bursts
from burstwatch.synthesis.draws import Draw, drawn_m3s, plan_draws
from burstwatch.synthesis.failures import plan_failures
from burstwatch.synthesis.faults import as_measured, plan_faults
from burstwatch.synthesis.fitting import Inflow
from burstwatch.synthesis.gauges import Gauges
from burstwatch.synthesis.model_error import true_network
from burstwatch.synthesis.operating import control_room
from burstwatch.synthesis.period import Period
from burstwatch.synthesis.scenario import Scenario
from burstwatch.synthesis.town import Town
from burstwatch.synthesis.typical_day import TypicalDay, calibrated_day
from burstwatch.synthesis.users import Users, settle_users

LINKS_AT_ONCE = 64_000  # a block's steps times the network's links, which bounds the memory
FEWEST_STEPS = 16
TOLERANCE_M = 1e-4
BALANCE = ["request_lps", "inflow_lps", "demand_lps", "background_lps", "bursts_lps", "storage_lps"]


@dataclass(frozen=True, eq=False)
class Simulation:
    """What the utility would have, and the truth behind it. Series have a row for each step, in L/s and metres."""

    town: Town  # with the model, not the true network
    readings: pd.DataFrame  # a column for each sensor
    contacts: pd.DataFrame  # with the true cause in `burst`
    repairs: pd.DataFrame

    true_network: Network
    exact: pd.DataFrame  # the readings of faultless sensors
    balance: pd.DataFrame  # BALANCE, for the whole network; lawful draws count as demand
    burst_flows: pd.DataFrame  # a column for each burst's number
    bursts: pd.DataFrame
    draws: pd.DataFrame
    faults: pd.DataFrame


def generate(
    scenario: Scenario, town: Town, inflows: Mapping[str, Inflow] = MappingProxyType({}), threads: int | None = None
) -> Simulation:
    """Simulate a town. The districts in `inflows` get the habits of those measured flows."""
    town = replace(town, timezone=scenario.timezone or town.timezone)
    period = Period.of(scenario, town.timezone)
    failures = plan_failures(scenario, town, period)
    draws, faults = plan_draws(scenario, town, period), plan_faults(scenario, town, period)
    network = true_network(scenario, town)
    true_town = replace(town, network=network)
    users = settle_users(scenario, true_town, period, inflows)
    solver = Solver(network, along_pipes=True, threads=threads)
    day = calibrated_day(solver, users, true_town.mains, period, scenario.demand)
    bursts = size_bursts(failures, day, scenario, period)

    exact, balance, flows = _run(day, users, bursts, draws, Gauges(town), period, scenario.stream("request"))
    if unsolved := int(balance["inflow_lps"].isna().sum()):
        log.info("%d of %d steps could not be solved, and have no readings.", unsolved, len(period))
    return Simulation(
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


def _run(
    day: TypicalDay,
    users: Users,
    bursts: Sequence[Burst],
    draws: Sequence[Draw],
    gauges: Gauges,
    period: Period,
    rng: np.random.Generator,
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """The exact readings, the water balance and the bursts' flows, a block of steps at a time."""
    network, guess = day.solver.network, day.first_guess()
    exact, balance, flows = (np.zeros((len(period), len(columns))) for columns in (gauges.names, BALANCE, bursts))
    size = max(FEWEST_STEPS, LINKS_AT_ONCE // len(network.link_names))
    leaky = np.array([burst.node for burst in bursts], np.int64)
    with control_room(network, period, day.background, leaky) as room, progress("Simulating", len(period)) as advance:
        for first in range(0, len(period), size):
            steps = np.arange(first, min(first + size, len(period)))
            running = [number for number, burst in enumerate(bursts) if burst.start <= steps[-1] and burst.end > first]
            cracks, request = [bursts[number] for number in running], users.loads(steps, rng)
            assert request.pipe_demand_m3s is not None
            at_nodes_m3s, along_m3s = request.demand_m3s + drawn_m3s(draws, steps, users.nodes), request.pipe_demand_m3s

            snapshots = room.run(Loads(at_nodes_m3s, leaks_at(cracks, steps), along_m3s))
            row = snapshots.row
            loads = Loads(at_nodes_m3s[row], leaks_at(cracks, steps[row]), along_m3s[row], day.background)
            solution = day.solver.solve(snapshots.state, loads, start=guess, tolerance_m=TOLERANCE_M)

            exact[steps] = gauges.read(snapshots, solution)
            balance[steps] = 1000 * snapshots.mean(_balance_m3s(network, loads, solution))
            flows[np.ix_(steps, running)] = 1000 * snapshots.mean(solution.leak_m3s)
            advance(len(steps))
    return (
        pd.DataFrame(exact, period.times, gauges.names),
        pd.DataFrame(balance, period.times, BALANCE),
        pd.DataFrame(flows, period.times, range(1, len(bursts) + 1)),
    )


def _balance_m3s(network: Network, loads: Loads, solution: Solution) -> Array:
    """The columns of BALANCE (eq. 4). Inflow and storage are what the links at the sources carry."""

    def out_of(kind: str) -> Array:
        is_kind = network.node_kinds == kind
        leaving, entering = (solution.flow_m3s[:, is_kind[end]] for end in (network.start_node, network.end_node))
        return leaving.sum(axis=1) - entering.sum(axis=1)

    assert loads.pipe_demand_m3s is not None
    return np.column_stack(
        [
            loads.demand_m3s.clip(min=0).sum(axis=1) + loads.pipe_demand_m3s.sum(axis=1),
            out_of("reservoir") - solution.demand_m3s.clip(max=0).sum(axis=1),
            solution.demand_m3s.clip(min=0).sum(axis=1) + solution.pipe_demand_m3s.sum(axis=1),
            solution.background_m3s.sum(axis=1),
            solution.leak_m3s.sum(axis=1),
            -out_of("tank"),
        ]
    )
