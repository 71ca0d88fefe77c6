"""The default sampler for one covariate, whose sweep has three steps.

1. ``slide`` moves weight between nearby central basis functions.
2. ``allocate`` draws the basis function that explains each angle.
3. ``redraw`` proposes all the weights afresh from their law given the allocations.

Basis function j has the mean j / J. Its ``lever`` is b_j = j / J − 1/2, so the mean constraint, the
paper's (3.2), is Σ π_j b_j = 0. The book's page on the samplers derives the acceptance ratios. That
of ``redraw`` is eq. bernstein-ratio.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bmrlib._core.arguments import Array, fits_in_memory
from bmrlib._core.chains import Chain, Run, Schedule, run_chains
from bmrlib._core.compile import REORDER, compiled
from bmrlib._core.progress import Advance
from bmrlib._paper.basis import Integers, log_dirichlet, logarithm

SCHEDULE = Schedule(chains=4, draws=1000, warmup=500, thin=3)
# At each angle, the basis functions left out on either side hold less than this share of the sum.
_NEGLIGIBLE = 1e-10
_SLIDES = 16  # proposals in a sweep
_REACH = 6  # the greatest distance in j between the two basis functions of a pair


class Band(NamedTuple):
    """Basis function j has ``values[ends[j] : ends[j + 1]]`` at sorted angles from ``first[j]``."""

    values: Array
    ends: Integers
    first: Integers


def sample(
    angles: Array,
    indices: Integers,
    shapes: Array,
    schedule: Schedule,
    rng: np.random.Generator,
    advance: Advance,
) -> Iterator[Run]:
    """Weights (chain, draw, J − 1) of the whole basis, under a Dirichlet prior of equal shapes."""
    size, concentration = len(indices), shapes[0]
    band, lever = banded_basis(angles, indices), indices[:, 0] / (size + 1) - 0.5

    def start(stream: np.random.Generator) -> Chain:
        # Chains start far apart, so that R-hat can tell whether they have met.
        weights = stream.standard_exponential(size) ** 3
        for side in (lever < 0, lever > 0):
            weights[side] /= abs(weights[side] @ lever[side])
        weights /= weights.sum()
        return lambda out, sweeps, _: _run(
            out, sweeps, weights, band, len(angles), lever, concentration, stream
        )

    cost = len(band.values) + 100 * size
    return run_chains(start, schedule, rng, advance, size=size, cost=cost)


def banded_basis(angles: Array, indices: Integers) -> Band:
    """The basis densities, which are J − 1 times the probabilities of Bin(J − 2, ω)."""
    angles, order = angles[np.argsort(angles[:, 0])], len(indices) + 1
    trials, j = order - 2, np.arange(order - 1)
    # Bernstein's inequality bounds the binomial tails.
    mean, third = trials * angles[:, 0], -math.log(_NEGLIGIBLE) / 3
    reach = third + np.sqrt(third**2 + 6 * third * mean * angles[:, 1])
    first = np.searchsorted(np.maximum.accumulate(mean + reach), j)
    last = np.searchsorted(np.minimum.accumulate((mean - reach)[::-1])[::-1], j, side="right")
    ends = np.concatenate([[0], np.cumsum(last - first)])
    fits_in_memory(
        int(ends[-1]),
        f"A basis of order {order:,} at {len(angles):,} angles",
        "Lower order, or raise threshold.",
    )
    log_angles, values = logarithm(angles), np.empty(ends[-1])
    for i in np.flatnonzero(last > first):
        log_values = log_dirichlet(log_angles[first[i] : last[i]], indices[i : i + 1])
        values[ends[i] : ends[i + 1]] = log_values[:, 0]
    return Band(np.exp(values, out=values), ends, first)


@compiled(inline="always")
def _add(density: Array, weight: float, j: int, band: Band) -> None:
    """Add a multiple of basis function j. Unsigned indices let the loop use vector instructions."""
    values, at, row = band.values, np.uint64(band.ends[j]), np.uint64(band.first[j])
    for i in range(np.uint64(band.ends[j + 1] - band.ends[j])):
        density[row + i] += weight * values[at + i]


@compiled
def slide(
    weights: Array,
    band: Band,
    lever: Array,
    concentration: float,
    work: Array,
    rng: np.random.Generator,
) -> None:
    """Metropolis steps that redivide two central weights, and rescale the tails to keep the mean.

    Under strong dependence a few basis functions explain all the angles, and allocations would
    take hundreds of sweeps to pass them to a neighbour. This step does not condition on them.
    It leaves the mixture density at each angle in ``work[0]``.
    """
    size = len(weights)
    # The centre reaches three standard deviations of a basis function to either side.
    tail = max(1, int(np.searchsorted(lever, -min(0.25, 1.5 / math.sqrt(size)))))
    density, trade, change, inverse = work[0], work[1], work[2], work[3]
    work[:] = 0.0
    low = high = low_moment = high_moment = centre = 0.0
    for j in range(tail):
        _add(trade, weights[j], j, band)
        low, low_moment = low + weights[j], low_moment + weights[j] * lever[j]
    for j in range(size - tail, size):
        _add(change, weights[j], j, band)
        high, high_moment = high + weights[j], high_moment + weights[j] * lever[j]
    for j in range(tail, size - tail):
        _add(density, weights[j], j, band)
        centre += weights[j]
    for i in range(len(density)):
        density[i] += trade[i] + change[i]
        trade[i] = trade[i] / low - change[i] / high
        inverse[i] = 1.0 / density[i]
    if size - 2 * tail < 2 or min(low, high) < 1e-200:
        return
    gap, reach = high_moment / high - low_moment / low, min(_REACH, size - 2 * tail - 1)
    new_low, new_high = low, high
    for _ in range(_SLIDES):
        # A pair is chosen in proportion to its total weight, which the move does not change.
        j, left = tail, rng.random() * centre
        while j < size - tail - 1 and left > weights[j]:
            j, left = j + 1, left - weights[j]
        step = int(2 * reach * rng.random()) - reach
        other = j + step + (step >= 0)
        if not tail <= other < size - tail:
            continue
        both = weights[j] + weights[other]
        odds = math.exp(log_gamma(concentration, rng) - log_gamma(concentration, rng))
        kept, given = both / (1 + odds), both / (1 + 1 / odds)
        moved = given - weights[other]
        traded = moved * (lever[other] - lever[j]) / gap
        if not -new_low < traded < new_high:
            continue
        for i in range(len(density)):
            change[i] = traded * trade[i]
        _add(change, moved, other, band)
        _add(change, -moved, j, band)
        tails = (1 + traded / new_low) * (1 - traded / new_high)
        ratio = log_ratio(change, inverse, 1.0, 1.0, 64)
        ratio += (concentration * tail - 1) * math.log(tails)
        if ratio > -rng.standard_exponential():
            for i in range(len(density)):
                density[i] += change[i]
                inverse[i] = 1.0 / density[i]
            weights[j], weights[other] = kept, given
            new_low, new_high = new_low + traded, new_high - traded
    for j in range(tail):
        weights[j] *= new_low / low
        weights[size - 1 - j] *= new_high / high


@compiled
def allocate(
    counts: Array, weights: Array, band: Band, density: Array, rng: np.random.Generator
) -> None:
    """Count the angles that each basis function is drawn to explain, using up ``density``.

    Each angle takes a uniform share of its mixture density, and goes to the term that ends it.
    """
    values, ends, first = band
    for i in range(len(density)):
        density[i] *= rng.random()
    for j in range(len(weights)):
        at, row, weight = np.uint64(ends[j]), np.uint64(first[j]), weights[j]
        count = 0
        for i in range(np.uint64(ends[j + 1] - ends[j])):
            before = density[row + i]
            after = density[row + i] = before - weight * values[at + i]
            count += (before >= 0) & (after < 0)
        counts[j] = count


@compiled(fastmath=REORDER)
def _tilt(counts: Array, concentration: float, lever: Array) -> float:
    """The λ for which gamma variates of rates 1 + λ b_j meet the mean constraint on average."""
    low, high, tilt = -1.0 / lever[-1], 1.0 / lever[-1], 0.0
    for _ in range(50):
        moment = variance = 0.0
        for j in range(len(lever)):
            arm = lever[j] / (1.0 + tilt * lever[j])
            moment += (concentration + counts[j]) * arm
            variance += (concentration + counts[j]) * arm * arm
        if moment * moment <= 0.01 * variance:
            break
        low, high = (tilt, high) if moment > 0 else (low, tilt)
        tilt += moment / variance
        if not low < tilt < high:
            tilt = (low + high) / 2
    return tilt


@compiled
def redraw(
    weights: Array,
    counts: Array,
    concentration: float,
    lever: Array,
    fresh: Array,
    rng: np.random.Generator,
) -> None:
    """Update the weights from Dirichlet(concentration + counts), given the mean constraint."""
    size = len(weights)
    half = size // 2
    tilt = _tilt(counts, concentration, lever)
    ratio = shapes = old_sum = new_sum = new_mass = 0.0
    for first in (0, size - half):
        side = range(np.uint64(first), np.uint64(first + half))
        shape, top = 0.0, -np.inf
        for j in side:
            shape += concentration + counts[j]
            fresh[j] = log_gamma(concentration + counts[j], rng)
            top = max(top, fresh[j])
        old_mass = old_moment = mass = moment = 0.0
        for j in side:
            fresh[j] = math.exp(fresh[j] - top) / (1.0 + tilt * lever[j])
            mass += fresh[j]
            moment += fresh[j] * lever[j]
            old_mass += weights[j]
            old_moment += weights[j] * lever[j]
        scale = 1.0 / abs(moment)
        for j in side:
            fresh[j] *= scale
        old = (old_mass + tilt * old_moment) / abs(old_moment)
        new = (mass + tilt * moment) * scale
        ratio += shape * math.log(new / old)
        shapes += shape
        old_sum += old
        new_sum += new
        new_mass += mass * scale
    if ratio - (shapes - 1) * math.log(new_sum / old_sum) > -rng.standard_exponential():
        for j in range(size):
            weights[j] = fresh[j] / new_mass
    if size % 2:
        # The middle weight has b_j = 0, so given the others' proportions it follows a beta law.
        weights[half] = 0.0
        rest = max(rng.beta(shapes - 1, concentration + counts[half]), 1e-200)
        scale = rest / weights.sum()
        for j in range(size):
            weights[j] *= scale
        weights[half] = 1.0 - rest


@compiled
def _run(
    out: Array,
    sweeps: int,
    weights: Array,
    band: Band,
    k: int,
    lever: Array,
    concentration: float,
    rng: np.random.Generator,
) -> None:
    counts, fresh, work = np.zeros(len(weights)), np.zeros(len(weights)), np.empty((4, k))
    for row in range(len(out)):
        for _ in range(sweeps):
            slide(weights, band, lever, concentration, work, rng)
            allocate(counts, weights, band, work[0], rng)
            redraw(weights, counts, concentration, lever, fresh, rng)
        for j in range(len(weights)):
            out[row, j] = weights[j]


@compiled(fastmath=REORDER)
def log_ratio(effect: Array, inverse: Array, size: float, shrink: float, block: int) -> float:
    """The change in log likelihood when each density f becomes (f + size × effect) × shrink.

    ``inverse`` is 1 / f. One logarithm is taken for each ``block`` of ratios, which are few enough
    that their product stays in range.
    """
    total = 0.0
    for first in range(0, len(effect), block):
        product = 1.0
        for i in range(np.uint64(first), np.uint64(min(first + block, len(effect)))):
            product *= abs(1.0 + size * effect[i] * inverse[i]) * shrink
        total += math.log(product)
    return total


@compiled(inline="always")
def log_gamma(shape: float, rng: np.random.Generator) -> float:
    """The logarithm of a Gamma(shape) variate, which is finite even if the variate underflows."""
    if shape >= 1:
        return math.log(rng.standard_gamma(shape))
    # Ahrens and Dieter's rejection sampler, with a squeeze that mostly spares the exponentials.
    while True:
        u = rng.random() * (1.0 + shape / math.e)
        e = rng.standard_exponential()
        if u <= 1.0:
            log = -e / shape
            if (log < -3.0 and u < 0.95) or u <= math.exp(-math.exp(log)):
                return log
        else:
            log = math.log1p(e)
            if rng.standard_exponential() >= (1.0 - shape) * log:
                return log
