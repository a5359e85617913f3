"""The linear system of a Newton step: a network of conductances, solved by eliminating one junction at a time.

The matrix is held as conductances: one from each node to the fixed heads ("ground"), then one for each pair of
junctions that elimination joins. A pivot is the sum of a junction's conductances, so nothing is ever subtracted
(Grassmann, Taksar and Heyman 1985), and a shut valve beside a wide-open one costs no accuracy.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from burstwatch.arrays import Array, Indices, Mask
from burstwatch.hydraulics.compiling import compiled
from burstwatch.hydraulics.lanes import add_to, load, store

Table = NDArray[np.uint32]  # unsigned, or Numba tests every index for a count from the end
ADRIFT = 1e-16  # far below any conductance: it keeps a part with no source from spoiling the rest


class Elimination(NamedTuple):
    pivot: Table  # the junctions, in the order of their elimination
    first: Table  # each pivot's conductances are the matrix's rows from first[k] up to first[k + 1]
    neighbour: Table  # for each row of the matrix, the junction at its other end
    fill: Table  # the row that takes each product of two of a pivot's conductances, in order of use
    link_row: Table  # the row that takes each link's conductance
    sources: Table


def plan_elimination(is_junction: Mask, start: Indices, end: Indices) -> Elimination:
    """Order the junctions and list every operation, once for a network."""
    inner = is_junction[start] & is_junction[end]
    order = _minimum_degree_order(is_junction, start[inner], end[inner])
    rank = dict(zip(order, range(len(order)), strict=True))
    later: dict[int, set[int]] = {node: set() for node in order}
    for pair in zip(start[inner].tolist(), end[inner].tolist(), strict=True):
        earlier, other = sorted(pair, key=rank.__getitem__)
        later[earlier].add(other)
    height = dict.fromkeys(order, 0)
    for node in order:
        if later[node]:
            parent = min(later[node], key=rank.__getitem__)
            later[parent] |= later[node] - {parent}
            height[parent] = max(height[parent], height[node] + 1)
    # Pivots of one height in the elimination tree are independent, so the processor overlaps them;
    # and with like sizes together it predicts the loops.
    order.sort(key=lambda node: (height[node], len(later[node]), node))

    nodes = len(is_junction)
    columns = [sorted(later[node]) for node in order]
    pairs = [(node, other) for node, column in zip(order, columns, strict=True) for other in column]
    row = {(min(pair), max(pair)): nodes + index for index, pair in enumerate(pairs)}
    link_row = np.where(is_junction[start], start, end)
    link_row[inner] = [row[pair] for pair in zip(*np.sort([start[inner], end[inner]], axis=0).tolist(), strict=True)]
    tables = (
        order,
        np.cumsum([nodes, *map(len, columns)]),
        [*range(nodes), *(other for _, other in pairs)],
        [row[pair] for column in columns for pair in combinations(column, 2)],
        link_row,
        np.flatnonzero(~is_junction),
    )
    return Elimination(*(np.array(table, dtype=np.uint32) for table in tables))


def _minimum_degree_order(is_junction: Mask, start: Indices, end: Indices) -> list[int]:
    """SciPy offers the ordering only as part of a factorisation, so it is given a matrix of the same pattern."""
    nodes = len(is_junction)
    joined = sparse.coo_array((np.ones(len(start)), (start, end)), shape=(nodes, nodes))
    matrix = joined + joined.T + sparse.eye_array(nodes) * (2 * len(start) + 1)
    factors = splu(matrix.tocsc(), permc_spec="MMD_AT_PLUS_A", options={"SymmetricMode": True})
    order = np.argsort(factors.perm_c)
    return order[is_junction[order]].tolist()


@compiled
def factorise(plan: Elimination, matrix: Array) -> None:
    """Replace each junction's ground by 1 / pivot, and its other conductances by their share of the pivot."""
    product = np.uint64(0)
    for k in range(len(plan.pivot)):
        node, begin, stop = plan.pivot[k], plan.first[k], plan.first[k + 1]
        pivot = ground = load(matrix, node)
        for row in range(begin, stop):
            pivot += load(matrix, row)
        inverse = 1.0 / (pivot + ADRIFT)
        store(matrix, node, inverse)
        for row in range(begin, stop):
            share = load(matrix, row) * inverse
            store(matrix, row, share)
            add_to(matrix, plan.neighbour[row], share * ground)
            for other in range(row + 1, stop):
                add_to(matrix, plan.fill[product], share * load(matrix, other))
                product += np.uint64(1)


@compiled
def substitute(plan: Elimination, matrix: Array, vector: Array) -> None:
    """Turn the flow put in at each node into the rise of its head, in place."""
    for k in range(len(plan.pivot)):
        inflow = load(vector, plan.pivot[k])
        for row in range(plan.first[k], plan.first[k + 1]):
            add_to(vector, plan.neighbour[row], load(matrix, row) * inflow)
    for k in range(len(plan.pivot) - 1, -1, -1):
        node = plan.pivot[k]
        rise = load(vector, node) * load(matrix, node)
        for row in range(plan.first[k], plan.first[k + 1]):
            rise += load(matrix, row) * load(vector, plan.neighbour[row])
        store(vector, node, rise)
    for node in plan.sources:
        store(vector, node, 0.0)
