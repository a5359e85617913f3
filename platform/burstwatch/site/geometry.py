"""The network on its map."""

import numpy as np

from burstwatch.arrays import Array
from burstwatch.hydraulics.network import Network

REACH = 2.0  # a point belongs to a pipe within this many times the median pipe's drawn length


def paths(network: Network) -> list[Array]:
    """Each link's line, as rows of (x, y) from its start to its end."""
    ends = zip(
        network.coordinates[network.start_node], network.vertices, network.coordinates[network.end_node], strict=True
    )
    return [np.vstack(points) for points in ends]


def halfway(line: Array) -> Array:
    """The (x, y) that is halfway along a line."""
    along = np.append(0.0, np.hypot(*np.diff(line, axis=0).T).cumsum())
    return np.array([np.interp(along[-1] / 2, along, axis) for axis in line.T])


def nearest_pipes(network: Network, points: Array) -> list[str | None]:
    """The pipe at each point, or None for a point that is off the mains or in another system of coordinates."""
    lines = paths(network)
    drawn = [pipe for pipe in network.pipes if np.isfinite(lines[pipe]).all()]
    if not drawn:
        return [None] * len(points)
    owner = np.concatenate([np.full(len(lines[pipe]) - 1, pipe) for pipe in drawn])
    start = np.vstack([lines[pipe][:-1] for pipe in drawn])
    along = np.vstack([np.diff(lines[pipe], axis=0) for pipe in drawn])
    length = np.hypot(*along.T)
    reach = REACH * np.median(np.bincount(owner, length)[drawn])

    def nearest(point: Array) -> str | None:
        share = np.clip(((point - start) * along).sum(axis=1) / np.maximum(length**2, 1e-300), 0, 1)
        distance = np.hypot(*(start + share[:, None] * along - point).T)
        return network.link_names[owner[distance.argmin()]] if distance.min() <= reach else None

    return [nearest(point) if np.isfinite(point).all() else None for point in points]
