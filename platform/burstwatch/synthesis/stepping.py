"""Through a scenario a block of steps at a time: EPANET operates, and the kernel solves what it did."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain

import numpy as np
import pandas as pd

from burstwatch.arrays import Array, Indices
from burstwatch.hydraulics.lanes import WIDTH
from burstwatch.hydraulics.loads import Loads
from burstwatch.hydraulics.network import Network
from burstwatch.hydraulics.solution import Solution
from burstwatch.progress import progress
from burstwatch.spread import Spread, batched
from burstwatch.synthesis.bursts import SizedBurst, leaks_at
from burstwatch.synthesis.draws import Draw, drawn_m3s
from burstwatch.synthesis.gauges import Gauges
from burstwatch.synthesis.operating import StepStates, control_room, has_only_tanks
from burstwatch.synthesis.period import Period
from burstwatch.synthesis.typical_day import TypicalDay
from burstwatch.synthesis.users import Users

LINKS_AT_ONCE = 100_000  # snapshots times the network's links, which bounds the memory
FEWEST_STEPS = 16
BLOCKS_AT_ONCE = 8  # for a worker, since one block takes less time to solve than to hand over
TOLERANCE_M = 1e-3  # for the residuals of all links and outlets together
BALANCE = ["request_lps", "inflow_lps", "demand_lps", "background_lps", "bursts_lps", "storage_lps"]


@dataclass(frozen=True, eq=False)
class OperatedSteps:
    """Steps that EPANET has operated. The kernel needs nothing from any other block to solve them."""

    steps: Indices
    bursts: dict[int, SizedBurst]  # those that run, by their place in the scenario
    at_nodes_m3s: Array
    along_m3s: Array
    snapshots: StepStates


def run_steps(
    day: TypicalDay,
    users: Users,
    bursts: Sequence[SizedBurst],
    draws: Sequence[Draw],
    gauges: Gauges,
    period: Period,
    rng: np.random.Generator,
    spread: Spread = map,
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """The exact readings, the water balance and the bursts' flows.

    Each is the mean over the step that its time begins, as a logger's is, but a level is that of the instant.
    """
    network = day.solver.network
    exact, balance, flows = (np.zeros((len(period), len(columns))) for columns in (gauges.names, BALANCE, bursts))
    size = max(FEWEST_STEPS, LINKS_AT_ONCE // len(network.link_names))
    leaky = np.array([burst.node for burst in bursts], np.int64)

    def operated() -> Iterator[OperatedSteps]:
        for first in range(0, len(period), size):
            steps = np.arange(first, min(first + size, len(period)))
            running = {n: burst for n, burst in enumerate(bursts) if burst.start <= steps[-1] and burst.end > first}
            request = users.loads(steps, rng)
            assert request.pipe_demand_m3s is not None
            at_nodes_m3s, along_m3s = request.demand_m3s + drawn_m3s(draws, steps, users.nodes), request.pipe_demand_m3s
            snapshots = room.run(Loads(at_nodes_m3s, leaks_at(list(running.values()), steps), along_m3s), advance)
            yield OperatedSteps(steps, running, at_nodes_m3s, along_m3s, snapshots)

    solve = partial(_solve, day, day.first_guess(), gauges, size)
    with control_room(network, period, day.background, leaky) as room, progress("Simulating", len(period)) as advance:
        parts = spread(solve, batched(operated(), 1 if spread is map else BLOCKS_AT_ONCE))
        for steps, running, read, balance_lps, leak_lps in chain.from_iterable(parts):
            exact[steps], balance[steps], flows[steps[:, None], running] = read, balance_lps, leak_lps
    return (
        pd.DataFrame(exact, period.times, gauges.names),
        pd.DataFrame(balance, period.times, BALANCE),
        pd.DataFrame(flows, period.times, range(1, len(bursts) + 1)),
    )


def _solve(
    day: TypicalDay, guess: Solution, gauges: Gauges, size: int, blocks: list[OperatedSteps]
) -> list[tuple[Indices, Indices, Array, Array, Array]]:
    """For each block: its steps, its bursts' places, and each step's readings, balance and bursts' flows."""
    solved = []
    for block in blocks:
        steps, snapshots, cracks = block.steps, block.snapshots, list(block.bursts.values())
        found, count = [], len(snapshots.row)
        for part in np.array_split(np.arange(count), max(count // size, 1)):
            lanes = np.minimum(np.arange(len(part) + -len(part) % WIDTH), len(part) - 1).reshape(WIDTH, -1)
            row = snapshots.row[part[lanes]]  # runs side by side, in which each snapshot starts from the last
            loads = Loads(block.at_nodes_m3s[row], leaks_at(cracks, steps[row]), block.along_m3s[row], day.background)
            solution = day.solver.solve(snapshots.state[part[lanes]], loads, start=guess, tolerance_m=TOLERANCE_M)
            tables = (gauges.read(solution), _balance_m3s(day.solver.network, loads, solution), solution.leak_m3s)
            found.append([np.concatenate(table)[: len(part)] for table in tables])
        read, balance_m3s, leak_m3s = map(np.concatenate, zip(*found, strict=True))
        read = np.where(gauges.is_level, read[snapshots.firsts], snapshots.mean(read))
        places = np.array(list(block.bursts), np.int64)
        solved.append((steps, places, read, 1000 * snapshots.mean(balance_m3s), 1000 * snapshots.mean(leak_m3s)))
    return solved


def _balance_m3s(network: Network, loads: Loads, solution: Solution) -> Array:
    """The columns of BALANCE (eq. 4). Inflow and storage are what the links at the sources carry."""

    def out_of(kind: str) -> Array:
        is_kind = network.node_kinds == kind
        leaving, entering = (solution.flow_m3s[..., is_kind[end]] for end in (network.start_node, network.end_node))
        return leaving.sum(axis=-1) - entering.sum(axis=-1)

    assert loads.pipe_demand_m3s is not None
    given_m3s, stored_m3s = out_of("reservoir"), -out_of("tank")
    if has_only_tanks(network):
        given_m3s, stored_m3s = -stored_m3s, given_m3s
    return np.dstack(
        [
            loads.demand_m3s.clip(min=0).sum(axis=-1) + loads.pipe_demand_m3s.sum(axis=-1),
            given_m3s - solution.demand_m3s.clip(max=0).sum(axis=-1),
            solution.demand_m3s.clip(min=0).sum(axis=-1) + solution.pipe_demand_m3s.sum(axis=-1),
            solution.background_m3s.sum(axis=-1),
            solution.leak_m3s.sum(axis=-1),
            stored_m3s,
        ]
    )
