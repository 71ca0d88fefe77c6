"""The integrals behind the exact law of a mixture of Dirichlet densities.

With f_a and F_a the Gamma(a, 1) density and cdf, a block Λ of the coordinates of x has

    N_Λ = (d / J) Σ_α π_α ∫ Π_{i ∈ Λ} t x_i f_{α_i}(t x_i) Π_{i ∉ Λ} F_{α_i}(t x_i) dt,

which is −∂_Λ V, eq. several-derivative, times Π_{i ∈ Λ} x_i. A block is a bit mask. Each integrand
is smooth and bell-shaped in log t, where the trapezoidal rule converges faster than any power of
the step.

With 1 − F in place of t x f, the same integral is the mean number of events that exceed x in the
coordinates of Λ and in no other. That is what a condition X > x needs.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import gammainc, gammainccinv, gammaincinv, gammaln, hyp1f1

from bmrlib._core.arguments import Array, fits_in_memory
from bmrlib._core.compile import REORDER, compiled
from bmrlib._paper.basis import Integers, logarithm

# An integral below this may have lost some of its terms to underflow.
UNDERFLOW = 1e-200
_TAIL = 1e-17  # of a gamma law, left out of its range
_ANCHOR = 16  # Poisson probabilities follow from a recurrence, restarted this often
# Given X > x the nodes start at this t times the largest coordinate. The error is its square.
_FIRST_NODE = 1e-7
_MOST_LOG = 700.0  # beyond which exp overflows
_LOW, _HIGH, _LOG_FACTORIAL = 0, 1, 2  # the columns of gamma_ranges


class Integrands(NamedTuple):
    """Terms of the trapezoidal sums, on the nodes t = exp(start + j step).

    Row r gathers basis functions and owns the nodes ``spans[r, 0] <= j < spans[r, 1]``, stored
    from column ``spans[r, 2]`` of ``values``. The first line of ``values`` is the sum over the
    blocks of one coordinate, whose integral is V(x). Line b + 1 belongs to the block ``masks[b]``.
    Each line is to be multiplied by exp(``log_scale``).
    """

    start: float
    step: float
    spans: Integers
    values: Array
    log_scale: Array

    def totals(self) -> Array:
        """The integrals, as an array (lines, rows)."""
        return np.add.reduceat(self.values, self.spans[:, 2], axis=1)


@lru_cache(maxsize=8)
def gamma_ranges(order: int) -> Array:
    """Rows (low, high, log a!) for each shape a: the range of a gamma variate's logarithm."""
    a = np.arange(order + _ANCHOR + 3)
    shape = np.maximum(a, 1)
    low, high = gammaincinv(shape, _TAIL), gammainccinv(shape, _TAIL)
    return np.column_stack([np.log(low), np.log(high), gammaln(a + 1)])


def integrands(
    x: Array,
    indices: Integers,
    masks: Integers,
    reach: float | None = None,
    mixture: tuple[Array, Integers] | None = None,
) -> Integrands:
    """The terms for the first len(x) columns of ``indices``, a row for each basis function.

    With ``reach`` they are those of X > x, and serve for responses up to that size. A ``mixture``
    gives each basis function a weight, and the row to which it is added.
    """
    weights, rows = mixture or (np.ones(len(indices)), np.arange(len(indices)))
    order, p, above = int(indices[0].sum()), len(x), reach is not None
    # This step in log t gives a relative error near 1e-11 for the narrowest integrand.
    step, ranges = 0.87 / math.sqrt(order + 12), gamma_ranges(order)
    indices, log_sum = np.ascontiguousarray(indices), math.log(x.sum())
    log_x = np.log(x) - log_sum
    first = np.inf if reach is None else math.log(_FIRST_NODE) - max(math.log(reach) - log_sum, 0)
    start, windows, spans = _windows(log_x, indices, rows, ranges, step, first)
    size = int(spans[-1, 2] + spans[-1, 1] - spans[-1, 0])
    fits_in_memory(
        2 * p * order * int(spans[:, 1].max()) + size * (len(masks) + 1),
        f"The exact law of order {order}, at coordinates so unequal,",
        "Use coordinates that are closer in size, or a lower order.",
    )
    values = np.zeros((len(masks) + 1, size))
    nodes = start, step, windows, spans
    _fill(log_x, indices, weights, rows, masks, nodes, ranges, above, values)
    log_scale = np.full(len(values), math.log(indices.shape[1] / order * step) - log_sum)
    terms = Integrands(start - log_sum, step, spans, values, log_scale)
    if mixture and not above and values[1:].sum(axis=1).min() < UNDERFLOW:
        _rescale(terms, x, indices, masks, *mixture)
    return terms


