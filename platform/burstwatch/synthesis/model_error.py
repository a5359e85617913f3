"""The true network, which the model only resembles."""

from dataclasses import replace

import numpy as np

from burstwatch.arrays import Mask
from burstwatch.errors import BurstwatchError
from burstwatch.hydraulics.connectivity import parts
from burstwatch.hydraulics.network import Network, PressureDriven
from burstwatch.synthesis.scenario import Scenario
from burstwatch.synthesis.town import Town

REQUIRED_PRESSURE_M = 10.0  # where neither the model nor the scenario gives one


def true_network(scenario: Scenario, town: Town) -> Network:
    """Demand is driven by pressure, and background leakage takes the place of the model's emitters."""
    model, required_m = town.network, scenario.demand.required_pressure_m
    law = None if required_m else model.pressure_driven
    law = law or PressureDriven(0.0, required_m or REQUIRED_PRESSURE_M)
    network = replace(model, pressure_driven=law, emitter=np.zeros_like(model.emitter))
    if not (error := scenario.model_error):
        return network
    rng = scenario.stream("true network")
    rough, wide = rng.uniform(-1, 1, (2, len(model.link_names))) * (model.link_kinds == "pipe")
    return replace(
        network,
        roughness=model.roughness * (1 + error.roughness * rough),
        diameter_m=model.diameter_m * (1 + error.diameter * wide),
        closed=_with_shut_pipes(town, error.shut_pipes, rng),
    )


def _with_shut_pipes(town: Town, count: int, rng: np.random.Generator) -> Mask:
    """Valves that were left shut and forgotten: on the smaller mains, and in loops, so that no one lost supply."""
    network = town.network
    closed, bore_m = network.closed.copy(), network.diameter_m[town.mains]
    plain = (network.link_kinds == "pipe") & ~network.check_valve
    plain[list(town.meters.values())] = False
    left = count
    for pipe in rng.permutation(town.mains[bore_m <= np.median(bore_m)]) if count and len(bore_m) else ():
        closed[pipe] = True
        part = parts(network, plain & ~closed)
        closed[pipe] = part[network.start_node[pipe]] == part[network.end_node[pipe]]
        left -= int(closed[pipe])
        if not left:
            break
    if left:
        raise BurstwatchError(f"Only {count - left} pipes can be shut without cutting off users: lower shut_pipes.")
    return closed
