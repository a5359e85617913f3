"""An extended-period burst library by one EPANET run for each burst. It is slow, and follows all that a file has."""

from dataclasses import replace

import numpy as np

from burstwatch.arrays import Array, Indices
from burstwatch.errors import BurstwatchError
from burstwatch.hydraulics.batch import Outputs
from burstwatch.hydraulics.network import Network
from burstwatch.hydraulics.operations import open_operations
from burstwatch.progress import progress


def run_in_epanet(
    network: Network, nodes: Indices, coefficients: Array, exponent: float, step_s: int, found: Outputs
) -> None:
    """Fill `found`. A step that EPANET balances counts as one iteration, and any other is left unsolved."""
    if network.emitter.any() and exponent != network.emitter_exponent:
        raise BurstwatchError(
            "This network's rules or controls need EPANET, which has one exponent for all emitters: "
            f"give the bursts the file's, {network.emitter_exponent:g}."
        )
    text = network.text.removesuffix("[END]\n") + f"[OPTIONS]\nEmitter Exponent {exponent}\nBackflow Allowed No\n"
    network = replace(network, text=text, emitter_exponent=exponent)
    with progress("Running bursts in EPANET", len(nodes)) as advance:
        for scenario, (node, coefficient) in enumerate(zip(nodes, coefficients, strict=True)):
            emitter = network.emitter.copy()
            emitter[node] += coefficient
            with open_operations(replace(network, emitter=emitter), step_s) as run:
                for step in range(found.iterations.shape[1]):
                    if step:
                        run.advance()
                    pressure_m = run.head_m(np.array([node])) - network.elevation_m[node]
                    if run.balanced:
                        found.head[scenario, step] = run.head_m(found.nodes)
                        found.flow[scenario, step] = run.flow_m3s(found.links)
                        found.drawn[scenario, step] = coefficient * np.maximum(pressure_m, 0.0) ** exponent
                        found.iterations[scenario, step] = 1
            advance(1)
