"""The paper's (3.4) for many Bernstein measures at once, with arguments as in ``Laws``.

With t = log(x / y), −log G(y | x) = A(t) + D(t) / x, where A = −log P and D = xV − 1. So two
functions of t serve every x and q of a draw, and another two do so given X > x. They are found
exactly, with their slopes, at whichever knots a request touches, and joined by cubics. Quantiles
agree with those of ``Bernstein`` to a relative 1e-6. Joint probabilities are not interpolated.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from bmrlib._core.arguments import Array
from bmrlib._core.compile import REORDER, compiled, interruptible
from bmrlib._core.laws import of_laws
from bmrlib._paper.basis import Integers
from bmrlib._paper.bivariate import joint_survival, quantile_bracket

_SPACING = 0.04  # of the knots, in standard deviations of a basis function
_CORE = 20.0  # beyond ±_CORE the knots are evenly spaced
_NEGLIGIBLE = 1e-40  # a binomial probability, relative to the largest
_NEWTON_STEPS = 8
_STRETCH = 256  # points whose basis is held at once
_WORK = 2**20  # values in one compiled call, so that Ctrl-C is heard between calls


def cdf(indices: Integers, weights: Array, y: Array, x: Array) -> Array:
    """Pr(Y ≤ y | X = x), as (S, n)."""
    t = np.log(x[..., 0] / y)
    grid = _grid(indices, t.min(), t.max())
    cells = np.searchsorted(grid[0], t, side="right") - 1
    return _in_blocks(_cdfs, (grid,), indices, weights, x[..., 0], t, cells)


def quantile(indices: Integers, weights: Array, q: Array, x: Array, above: bool = False) -> Array:
    """Quantiles (S, n) of Y given X = x or, if ``above``, X > x."""
    log_q = np.log(q)
    low, _ = quantile_bracket(log_q.max(), x.min())
    _, high = quantile_bracket(log_q.min(), x.max())
    if above:
        low -= np.log1p(1 / x.min())  # Pr(X > x) is at least 1 / (1 + x)
    grid = _grid(indices, float(low), float(high))
    t = _in_blocks(_quantiles, (grid, above), indices, weights, x[..., 0], -log_q)
    return np.divide(x[..., 0], np.exp(t, out=t), out=t)


def exponent(indices: Integers, weights: Array, z: Array) -> Array:
    """V(z), as (S, n)."""
    return (1 / z).sum(axis=-1) - _overlap(indices, weights, z)


def survival(indices: Integers, weights: Array, z: Array) -> Array:
    """Pr(Z > z), as (S, n)."""
    return joint_survival(z, _overlap(indices, weights, z))


def _overlap(indices: Integers, weights: Array, z: Array) -> Array:
    """1/x + 1/y − V, the mean number of events that exceed both."""
    ratio = np.exp(np.clip(np.log(z[..., 0]) - np.log(z[..., 1]), -600, 600))
    basis = int(indices[0].sum()), np.sort(indices[:, 0])
    return _in_blocks(_overlaps, basis, indices, weights, ratio) / z[..., 0]


def _in_blocks(
    kernel: Callable[..., None],
    shared: tuple,
    indices: Integers,
    weights: Array,
    *arguments: NDArray,
) -> Array:
    """Call a compiled ``kernel`` on a few laws at a time, with their weights in order of j."""
    out, by_j = np.empty((len(weights), arguments[0].shape[1])), np.argsort(indices[:, 0])
    step = max(1, _WORK // (out.shape[1] + 4 * len(indices)))
    for start in range(0, len(weights), step):
        laws = slice(start, start + step)
        parts = (np.array(of_laws(argument, laws), order="C") for argument in arguments)
        kernel(*shared, weights[laws].take(by_j, axis=1), *parts, out[laws])
    return out


@interruptible()
def _grid(indices: Integers, low: float, high: float) -> tuple:
    """The knots that cover [low, high], and the basis there."""
    order, j = int(indices[0].sum()), np.sort(indices[:, 0])
    knots = _knots(order, low, high)
    return knots, _basis(order, j, np.exp(knots)), order, j


def _knots(order: int, low: float, high: float) -> Array:
    """Knots that cover [low, high], cut from one lattice so that no answer depends on the rest."""
    fine = np.linspace(-_CORE, _CORE, 4001)
    stretch = fine + 2 * np.sqrt(order) * np.arctan(np.exp(fine / 2))
    count = int(np.ptp(stretch) / _SPACING)
    core = np.interp(np.linspace(stretch[0], stretch[-1], count), stretch, fine)
    outer = _CORE + _SPACING * np.arange(1, 3 + (max(-low, high) - _CORE) // _SPACING)
    knots = np.concatenate([-outer[::-1], core, outer])
    first, last = np.searchsorted(knots, [low, high])
    return knots[max(first - 1, 0) : last + 2]


@compiled
def binomial_masses(order: int, ratio: float, mass: Array) -> tuple[int, int]:
    """Write Bin(order, ratio / (1 + ratio)), up to a factor, on the range that is returned."""
    low = high = min(int((order + 1) * (ratio / (1 + ratio))), order)
    term = mass[low] = 1.0
    while low > 0 and term > _NEGLIGIBLE:
        term = mass[low - 1] = term * (low / ((order - low + 1) * ratio))
        low -= 1
    term = 1.0
    while high < order and term > _NEGLIGIBLE:
        term = mass[high + 1] = term * ((order - high) * ratio / (high + 1))
        high += 1
    return low, high + 1


@compiled
def _basis(order: int, j: Integers, ratio: Array) -> tuple[Array, Integers, Array]:
    """Pr(Bin < j), Pr(Bin > j) and Pr(Bin = j) at each ``ratio``, where they are not 0 or 1.

    The result is ``ratio``, a row for each with that range of j and where its values start, and
    the values.
    """
    mass, above = np.empty(order + 1), np.empty(order + 1)
    spans = np.empty((len(ratio), 3), np.int64)
    # By Hoeffding's inequality no more of the probabilities can matter.
    widest = int(np.sqrt(2 * order * np.log((order + 1) / _NEGLIGIBLE))) + 4
    values, at = np.empty((3, len(ratio) * min(len(j), widest))), 0
    for k in range(len(ratio)):
        low, high = binomial_masses(order, ratio[k], mass)
        total = below = 0.0
        for i in range(high - 1, low - 1, -1):
            above[i] = total
            total += mass[i]
        row = 0
        while row < len(j) and j[row] < low:
            row += 1
        spans[k, 0], spans[k, 2] = row, at
        for i in range(low, high):
            if row < len(j) and j[row] == i:
                values[0, at], values[1, at] = below / total, above[i] / total
                values[2, at] = mass[i] / total
                row, at = row + 1, at + 1
            below += mass[i]
        spans[k, 1] = row
    return ratio, spans, values


@compiled
def _accumulate(weights: Array, j: Integers, order: int, moments: Array) -> None:
    """Each basis function's part in P, Q and −(dP/dt) / ω, then the sums of the parts beyond it."""
    m, unit = len(weights), 2 / order
    moments[3, m] = moments[4, 0] = moments[5, 0] = moments[6, m] = 0.0
    for i in range(m):
        moments[0, i] = unit * weights[i] * j[i]
        moments[1, i] = unit * weights[i] * (order - j[i])
        moments[2, i] = moments[0, i] * (order - j[i])
        moments[4, i + 1] = moments[4, i] + moments[0, i]
        moments[5, i + 1] = moments[5, i] + moments[1, i]
    for i in range(m - 1, -1, -1):
        moments[3, i] = moments[3, i + 1] + moments[0, i]
        moments[6, i] = moments[6, i + 1] + moments[1, i]


