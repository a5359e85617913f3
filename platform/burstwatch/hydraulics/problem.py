"""A state and its loads, checked and arranged as the arrays that the kernel reads. The kernel checks nothing."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from burstwatch.arrays import Array, Indices
from burstwatch.hydraulics.along_pipes import CutPipes
from burstwatch.hydraulics.block import Block, new_block
from burstwatch.hydraulics.inputs import Inputs
from burstwatch.hydraulics.leaks import Leaks
from burstwatch.hydraulics.loads import Loads
from burstwatch.hydraulics.network import Network, PressureDriven
from burstwatch.hydraulics.newton import System
from burstwatch.hydraulics.outlets import Outlets
from burstwatch.hydraulics.solution import Guess
from burstwatch.hydraulics.state import Mode, State

NO_LEAKS = Leaks(np.empty(0, dtype=np.int64), np.empty(0), widening=np.empty(0))
WIDENING_EXPONENT = 1.5


@dataclass(frozen=True, eq=False)
class Problem:
    system: System
    inputs: Inputs
    shape: tuple[int, ...]  # of the snapshots, as the caller gave them
    leaks: int  # in each snapshot; widening ones take two outlets each

    @property
    def grid(self) -> tuple[int, int]:
        """The numbers of scenarios and of steps."""
        scenarios, steps, *_ = (*self.shape, 1, 1)
        return scenarios, steps

    def shaped(self, array: NDArray) -> NDArray:
        """A result of the kernel, with the caller's axes in place of (scenario, step)."""
        return array.reshape(self.shape + array.shape[2:])

    def new_block(self) -> Block:
        system = self.system
        nodes, outlets = len(system.outlets.elevation_m), len(system.outlets.exponent)
        return new_block(nodes, len(system.start), len(system.devices.link), outlets, len(system.plan.neighbour))


def pose(network: Network, cut: CutPipes, system: System, state: State, loads: Loads, guess: Guess) -> Problem:
    """`system` is that of the cut network, and gets its outlets here."""
    nodes, links, cuts = len(network.node_names), len(network.link_names), len(cut.whole_link) - len(network.link_names)
    if not cuts and (loads.pipe_demand_m3s is not None or loads.background is not None):
        raise ValueError("demand and leakage along pipes need Solver(network, along_pipes=True)")
    mode, setting = _columns(state.mode, links, "mode"), _columns(state.setting, links, "setting")
    resistance = _columns(state.resistance, links, "resistance", signed=False)
    demand = _columns(loads.demand_m3s, nodes, "demand_m3s")
    seepage = network.emitter[network.emitter > 0]
    if cuts:
        mode, setting = _joined(mode, np.full(cuts, Mode.OPEN)), _joined(setting, np.zeros(cuts))
        resistance = resistance[..., cut.whole_link]
        along = 0.0 if loads.pipe_demand_m3s is None else loads.pipe_demand_m3s
        demand = _joined(demand, cut.spread(_columns(along, links, "pipe_demand_m3s")))
    if loads.background is not None:
        per_m = _columns(loads.background.coefficient, links, "background", signed=False)
        seepage = _joined(seepage, cut.spread(per_m * network.length_m))
    leak_node, leak_coefficient, leak_exponent, leaks = _leak_outlets(loads.leaks or NO_LEAKS, nodes)
    devices = system.devices.link
    arrays = Inputs(
        source_head=_columns(state.source_head_m, len(network.sources), "source_head_m"),
        opening=_opening(cut.network, mode, setting),
        resistance=resistance,
        mode=mode[..., devices],
        setting=setting[..., devices],
        demand=demand,
        seepage=seepage,
        leak_node=leak_node,
        leak_coefficient=leak_coefficient,
        first_head=_columns(guess.head_m, nodes + cuts, "start"),
        first_flow=_columns(guess.flow_m3s, links + cuts, "start"),
        first_position=guess.position[..., devices],
    )
    given = (state.source_head_m, state.mode, state.setting, state.resistance, loads.demand_m3s, *arrays)
    shape = np.broadcast_shapes(*(np.shape(array)[:-1] for array in given))
    if len(shape) > 2:
        raise ValueError(f"snapshots take at most two axes, scenarios and steps, not {shape}")
    system = system._replace(outlets=_outlets(cut.network, nodes, demand, loads, leak_exponent))
    return Problem(system, Inputs(*(_as_grid(array, len(shape)) for array in arrays)), shape, leaks)


