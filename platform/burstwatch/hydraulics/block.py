"""The working memory of one thread: WIDTH scenarios side by side. Every float array is an array of lanes."""

from typing import NamedTuple

import numpy as np

from burstwatch.arrays import Array, Indices
from burstwatch.hydraulics.lanes import WIDTH, lane_array


class Block(NamedTuple):
    # A row for each node.
    head: Array
    demand: Array  # the part that does not depend on pressure
    rise: Array  # the flow left over at each node, and then the Newton step in head that takes it away
    echo: Array  # the same for a further solve with the same matrix
    # A row for each link.
    flow: Array
    scale: Array  # the factor on its loss; negative if it is shut
    loss: Array  # its head loss, and then the part of it that the heads do not explain
    gradient: Array  # d loss / d flow, and then its inverse, the conductance
    # A row for each device.
    mode: Array
    setting: Array
    position: Array
    owed: Array  # flow that an active pressure valve has yet to pass between its ends
    # A row for each outlet.
    outlet_node: Indices
    coefficient: Array
    datum: Array
    drawn: Array  # what the network supplies it
    wanted: Array  # what its linearised law takes at the present head
    slope: Array  # d wanted / d head

    matrix: Array


def new_block(nodes: int, links: int, devices: int, outlets: int, matrix_rows: int) -> Block:
    sizes = [nodes] * 4 + [links] * 4 + [devices] * 4 + [outlets] * 5 + [matrix_rows]
    memory, ends = lane_array(sum(sizes)), np.cumsum(sizes).tolist()
    names = [name for name in Block._fields if name != "outlet_node"]
    arrays = {name: memory[end - size : end] for name, size, end in zip(names, sizes, ends, strict=True)}
    return Block(outlet_node=np.zeros((outlets, WIDTH), dtype=np.int64), **arrays)
