"""Water withdrawn all along a pipe (Menapace et al. 2020, eq. 7 to 13).

Eq. 8 integrates friction over a flow that falls along the pipe. Gauss-Lobatto quadrature turns that integral into
a few segments in series, each of constant flow, with the withdrawal taken at the cuts between them by the pressure
there. The cut network is an ordinary one, so the kernel needs to know nothing of this.
"""

from dataclasses import dataclass, replace

import numpy as np

from burstwatch.arrays import Array, Indices
from burstwatch.hydraulics.network import Network

# The five-point rule on [0, 1], exact to degree 7: the share withdrawn before each segment, and the segments' lengths.
WITHDRAWN_BEFORE = (1 + np.array([-1, -np.sqrt(3 / 7), 0, np.sqrt(3 / 7), 1])) / 2
SEGMENT_SHARES = np.array([9, 49, 64, 49, 9]) / 180
CUT_SHARES = np.diff(WITHDRAWN_BEFORE)
STRETCH_MIDDLES = WITHDRAWN_BEFORE[:-1] + CUT_SHARES / 2  # a cut has the elevation of the stretch that it supplies
CUTS = len(CUT_SHARES)


@dataclass(frozen=True, eq=False)
class CutPipes:
    """Nodes and links keep their numbers, a pipe's being that of its first segment. Cuts and later segments follow."""

    network: Network
    pipes: Indices
    whole_link: Indices  # for each link of the cut network, the link that it is part of

    def spread(self, by_link: Array) -> Array:
        """Share out each pipe's quantity among its cuts."""
        shares = by_link[..., self.pipes, None] * CUT_SHARES
        return shares.reshape(*by_link.shape[:-1], len(self.pipes) * CUTS)

    def collect(self, by_cut: Array) -> Array:
        """Sum a quantity of the cuts, or of the segments that start at them, for each link."""
        by_link = np.zeros((*by_cut.shape[:-1], len(self.whole_link) - by_cut.shape[-1]))
        by_link[..., self.pipes] = sum(by_cut[..., cut::CUTS] for cut in range(CUTS))
        return by_link


def cut_pipes(network: Network, pipes: Indices) -> CutPipes:
    """Cut these pipes. A check valve, or the valve that shuts a pipe, is at its start."""
    start, end = network.start_node[pipes], network.end_node[pipes]
    cuts = len(network.node_names) + np.arange(len(pipes) * CUTS).reshape(-1, CUTS)
    whole_link = np.concatenate([np.arange(len(network.link_names)), np.repeat(pipes, CUTS)])
    share = np.concatenate([np.ones(len(network.link_names)), np.tile(SEGMENT_SHARES[1:], len(pipes))])
    share[pipes] = SEGMENT_SHARES[0]
    end_node = np.concatenate([network.end_node, np.column_stack([cuts[:, 1:], end]).ravel()])
    end_node[pipes] = cuts[:, 0]

    # A reservoir's elevation is its water's, not the ground's, so its pipe is taken to lie level.
    is_reservoir = network.node_kinds == "reservoir"
    start_m = network.elevation_m[np.where(is_reservoir[start], end, start)]
    end_m = network.elevation_m[np.where(is_reservoir[end], start, end)]
    cut_elevation_m = start_m[:, None] + np.outer(end_m - start_m, STRETCH_MIDDLES)

    names = tuple(f"{network.link_names[pipe]} cut {cut + 1}" for pipe in pipes for cut in range(CUTS))
    cut = replace(
        network,
        node_names=network.node_names + names,
        node_kinds=np.concatenate([network.node_kinds, np.full(cuts.size, "junction")]),
        elevation_m=np.concatenate([network.elevation_m, cut_elevation_m.ravel()]),
        emitter=np.pad(network.emitter, (0, cuts.size)),
        link_names=network.link_names + names,
        link_kinds=network.link_kinds[whole_link],
        start_node=np.concatenate([network.start_node, cuts.ravel()]),
        end_node=end_node,
        length_m=network.length_m[whole_link] * share,
        diameter_m=network.diameter_m[whole_link],
        roughness=network.roughness[whole_link],
        minor_loss=network.minor_loss[whole_link] * share,
        check_valve=np.pad(network.check_valve, (0, cuts.size)),
    )
    return CutPipes(cut, pipes, whole_link)
