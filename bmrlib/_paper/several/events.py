"""The conditional hazard of the response, from the point process behind a max-stable law.

A max-stable vector is the largest of many events, which arrive as a Poisson process. The response
stays below y if no event carries it higher: neither one that explains the covariates, nor any
other. So the hazard, −log G, is the mean number of other events above y, less the logarithm of
the probability that those behind the covariates all stay below.

A set of covariates is a bit mask, and each has a line in the integrals of ``integrals.py``.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bmrlib._core.arguments import Array
from bmrlib._core.compile import compiled
from bmrlib._paper.basis import Integers


class Events(NamedTuple):
    """S laws given X = x or, if ``above``, X > x. ``factors`` (S, lines) scales ``beyond``.

    Given X = x, ``masses`` (S, len(splits)) is the probability of each split. Given X > x, it is
    (S, lines), the mean number of events that exceed x in each set of covariates and in no other.
    ``log_total`` (S,) is log Σ Π N_Λ in the first case, and log Pr(X > x) in the second.
    """

    above: bool
    splits: Integers
    factors: Array
    masses: Array
    log_total: Array


def events(totals: Array, log_scale: Array, above: bool) -> Events:
    """The events of the laws whose integrals are ``totals`` (S, lines) times exp(``log_scale``)."""
    splits = _splits(totals.shape[1])
    return Events(above, splits, *_masses(np.array(totals, order="C"), log_scale, splits, above))


@lru_cache(maxsize=8)
def _splits(lines: int) -> Integers:
    """Pairs (set, block): each way to take from a set the block that holds its first member."""
    sets = range(1, lines)
    return np.array([(s, b) for s in sets for b in sets if b & s == b and b & s & -s])


@compiled
def _masses(totals: Array, log_scale: Array, splits: Integers, above: bool) -> tuple:
    count, lines = totals.shape
    factors, log_total = np.empty((count, lines)), np.empty(count)
    masses, work = np.empty((count, lines if above else len(splits))), np.zeros((3, lines))
    for s in range(count):
        for b in range(lines):
            factors[s, b] = math.exp(log_scale[b]) if above or b == 0 else 1 / totals[s, b]
        if above:
            for b in range(lines):
                masses[s, b] = totals[s, b] * factors[s, b]
            log_total[s] = math.log(_all_exceed(masses[s], work)[0])
        else:
            for b in range(lines):
                work[0, b] = math.log(totals[s, b]) + log_scale[b]
            log_total[s] = _partition(work[0], splits, masses[s], work[1])
    return factors, masses, log_total


@compiled
def _partition(log_blocks: Array, splits: Integers, masses: Array, sums: Array) -> float:
    """log Σ Π N_Λ over the partitions of the covariates into blocks Λ, each set by one event.

    There are too many partitions to list. But a partition of a set is the block that holds the
    set's first member, and then any partition of the rest. So the sum for a set, ``sums[set]``,
    follows from those of smaller sets, which ``splits`` lists first. A split's share of that sum
    is its probability given x, and goes into ``masses``.
    """
    for whole in range(len(sums)):
        sums[whole] = -np.inf if whole else 0.0  # the empty set has one partition
    for i in range(len(splits)):
        whole, block = splits[i, 0], splits[i, 1]
        rest = whole ^ block
        masses[i] = log_blocks[block] + sums[rest]
        sums[whole] = np.logaddexp(sums[whole], masses[i])
    for i in range(len(splits)):
        masses[i] = math.exp(masses[i] - sums[splits[i, 0]])
    return sums[-1]


@compiled
def _all_exceed(means: Array, work: Array) -> tuple[float, float]:
    """Pr(X > x and no event that exceeds x passes y), and Pr(X > x and one of them does).

    ``means`` counts the events of each set, and ``work[0]`` those of them that also pass y. The
    sets are taken in turn, keeping the law of the covariates exceeded so far. Nothing cancels.
    """
    lines = len(means)
    for seen in range(lines):
        work[1, seen], work[2, seen] = seen == 0, 0.0
    for b in range(1, lines):
        high = -math.expm1(-work[0, b])
        low = (high - 1.0) * math.expm1(min(work[0, b] - means[b], 0.0))
        none = 1.0 - high - low
        for seen in range(lines - 1, -1, -1):
            below, passed = work[1, seen], work[2, seen]
            work[1, seen], work[2, seen] = below * none, passed * none
            work[1, seen | b] += below * low
            work[2, seen | b] += below * high + passed * (high + low)
    return work[1, -1], work[2, -1]


@compiled
def log_hazards(given: Events, laws: Integers, beyond_y: Array, log_y: Array) -> Array:
    """log(−log G) as (laws, y), from the integrals ``beyond_y`` (laws, y, lines) of ``beyond``."""
    above, splits, factors, masses, _ = given
    count, size, lines = beyond_y.shape
    out, work = np.empty((count, size)), np.empty((3, lines))
    for r in range(count):
        s = laws[r]
        for n in range(size):
            for b in range(lines):
                work[0, b], work[1, b] = beyond_y[r, n, b] * factors[s, b], 0.0
            if above:
                others = math.exp(-log_y[n])
                for b in range(1, lines):
                    others -= work[0, b]
                below, passed = _all_exceed(masses[s], work)
                passed /= below + passed
            else:
                # work[1, set] is the probability that an event behind the set passes y.
                for i in range(len(splits)):
                    whole, block = splits[i, 0], splits[i, 1]
                    over = work[0, block]
                    work[1, whole] += masses[s, i] * (over + (1 - over) * work[1, whole ^ block])
                others, passed = work[0, 0], work[1, -1]
            hazard = max(others, 0.0) - math.log1p(-min(passed, 1 - 1e-16))
            out[r, n] = math.log(min(max(hazard, 1e-300), 1e300))
    return out
