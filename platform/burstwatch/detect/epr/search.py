"""The multi-objective genetic search for structures: highest CoD, fewest inputs, fewest terms.

Two of the three objectives are small whole numbers, so the population is a grid with a niche for each count of
terms and of inputs, holding that niche's best few. The Pareto front is read off the grid without any sorting.
Powers come from a table, and each case's least squares from its 3 x 3 normal equations.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numba import njit

from burstwatch.arrays import Array, Indices, Mask
from burstwatch.detect.epr import formula
from burstwatch.detect.epr.formula import MAX_HALVES, MAX_TERMS, variation
from burstwatch.site.file import DEFAULTS

GENERATIONS = DEFAULTS.epr_generations
CHILDREN = 40  # a generation
NICHE = 3  # structures kept for each count of terms and inputs
CROSSOVER, MUTATE_AGAIN = 0.2, 0.35
COLLINEAR = 1e-9  # a term with less than this share of its square left by the others adds nothing
SAME_COD = 1e-9
PARSIMONY = 0.1  # a simpler formula is preferred while it leaves at most this much more unexplained than the best


@dataclass(frozen=True)
class Individual:
    structure: Indices
    cod: float

    @property
    def inputs(self) -> int:
        """Each appearance of an input counts."""
        return int(np.count_nonzero(self.structure))


def pareto_front(
    inputs: Array,
    target: Array,
    cases: Sequence[Indices],
    seeds: Sequence[Indices] = (),
    generations: int = GENERATIONS,
    seed: int = 0,
) -> list[Individual]:
    """The structures that no other beats in all three objectives, simplest first.

    `inputs` is (inputs, hours) and positive, each case lists its hours, and `seeds` are structures to start from.
    """
    hours = np.concatenate(cases)
    exponents = np.arange(-MAX_HALVES, MAX_HALVES + 1)[:, None]
    powers = np.array([formula.terms(exponents, values[None, hours]) for values in inputs])
    edges = np.cumsum([0, *map(len, cases)])
    spread = variation(target, cases)

    first = np.zeros((len(inputs) + len(seeds), MAX_TERMS, len(inputs)), np.int64)
    first[: len(inputs), 0] = 2 * np.eye(len(inputs), dtype=np.int64)
    for genome, structure in zip(first[len(inputs) :], seeds, strict=True):
        genome[: len(structure)] = structure
    genomes, errors = _evolve(powers, target[hours], edges, first, generations, seed, SAME_COD * spread)
    on_front = _front(errors, SAME_COD * spread)
    front = [
        Individual(genomes[terms, count, 0, :terms].copy(), float(1 - errors[terms, count, 0] / spread))
        for terms, count in np.argwhere(on_front)
    ]
    return sorted(front, key=lambda candidate: (candidate.inputs, len(candidate.structure)))


def preferred(front: Sequence[Individual], previous: Indices | None = None) -> Individual:
    """Last week's structure if it is still on the front, and otherwise the simplest that is nearly the best."""
    for candidate in front:
        if previous is not None and sorted(candidate.structure.tolist()) == sorted(previous.tolist()):
            return candidate
    least = 1 - max(candidate.cod for candidate in front)
    return next(candidate for candidate in front if 1 - candidate.cod <= (1 + PARSIMONY) * abs(least) + SAME_COD)


@njit(cache=True, nogil=True)
def _evolve(
    powers: Array, target: Array, edges: Indices, first: Indices, generations: int, seed: int, tie: float
) -> tuple[Indices, Array]:
    np.random.seed(seed)
    count = len(powers)
    genomes = np.zeros((MAX_TERMS + 1, MAX_TERMS * count + 1, NICHE, MAX_TERMS, count), np.int64)
    errors = np.full((MAX_TERMS + 1, MAX_TERMS * count + 1, NICHE), np.inf)
    columns = np.empty((MAX_TERMS, len(target)))
    for genome in first:
        _offer(genome.copy(), genomes, errors, powers, target, edges, columns)

    child = np.empty((MAX_TERMS, count), np.int64)
    for _ in range(generations):
        members = np.argwhere(errors < np.inf)
        chances = _chances(members, _front(errors, tie))
        for _ in range(CHILDREN):
            mother, father = _parent(members, chances, genomes), _parent(members, chances, genomes)
            crossed = np.random.random() < CROSSOVER
            for term in range(MAX_TERMS):
                from_father = crossed and np.random.random() < 0.5
                parent, row = (father, np.random.randint(MAX_TERMS)) if from_father else (mother, term)
                for gene in range(count):
                    child[term, gene] = parent[row, gene]
            if not crossed:
                _mutate(child)
            while np.random.random() < MUTATE_AGAIN:
                _mutate(child)
            _offer(child, genomes, errors, powers, target, edges, columns)
    return genomes, errors


@njit(cache=True, nogil=True)
def _front(errors: Array, tie: float) -> Mask:
    """The niches whose best beats the best of every simpler niche."""
    on_front = np.zeros(errors.shape[:2], np.bool_)
    least = np.full(errors.shape[:2], np.inf)
    for terms in range(1, errors.shape[0]):
        for inputs in range(1, errors.shape[1]):
            simpler = min(least[terms - 1, inputs], least[terms, inputs - 1])
            on_front[terms, inputs] = errors[terms, inputs, 0] < simpler - tie
            least[terms, inputs] = min(simpler, errors[terms, inputs, 0])
    return on_front