@compiled(fastmath=REORDER)
def _tabulate(k: int, basis: tuple, moments: Array, above: bool, table: Array) -> None:
    """Fill row k of ``table`` with A, dA/dt, D and dD/dt, or if ``above`` 1 − R, R, dR/dt and e^t.

    R is x times the overlap 1/x + 1/y − V.
    """
    ratios, spans, values = basis
    ratio, first, last, at = ratios[k], spans[k, 0], spans[k, 1], spans[k, 2]
    p, not_p, q, not_q = moments[3, last], moments[4, first], moments[5, first], moments[6, last]
    slope = 0.0
    for offset in range(np.uint64(last - first)):  # unsigned, so that the loop vectorises
        i, v = np.uint64(first) + offset, np.uint64(at) + offset
        less, more, mass = values[0, v], values[1, v], values[2, v]
        p += moments[0, i] * (less + mass)
        not_p += moments[0, i] * more
        q += moments[1, i] * (more + mass)
        not_q += moments[1, i] * less
        slope += moments[2, i] * mass
    if above:
        table[k, 0], table[k, 1] = max(p - not_q * ratio, 1e-200), not_p + not_q * ratio
        table[k, 2], table[k, 3] = not_q * ratio, ratio
    else:
        p = max(p, 1e-300)
        table[k, 0] = -np.log1p(-not_p) if not_p < 0.5 else -np.log(p)
        table[k, 1] = slope / p * ratio / (1 + ratio)
        table[k, 2], table[k, 3] = max(q * ratio - not_p, 0.0), q * ratio