def checked_indices(indices: ArrayLike, count: int, kind: str) -> Indices:
    indices = np.asarray(indices)
    if indices.size and (indices.dtype.kind not in "iu" or indices.min() < 0 or indices.max() >= count):
        raise ValueError(f"a {kind} must be given by its number, from 0 to {count - 1}")
    return indices.astype(np.int64)


def _columns(values: ArrayLike, count: int, name: str, *, signed: bool = True) -> NDArray:
    values = np.atleast_1d(values)
    if values.shape[-1] not in (1, count):
        raise ValueError(f"the last axis of {name} must have {count} values, not {values.shape[-1]}")
    if not signed and (values < 0).any():
        raise ValueError(f"{name} cannot be negative")
    return values if values.shape[-1] == count else np.repeat(values, count, axis=-1)


def _joined(*arrays: NDArray) -> NDArray:
    """Side by side on the last axis, with the other axes broadcast."""
    shape = np.broadcast_shapes(*(array.shape[:-1] for array in arrays))
    joined, column = np.empty((*shape, sum(array.shape[-1] for array in arrays))), 0
    for array in arrays:
        joined[..., column : column + array.shape[-1]] = array
        column += array.shape[-1]
    return joined


def _as_grid(array: NDArray, axes: int) -> Array:
    """As (scenario, step, element), and of one type to Numba, which would compile again for another."""
    leading = (1,) * (axes + 1 - array.ndim) + array.shape[:-1] + (1,) * (2 - axes)
    grid = np.ascontiguousarray(array, dtype=float).reshape(*leading, array.shape[-1])
    return grid if grid.flags.writeable else grid.copy()


def _opening(network: Network, mode: NDArray, setting: Array) -> Array:
    opening = np.ones(np.broadcast_shapes(mode.shape, setting.shape))
    valves = network.valves
    throttled = (mode[..., valves] == Mode.REGULATING) & (network.link_kinds[valves] == "tcv")
    opening[..., valves] = np.where(throttled, setting[..., valves], network.minor_loss[valves])
    np.copyto(opening, -1.0, where=mode == np.int8(Mode.SHUT))  # NumPy would widen every mode to compare with an enum
    return opening


def _leak_outlets(leaks: Leaks, nodes: int) -> tuple[NDArray, Array, Array, int]:
    """The outlets' nodes, coefficients and exponents, and the number of leaks."""
    (count,) = np.broadcast_shapes(
        *(np.atleast_1d(a).shape[-1:] for a in (leaks.node, leaks.coefficient, leaks.widening))
    )
    node = _columns(checked_indices(leaks.node, nodes, "leak's node"), count, "node")
    coefficient = _columns(leaks.coefficient, count, "a leak's coefficient", signed=False)
    widening = _columns(leaks.widening, count, "a leak's widening", signed=False)
    exponent = _columns(leaks.exponent, count, "a leak's exponent", signed=False)
    if not widening.any():
        return node, coefficient + widening, exponent, count
    exponents = np.append(exponent, np.full(count, WIDENING_EXPONENT))
    return _joined(node, node), _joined(coefficient, widening), exponents, count


def _outlets(cut: Network, whole_nodes: int, demand: Array, loads: Loads, leak_exponent: Array) -> Outlets:
    law = cut.pressure_driven
    asking = np.flatnonzero((demand > 0).any(axis=tuple(range(demand.ndim - 1)))) if law else np.empty(0, dtype=int)
    law = law or PressureDriven(0.0, 1.0)
    emitters = np.flatnonzero(cut.emitter > 0)
    seeping = np.arange(whole_nodes, len(cut.node_names) if loads.background else whole_nodes)
    counts = [len(asking), len(emitters), len(seeping)]
    exponents = [law.exponent, cut.emitter_exponent, loads.background.exponent if loads.background else 0.0]
    others = len(emitters) + len(seeping) + len(leak_exponent)
    return Outlets(
        demands=len(asking),
        shared=sum(counts),
        node=np.concatenate([asking, emitters, seeping]),
        minimum_m=np.repeat([float(law.minimum_m), 0.0], [len(asking), others]),
        span_m=np.repeat([law.required_m - law.minimum_m, 1.0], [len(asking), others]),
        cap=np.repeat([1.0, np.inf], [len(asking), others]),
        exponent=np.concatenate([np.repeat(exponents, counts), leak_exponent], dtype=float),
        elevation_m=cut.elevation_m,
    )
