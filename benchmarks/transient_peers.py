"""One burst in another water-hammer solver. It runs in the peers' own environment, so it imports nothing of ours.

    python transient_peers.py PEER MODEL.inp NODE STEP_S DURATION_S COEFFICIENT

The last line printed is the CPU time in seconds of the march alone, without loading or compiling, and the steps made.
PTSNet also leaves every junction's head in heads.csv.
"""

import sys
import time

WAVE_SPEED_M_S = 1200.0
START_S, OPEN_S = 1.0, 2.0
BURST_GPM = 2000.0  # RTHYM-MOC has no orifice, so it draws about the same flow as a demand


def tsnet_burst(model, node, step_s, duration_s, coefficient):
    import tsnet

    network = tsnet.network.TransientModel(model)
    network.set_wavespeed(WAVE_SPEED_M_S)
    network.set_time(duration_s, step_s)
    network.add_burst(node, START_S, OPEN_S - START_S, coefficient)
    network = tsnet.simulation.Initializer(network, 0, "DD")
    start = time.process_time()
    network = tsnet.simulation.MOCSimulator(network, "no")
    return time.process_time() - start, len(network.simulation_timestamps)


def ptsnet_burst(model, node, step_s, duration_s, coefficient):
    import pandas as pd
    from ptsnet.simulation.sim import PTSNETSimulation

    settings = {"time_step": step_s, "duration": duration_s, "default_wave_speed": WAVE_SPEED_M_S}
    simulation = PTSNETSimulation("burst", model, settings | {"save_results": False, "wave_speed_method": "user"})
    simulation.add_burst(node, coefficient, START_S, OPEN_S)
    simulation.run_step()  # compiles
    start = time.process_time()
    simulation.run()
    seconds = time.process_time() - start
    heads = {name: simulation["node"].head[name] for name in simulation["node"].labels}
    pd.DataFrame(heads, simulation["time"]).to_csv("heads.csv")
    return seconds, simulation.settings.time_steps


def rthym_burst(model, node, step_s, duration_s, coefficient):
    import rthym_moc

    solver = rthym_moc.load_inp(model)
    solver.set_demand_schedule(node, [(0.0, 0.0), (START_S, 0.0), (OPEN_S, BURST_GPM)])
    seconds = []
    for _ in range(3):
        start = time.process_time()
        results = solver.run(duration_s, step_s, usf_tau=step_s, k_bru=0.0)  # steady friction, as in the others
        seconds.append(time.process_time() - start)
    return min(seconds), len(results["time"])


PEERS = {"TSNet": tsnet_burst, "PTSNet": ptsnet_burst, "RTHYM-MOC": rthym_burst}

if __name__ == "__main__":
    peer, model, node, *numbers = sys.argv[1:]
    print("\n", *PEERS[peer](model, node, *map(float, numbers)))