def _rescale(
    terms: Integrands, x: Array, indices: Integers, masks: Integers, weights: Array, rows: Integers
) -> None:
    """Far from where the measure has mass, find the lines that underflow again, in logarithms."""
    log_t = terms.start + terms.step * np.arange(terms.spans[:, 1].max())
    tables = [_log_tables(indices[:, i], log_t + math.log(value)) for i, value in enumerate(x)]
    first, last, at = terms.spans[rows].T
    nodes = np.arange(len(log_t))
    owned = (nodes >= first[:, None]) & (nodes < last[:, None])
    columns = (nodes + (at - first)[:, None])[owned]
    base = logarithm(weights)[:, None] + log_t + np.logaddexp.reduce(np.log(x))
    for b in np.flatnonzero(terms.values[1:].sum(axis=1) < UNDERFLOW):
        log = sum((table[masks[b] >> i & 1] for i, table in enumerate(tables)), base)[owned]
        terms.values[b + 1] = np.bincount(columns, np.exp(log - log.max()), terms.values.shape[1])
        terms.log_scale[b + 1] += log.max()


def _log_tables(shapes: Integers, log_s: Array) -> tuple[Array, Array]:
    """log F_a(s) and log s f_a(s), each (len(shapes), len(s))."""
    distinct, position = np.unique(shapes, return_inverse=True)
    a, s = np.broadcast_arrays(distinct[:, None], np.exp(np.minimum(log_s, _MOST_LOG)))
    log_mass = a * log_s - s - gammaln(a)
    cdf = gammainc(a, s)
    underflows = cdf < UNDERFLOW
    log_cdf = np.log(np.maximum(cdf, UNDERFLOW))
    a, s = a[underflows], s[underflows]
    log_cdf[underflows] = log_mass[underflows] + np.log(hyp1f1(1, a + 1, s) / a)
    return log_cdf[position], log_mass[position]


@compiled
def _windows(
    log_x: Array, indices: Integers, rows: Integers, ranges: Array, step: float, first: float
) -> tuple[float, Integers, Integers]:
    """The first node, and the nodes that matter to each basis function and each row. Σx is 1."""
    m = len(indices)
    low, high = np.empty(m), np.empty(m)
    start, count = np.inf, 0
    for k in range(m):
        shape, high[k] = 0, -np.inf
        for i in range(len(log_x)):
            shape += indices[k, i]
            high[k] = max(high[k], ranges[indices[k, i] + 2, _HIGH] - log_x[i])
        low[k] = ranges[shape, _LOW] if first == np.inf else first
        start, count = min(start, low[k]), max(count, rows[k] + 1)
    windows, spans = np.empty((m, 2), np.int64), np.empty((count, 3), np.int64)
    for r in range(count):
        spans[r, 0], spans[r, 1] = 2**62, 0
    for k in range(m):
        windows[k, 0] = math.ceil((low[k] - start) / step)
        windows[k, 1] = math.ceil((high[k] - start) / step) + 1
        spans[rows[k], 0] = min(spans[rows[k], 0], windows[k, 0])
        spans[rows[k], 1] = max(spans[rows[k], 1], windows[k, 1])
    size = 0
    for r in range(count):
        spans[r, 2] = size
        size += spans[r, 1] - spans[r, 0]
    return start, windows, spans


@compiled(fastmath={"contract"})
def _tabulate(
    log_x: float, start: float, step: float, ranges: Array, above: bool, table: Array
) -> None:
    """F_a(s), and Poisson(a; s) or if ``above`` 1 − F_a(s), at s = t x for each t of a window."""
    cdf, mass = table[0], table[1]
    top, count = len(mass) - 1, np.uint64(mass.shape[1])
    s, left = np.empty(count), np.empty(top + 1, np.uint64)
    for j in range(count):
        s[j] = math.exp(min(start + j * step + log_x, _MOST_LOG))
    for a in range(1, top + 1):
        left[a] = 0 if above else max(0, int((ranges[a, _LOW] - start) / step))
        if a % _ANCHOR == 1:
            for j in range(left[a], count):
                mass[a, j] = math.exp(
                    a * (start + j * step + log_x) - s[j] - ranges[a, _LOG_FACTORIAL]
                )
        else:
            inverse = 1.0 / a
            for j in range(left[a], count):
                mass[a, j] = mass[a - 1, j] * s[j] * inverse
    running = np.zeros(count)
    for j in range(left[top], count):
        # Pr(Poisson > top), from whichever tail is the shorter.
        upper, n, term, total = s[j] < top, top, 1.0, 0.0
        while term > _TAIL:
            term *= s[j] / (n + 1) if upper else n / s[j]
            n += 1 if upper else -1
            total += term
        running[j] = mass[top, j] * total if upper else 1.0 - mass[top, j] * (1.0 + total)
    for a in range(top, 0, -1):
        for j in range(left[a], count):
            running[j] += mass[a, j]
            cdf[a, j] = running[j]
    if above:
        for j in range(count):
            running[j] = math.exp(-s[j])
        for a in range(1, top + 1):
            for j in range(count):
                mass[a, j], running[j] = running[j], running[j] + mass[a, j]


