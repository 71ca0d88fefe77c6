"""The paper's approximate conditional law (3.6), in the closed form of eq. several-mixture.

With s = Σx, y / (y + s) follows a mixture of Beta(a, J + 1 − a) laws, where a is the response's
index. The cdf of each is Pr{Bin(J, y / (y + s)) ≥ a}, so one binomial table serves them all.
"""

import math

import numpy as np
from scipy.special import softmax

from bmrlib._core.arguments import Array
from bmrlib._core.compile import compiled, interruptible
from bmrlib._paper.basis import Integers, by_response, log_dirichlet, logarithm, same_cases
from bmrlib._paper.several.integrals import UNDERFLOW
from bmrlib._paper.tables import binomial_masses

_REACH = 200.0  # of log(y / s), beyond which every tail probability is below 1e-80


def cdf(indices: Integers, weights: Array, y: Array, x: Array) -> Array:
    """Pr(Y ≤ y | X = x), as (S, n)."""
    t = np.clip(np.log(y) - np.log(x.sum(axis=-1)), -_REACH, _REACH)
    return _by_case(indices, weights, t, x, invert=False)


def quantile(indices: Integers, weights: Array, q: Array, x: Array) -> Array:
    """Quantiles (S, n) of Y given X = x."""
    return np.exp(_by_case(indices, weights, q, x, invert=True)) * x.sum(axis=-1)


@interruptible()
def _by_case(indices: Integers, weights: Array, at: Array, x: Array, *, invert: bool) -> Array:
    indices, weights = by_response(indices, weights)
    shapes, starts = np.unique(indices[:, -1], return_index=True)
    out = np.empty((len(weights), x.shape[1]))
    for cases, point in same_cases(x):
        shares = np.add.reduceat(_weights_given(point, indices, weights), starts, axis=1)
        values = np.array(at[:, cases], order="C")
        out[:, cases] = _evaluate(int(indices[0].sum()), shapes, shares, values, invert)
    return out


def _weights_given(x: Array, indices: Integers, weights: Array) -> Array:
    """Each basis function's weight given ``x`` (1 or S, p), up to a factor for each law.

    It is the weight π, times the density that the basis function gives to the direction x / s,
    times J − a, because an angle that leaves more to the covariates makes them large more often.
    """
    direction = np.log(x) - np.log(x.sum(axis=1, keepdims=True))
    log_fit = log_dirichlet(direction, indices[:, :-1]) + np.log(indices[:, :-1].sum(axis=1))
    given = weights * np.exp(log_fit - log_fit.max(axis=1, keepdims=True))
    # A law with no weight near x has underflowed, so it is done again in logarithms.
    far = given.sum(axis=1) < UNDERFLOW
    if far.any():
        log_fit = np.broadcast_to(log_fit, given.shape)
        given[far] = softmax(logarithm(weights[far]) + log_fit[far], axis=1)
    return given


@compiled
def _evaluate(order: int, shapes: Integers, shares: Array, at: Array, invert: bool) -> Array:
    """Each law's cdf at t = log(y / s), or with ``invert`` its t at q, from the betas' shares."""
    out, t = np.empty((len(shares), at.shape[1])), np.zeros(at.shape[1])
    share, mass = np.zeros(order + 1), np.empty(order + 1)
    below, above = np.zeros(order + 1), np.zeros(order + 1)
    for s in range(len(shares)):
        for r in range(len(shapes)):
            share[shapes[r]] = shares[s, r]
        # The shares of the betas with a ≤ n, and with a > n.
        for n in range(1, order + 1):
            below[n] = below[n - 1] + share[n]
            above[order - n] = above[order - n + 1] + share[order - n + 1]
        for i in range(at.shape[1]):
            value = at[s % len(at), i]
            if invert:
                out[s, i] = t[i] = _invert(value, t[i], below, above, mass)
            else:
                out[s, i] = _tails(value, below, above, mass)[0]
    return out


@compiled
def _tails(t: float, below: Array, above: Array, mass: Array) -> tuple[float, float, float]:
    """G, 1 − G and dG/dt at t = log(y / s)."""
    order, ratio = len(mass) - 1, math.exp(t)
    low, high = binomial_masses(order, ratio, mass)
    lower = upper = slope = 0.0
    for n in range(low, high):
        lower += mass[n] * below[n]
        upper += mass[n] * above[n]
        if n:
            slope += mass[n] * n * (below[n] - below[n - 1])
    total = lower + upper
    return lower / total, upper / total, slope / total / (1 + ratio)


@compiled
def _invert(q: float, t: float, below: Array, above: Array, mass: Array) -> float:
    """Newton's method on logit G, kept inside a bracket."""
    low, high = -_REACH, _REACH
    for iteration in range(200):
        lower, upper, slope = _tails(t, below, above, mass)
        gap = math.log(lower * (1 - q) / (upper * q))
        low, high = (low, t) if gap > 0 else (t, high)
        step = gap * lower * upper / slope
        if abs(gap) < 1e-7 and abs(step) < 1e-7:
            return t - step
        if high - low < 1e-13:
            break
        t = t - step if low < t - step < high and iteration < 30 else (low + high) / 2
    return t