@njit(cache=True, nogil=True)
def _chances(members: Indices, on_front: Mask) -> Array:
    """Each member's chance to breed, added up. It favours the front, a niche's best, and few inputs."""
    chances = np.empty(len(members))
    for member in range(len(members)):
        terms, inputs, place = members[member]
        chances[member] = (1.0 if on_front[terms, inputs] else 0.3) / (place + 1) ** 2 / (1 + (inputs / 6) ** 4)
    return np.cumsum(chances)


@njit(cache=True, nogil=True)
def _parent(members: Indices, chances: Array, genomes: Indices) -> Indices:
    terms, inputs, place = members[np.searchsorted(chances, np.random.random() * chances[-1])]
    return genomes[terms, inputs, place]


@njit(cache=True, nogil=True)
def _mutate(genome: Indices) -> None:
    count = genome.shape[1]
    move = np.random.random()
    used = np.flatnonzero(genome)
    if move < 0.3 or not len(used):  # bring in an input, mostly with a small exponent
        reach = 2 if np.random.random() < 0.6 else MAX_HALVES
        genome[np.random.randint(MAX_TERMS), np.random.randint(count)] = np.random.randint(-reach, reach + 1)
        return
    term, gene = divmod(used[np.random.randint(len(used))], count)
    if move < 0.7:  # the next exponent up or down
        genome[term, gene] = min(max(genome[term, gene] + 2 * np.random.randint(2) - 1, -MAX_HALVES), MAX_HALVES)
    elif move < 0.85:  # another input in its place
        halves, genome[term, gene] = genome[term, gene], 0
        genome[term, np.random.randint(count)] = halves
    else:
        genome[term, gene] = 0


@njit(cache=True, nogil=True)
def _offer(
    genome: Indices, genomes: Indices, errors: Array, powers: Array, target: Array, edges: Indices, columns: Array
) -> None:
    """Give a structure a place in its niche if it is new there, and better than the worst."""
    terms = _tidy(genome)
    if not terms:
        return
    inputs = np.count_nonzero(genome)
    niche, niche_errors = genomes[terms, inputs], errors[terms, inputs]
    for place in range(NICHE):
        if _order(niche[place].reshape(-1), genome.reshape(-1)) == 0:
            return
    error = _squared_error(genome, terms, powers, target, edges, columns)
    for place in range(NICHE):
        if error < niche_errors[place]:
            error, niche_errors[place] = niche_errors[place], error
            _swap(niche[place].reshape(-1), genome.reshape(-1))


@njit(cache=True, nogil=True)
def _tidy(genome: Indices) -> int:
    """Sort the terms, empty ones last, so that a structure has one spelling. Returns the number of terms."""
    for _ in range(MAX_TERMS - 1):
        for term in range(MAX_TERMS - 1):
            if genome[term + 1].any() and (not genome[term].any() or _order(genome[term], genome[term + 1]) < 0):
                _swap(genome[term], genome[term + 1])
    terms = 0
    while terms < MAX_TERMS and genome[terms].any():
        terms += 1
    return terms


@njit(cache=True, nogil=True)
def _order(one: Indices, other: Indices) -> int:
    for gene in range(len(one)):
        if one[gene] != other[gene]:
            return one[gene] - other[gene]
    return 0


@njit(cache=True, nogil=True)
def _swap(one: Indices, other: Indices) -> None:
    for gene in range(len(one)):
        one[gene], other[gene] = other[gene], one[gene]


@njit(cache=True, nogil=True, fastmath={"reassoc", "contract"})
def _squared_error(genome: Indices, terms: int, powers: Array, target: Array, edges: Indices, columns: Array) -> float:
    """The sum over the cases of what least squares leaves unexplained."""
    for term in range(MAX_TERMS):
        column = columns[term]
        column[:] = 1.0 if term < terms else 0.0
        for gene in range(len(powers)):
            if genome[term, gene]:
                power = powers[gene, genome[term, gene] + MAX_HALVES]
                for hour in range(len(column)):
                    column[hour] *= power[hour]

    error = 0.0
    for case in range(len(edges) - 1):
        part = slice(edges[case], edges[case + 1])
        a, b, c, y = columns[0, part], columns[1, part], columns[2, part], target[part]
        aa = ab = ac = bb = bc = cc = ay = by = cy = yy = 0.0
        for i in range(len(y)):
            aa, ab, ac, ay = aa + a[i] * a[i], ab + a[i] * b[i], ac + a[i] * c[i], ay + a[i] * y[i]
            bb, bc, by = bb + b[i] * b[i], bc + b[i] * c[i], by + b[i] * y[i]
            cc, cy, yy = cc + c[i] * c[i], cy + c[i] * y[i], yy + y[i] * y[i]

        # Gaussian elimination; each term in turn takes its share of the error away.
        least_b, least_c = COLLINEAR * bb, COLLINEAR * cc
        error += yy - ay * ay / aa
        bb, bc, by = bb - ab * ab / aa, bc - ab * ac / aa, by - ab * ay / aa
        cc, cy = cc - ac * ac / aa, cy - ac * ay / aa
        if bb > least_b:
            error -= by * by / bb
            cc, cy = cc - bc * bc / bb, cy - bc * by / bb
        if cc > least_c:
            error -= cy * cy / cc
    return error
