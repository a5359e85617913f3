"""Groups of bursts whose waves are alike: a self-organising map, then k-means (Manzi et al. 2019, section 2.4)."""

import numpy as np
from scipy.spatial.distance import cdist

from burstwatch.arrays import Array, Indices

SIDE = 4  # of a hexagonal map of 16 neurons
RADII = np.geomspace(2.0, 0.3, 30)  # of the neighbourhood, in each pass
MOST_GROUPS = 12
SMALLEST_GROUP = 15  # bursts, for a network to learn from


def organise(inputs: Array) -> Array:
    """The neurons' weights, by Kohonen's batch rule."""
    row, column = np.divmod(np.arange(SIDE**2), SIDE)
    places = np.column_stack([column + row % 2 / 2, row * np.sqrt(3) / 2])
    apart = cdist(places, places, "sqeuclidean")
    neurons = inputs[np.random.default_rng(0).choice(len(inputs), SIDE**2)]
    for radius in RADII:
        pull = np.exp(-apart[dissimilarity(inputs, neurons).argmin(axis=1)] / (2 * radius**2))
        neurons = pull.T @ inputs / pull.sum(axis=0)[:, None]
    return neurons


def dissimilarity(inputs: Array, neurons: Array) -> Array:
    """Eq. 6, with a row for each input."""
    return cdist(inputs, neurons, "sqeuclidean")


def find_groups(inputs: Array) -> tuple[Array, Array]:
    """The neurons, and k-means' centres among the dissimilarities, for the k of the best index (eq. 7)."""
    from sklearn.cluster import KMeans
    from sklearn.metrics import calinski_harabasz_score

    neurons = organise(inputs)
    rows = dissimilarity(inputs, neurons)
    best, centres = 0.0, rows.mean(axis=0, keepdims=True)
    for count in range(2, min(MOST_GROUPS, len(np.unique(rows, axis=0)) // SMALLEST_GROUP) + 1):
        means = KMeans(count, n_init=3, random_state=0).fit(rows)
        index = calinski_harabasz_score(inputs, means.labels_)
        if index > best and np.bincount(means.labels_).min() >= SMALLEST_GROUP:
            best, centres = index, means.cluster_centers_
    return neurons, centres


def group_of(inputs: Array, neurons: Array, centres: Array) -> Indices:
    return cdist(dissimilarity(inputs, neurons), centres).argmin(axis=1)