@compiled(fastmath={"contract"})
def _fill(
    log_x: Array,
    indices: Integers,
    weights: Array,
    rows: Integers,
    masks: Integers,
    nodes: tuple,
    ranges: Array,
    above: bool,
    values: Array,
) -> None:
    start, step, windows, spans = nodes
    p, top, count = len(log_x), 0, 0
    for k in range(len(indices)):
        count = max(count, windows[k, 1])
        for i in range(p):
            top = max(top, indices[k, i])
    tables = np.empty((p, 2, top + 1, count))
    for i in range(p):
        _tabulate(log_x[i], start, step, ranges, above, tables[i])
    t, term = np.empty(count), np.empty(count)
    for j in range(count):
        t[j] = math.exp(start + j * step)
    if above:
        # Before the first node only t varies, so those nodes add a geometric series to it.
        t[0] /= -math.expm1(-step)
    for k in range(len(indices)):
        first, width = np.uint64(windows[k, 0]), np.uint64(windows[k, 1] - windows[k, 0])
        at = np.uint64(spans[rows[k], 2] + windows[k, 0] - spans[rows[k], 0])
        for b in range(len(masks)):
            factor = weights[k]
            for j in range(width):
                term[j] = t[first + j]
            for i in range(p):
                inside, a = masks[b] >> i & 1, indices[k, i]
                factor *= a if inside and not above else 1
                for j in range(width):
                    term[j] *= tables[i, inside, a, first + j]
            for j in range(width):
                values[b + 1, at + j] += factor * term[j]
    for b in range(len(masks)):
        if masks[b] & (masks[b] - 1) == 0:
            for j in range(values.shape[1]):
                values[0, j] += values[b + 1, j]


@compiled(fastmath=REORDER)
def beyond(terms: Integrands, shapes: Integers, ranges: Array, log_y: float, out: Array) -> None:
    """What a finite response y changes in eq. several-exact, for y = exp(``log_y`` + l step).

    ``shapes`` holds the response's index a for each row, in increasing order. ``out`` is
    (l, lines, rows). Its first line is V(x, y) − V(x), and each other is the part of N_Λ that a
    factor F_a(t y) under the integral removes. Since y and t have one step, the factor at node j
    for the l-th y is that at node j + l for the first, and one table over s = t y serves them all.
    """
    spans, values, step, start = terms.spans, terms.values, terms.step, terms.start + log_y
    count = 0
    for r in range(len(spans)):
        count = max(count, spans[r, 1] + len(out) - 1)
    s, mass, above, excess = np.empty(count), np.zeros(count), np.zeros(count), np.empty(count)
    for j in range(count):
        s[j] = math.exp(min(max(start + j * step, -_MOST_LOG), _MOST_LOG))
    left = right = np.uint64(0)
    r = 0
    for a in range(1, shapes[-1] + 1):
        # 1. Raise the shape to a: mass is Poisson(a − 1; s), and their sum, above, is 1 − F_a(s).
        # Only the nodes from left to right move. At an anchor that band is found anew.
        if a % _ANCHOR == 1:
            for j in range(left, right):
                mass[j] = 0.0
            if a > 1:
                left = np.uint64(min(max((ranges[a - 1, _LOW] - start) / step, 0.0), count))
            right = np.uint64(min(max((ranges[a + _ANCHOR, _HIGH] - start) / step + 1, 0.0), count))
            for j in range(left, right):
                log_power = (a - 1) * (start + j * step)
                mass[j] = math.exp(log_power - s[j] - ranges[a - 1, _LOG_FACTORIAL])
                above[j] += mass[j]
        else:
            inverse = 1.0 / (a - 1)
            for j in range(left, right):
                mass[j] *= s[j] * inverse
                above[j] += mass[j]
        # 2. Integrate each row of that shape: V against the excess E(G_a / s − 1)⁺ of a gamma
        # variate, and each block against the probability that the response is above y.
        while r < len(shapes) and shapes[r] == a:
            first, last, at = np.uint64(spans[r, 0]), np.uint64(spans[r, 1]), np.uint64(spans[r, 2])
            for j in range(first, last + np.uint64(len(out) - 1)):
                excess[j] = max((a / s[j] - 1.0) * above[j] + mass[j], 0.0)
            for line in range(len(values)):
                factor = above if line else excess
                for shift in range(np.uint64(len(out))):
                    total = 0.0
                    for j in range(last - first):
                        total += values[line, at + j] * factor[first + shift + j]
                    out[shift, line, r] = total
            r += 1