@compiled
def _hazard(k: int, table: Array, inverse_x: float, above: bool) -> tuple[float, float]:
    """−log G at knot k, and its slope in t."""
    if not above:
        return table[k, 0] + table[k, 2] * inverse_x, table[k, 1] + table[k, 3] * inverse_x
    # G = exp(−1/y) Pr(an event exceeds x and not y) / Pr(X > x).
    odds, inverse_y = 1 / np.expm1(table[k, 0] * inverse_x), table[k, 3] * inverse_x
    hazard = inverse_y + np.log1p(-np.expm1(-table[k, 1] * inverse_x) * odds)
    return hazard, inverse_y + table[k, 2] * inverse_x * odds


@compiled
def _cubic(width: float, left: tuple, right: tuple) -> tuple:
    """The coefficients, in the share of the way, of the cubic with these values and slopes."""
    rise, first, last = right[0] - left[0], width * left[1], width * right[1]
    return left[0], first, 3 * rise - 2 * first - last, first + last - 2 * rise


@compiled
def _quantiles(
    grid: tuple, above: bool, weights: Array, x: Array, targets: Array, out: Array
) -> None:
    """The t at which each hazard meets its target."""
    knots, basis, order, j = grid
    table, moments = np.empty((len(knots), 4)), np.empty((7, len(j) + 1))
    k, left, right = len(knots) // 2, (0.0, 0.0), (0.0, 0.0)
    cubics = np.empty((5, out.shape[1]))
    for s in range(len(out)):
        _accumulate(weights[s], j, order, moments)
        table[:, 0] = -1.0  # not yet tabulated
        law_x, law_targets = x[s % len(x)], targets[s % len(targets)]
        for n in range(out.shape[1]):
            inverse_x, target = 1 / law_x[n], law_targets[n]
            # Newton's method over the knots, from the last answer, with bisection behind it.
            low, high = -1, len(knots)
            for attempt in range(len(knots)):
                if table[k, 0] < 0:
                    _tabulate(k, basis, moments, above, table)
                here = _hazard(k, table, inverse_x, above)
                gap = target - here[0]
                if gap > 0:
                    low, left = k, here
                else:
                    high, right = k, here
                if high - low == 1:
                    break
                width = knots[k + 1] - knots[k] if gap > 0 else knots[k] - knots[k - 1]
                guess = k + gap / (width * here[1])
                if attempt < _NEWTON_STEPS and low <= guess <= high:
                    k = min(max(int(guess), low + 1), high - 1)
                else:
                    k = (low + high) >> 1
            if low < 0 or high == len(knots):
                raise ValueError("The weights do not meet the mean constraint.")
            out[s, n], cubics[4, n] = knots[low], knots[high] - knots[low]
            a, cubics[1, n], cubics[2, n], cubics[3, n] = _cubic(cubics[4, n], left, right)
            cubics[0, n] = a - target
        # The cubics are solved in a loop of their own, which has no branches and so vectorises.
        for n in range(out.shape[1]):
            a, b, c, d = cubics[0, n], cubics[1, n], cubics[2, n], cubics[3, n]
            u = -a / (b + c + d)
            for _ in range(3):
                u -= (a + u * (b + u * (c + u * d))) / max(b + u * (2 * c + 3 * u * d), 1e-300)
                u = min(max(u, 0.0), 1.0)
            out[s, n] += u * cubics[4, n]


@compiled
def _cdfs(grid: tuple, weights: Array, x: Array, t: Array, cells: Integers, out: Array) -> None:
    knots, basis, order, j = grid
    table, moments, above = np.empty((len(knots), 4)), np.empty((7, len(j) + 1)), np.bool_(False)
    for s in range(len(out)):
        _accumulate(weights[s], j, order, moments)
        table[:, 0] = -1.0
        law_x, law_t, law_cells = x[s % len(x)], t[s % len(t)], cells[s % len(t)]
        for n in range(out.shape[1]):
            low, inverse_x = law_cells[n], 1 / law_x[n]
            for k in (low, low + 1):
                if table[k, 0] < 0:
                    _tabulate(k, basis, moments, above, table)
            width, left = knots[low + 1] - knots[low], _hazard(low, table, inverse_x, above)
            a, b, c, d = _cubic(width, left, _hazard(low + 1, table, inverse_x, above))
            u = (law_t[n] - knots[low]) / width
            out[s, n] = np.exp(-max(a + u * (b + u * (c + u * d)), 0.0))


@compiled
def _overlaps(order: int, j: Integers, weights: Array, ratio: Array, out: Array) -> None:
    """R at each ``ratio`` x / y, for which the basis is tabulated a stretch at a time."""
    table, moments, above = np.empty((_STRETCH, 4)), np.empty((7, len(j) + 1)), np.bool_(True)
    for start in range(0, out.shape[1], _STRETCH):
        for s in range(len(out)):
            if s < len(ratio):
                basis = _basis(order, j, ratio[s, start : start + _STRETCH])
            _accumulate(weights[s], j, order, moments)
            for k in range(len(basis[0])):
                _tabulate(k, basis, moments, above, table)
                out[s, start + k] = table[k, 1]
