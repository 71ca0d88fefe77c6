"""A mixture of bivariate copulas of one strength, as a function of two normal scores t and u.

Some members are max-stable, and in the others dependence fades in the upper tail. The strength ρ
is the correlation of the Gaussian member, and the next three have about its Kendall's τ.

With a = −log Φ(t), b = −log Φ(u) and r = log(b / a), a max-stable copula is exp(−aP − bQ). A
family gives its ``Tails`` at r: P, Q, N = −dP/dr, dN/dr, and the slopes of P, Q and N in ρ.
"""

import math
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr, ndtr, ndtri_exp, roots_legendre

from bmrlib._arguments import Array
from bmrlib._kernels import compiled, exp, inlined, log, log1p, normal_cdf, normal_pdf

FAMILIES = (
    "logistic",
    "Hüsler–Reiss",
    "Bernstein",
    "inverted logistic",
    "Gaussian",
    "weak Gaussian",  # only fits saved by version 0.1 give it a share
)
LOGISTIC, HUSLER_REISS, BERNSTEIN, INVERTED, GAUSSIAN, WEAK = range(len(FAMILIES))
MAX_STABLE = 3
# The Bernstein order. It is odd, so that each basis function lies on one side of 1/2.
ORDER = 23
# Scores are held within this limit, where the tails of the normal law are still above 1e-200.
LIMIT = 30.0
_SIDE = np.linspace(-1, 1, ORDER + 1)
_PEAK = 2 * (_SIDE**2 - 1 / ORDER**2)
_CHOOSE = np.array([float(math.comb(ORDER, j)) for j in range(ORDER + 1)])
_WEAKEST = 1e-6
_CDF, _DENSITY, _QUANTILE = range(3)
_NODES, _NODE_WEIGHTS = roots_legendre(24)
# An integrand is ignored where its logarithm is this far below its peak.
_NEGLIGIBLE = 25.0

Tails: TypeAlias = tuple[float, float, float, float, float, float, float]
# Points are evaluated in blocks of this size, in one record, so that the loops over them vectorise.
BLOCK = 64
Work: TypeAlias = NDArray[np.void]
WORK = np.dtype(
    [
        # The mixture. The Bernstein member has weights, and the coefficients of its P, Q and N.
        ("rho", float),
        ("weak", float),
        ("shares", float, len(FAMILIES)),
        ("weights", float, ORDER + 1),
        ("coefficients", float, (3, ORDER + 1)),
        # The points, and the value at each with its slopes, and each member's part of it.
        *[
            (name, float, BLOCK)
            for name in ("t", "u", "value", "by_t", "by_u", "by_rho", "by_weak")
        ],
        ("parts", float, (len(FAMILIES), BLOCK)),
        # The value's slope in a Bernstein coefficient is that in P, Q or N times the basis.
        ("by_tails", float, (3, BLOCK)),
        ("basis", float, (ORDER + 1, BLOCK)),
        # a and b, and the slopes of their logs, at the scores and then at their negatives.
        *[(name, float, (2, BLOCK)) for name in ("a", "b", "a_by_t", "b_by_u")],
        *[(name, float, (GAUSSIAN, BLOCK)) for name in ("p", "q")],
        ("spare", float, (4, BLOCK)),
    ]
)


def scores_of(z: Array) -> Array:
    """The normal scores of unit Fréchet values."""
    with np.errstate(divide="ignore"):
        return ndtri_exp(-1 / z).clip(-LIMIT, LIMIT)


def frechet_of(scores: Array) -> Array:
    """The unit Fréchet values of normal scores."""
    return -1 / log_ndtr(scores.clip(-LIMIT, LIMIT))


@compiled
def set_mixture(work: Work, rho: float, power: float, shape: Array) -> None:
    """Take the mixture, with the shares in ``work``, whose weak member has correlation ρ ** power.

    As ρ grows, the Bernstein measure goes from two point masses, which is independence, to a peak
    at 1/2. ``shape`` is added to its log weights. Each side of 1/2 is then rescaled, so that the
    mean angle is 1/2.
    """
    w, rho = work[0], max(rho, _WEAKEST)
    w.rho, w.weak, odds = rho, rho**power, rho**2 / (1 - rho**2)
    left = right = total = below = above = 0.0
    for j in range(ORDER + 1):
        w.weights[j] = exp(shape[j] - odds * _PEAK[j]) / (odds if j % ORDER == 0 else 1.0)
        left += w.weights[j] * max(-_SIDE[j], 0.0)
        right += w.weights[j] * max(_SIDE[j], 0.0)
    for j in range(ORDER + 1):
        w.weights[j] /= left if _SIDE[j] < 0 else right
        total += w.weights[j]
    for j in range(ORDER + 1):
        w.weights[j] /= total
    for j in range(ORDER + 1):
        above += w.weights[ORDER - j] * (1 - _SIDE[j])
        below += w.weights[j] * (1 - _SIDE[j])
        w.coefficients[0, ORDER - j], w.coefficients[1, j] = above, below
        w.coefficients[2, j] = w.weights[j] * j * (1 - _SIDE[j])


@inlined
def shape_gradient(work: Work, by_coefficient: Array, by_shape: Array) -> float:
    """Add to ``by_shape`` what follows from slopes in the coefficients (3, J + 1) of P, Q and N.

    Returns the slope in ρ that follows from them.
    """
    w, by = work[0], np.zeros(ORDER + 1)
    below = above = mean = left = right = moment = by_odds = 0.0
    for j in range(ORDER + 1):
        below += by_coefficient[0, j]
        above += by_coefficient[1, ORDER - j]
        by[j] += below * (1 + _SIDE[j]) + by_coefficient[2, j] * j * (1 - _SIDE[j])
        by[ORDER - j] += above * (1 + _SIDE[j])
    for j in range(ORDER + 1):
        mean += w.weights[j] * by[j]
        moment += w.weights[j] * max(_SIDE[j], 0.0)
    for j in range(ORDER + 1):
        by[j] = w.weights[j] * (by[j] - mean)
        left += by[j] * (_SIDE[j] < 0)
        right += by[j] * (_SIDE[j] > 0)
    for j in range(ORDER + 1):
        by[j] -= (left if _SIDE[j] < 0 else right) * w.weights[j] * abs(_SIDE[j]) / moment
        by_shape[j] += by[j]
        by_odds -= by[j] * _PEAK[j]
    by_odds -= (by[0] + by[ORDER]) * (1 - w.rho**2) / w.rho**2
    return by_odds * 2 * w.rho / (1 - w.rho**2) ** 2


@inlined
def _logistic(r: float, alpha: float, slope: float) -> Tails:
    x = r / alpha
    small = exp(-abs(x))
    log_s = min(x, 0.0) - log1p(small)
    s, rest = (1.0 if x > 0 else small) / (1 + small), (small if x > 0 else 1.0) / (1 + small)
    p, q = exp((1 - alpha) * (log_s - x)), exp((1 - alpha) * log_s)
    odds = (1 - alpha) / alpha
    n = odds * s * p
    by_p, by_q = p * (x - log_s + odds * s * x), -q * (log_s + odds * rest * x)
    by_n = odds * s * by_p - (n * rest * x + s * p / alpha) / alpha
    return p, q, n, n * (rest / alpha - odds * s), by_p * slope, by_q * slope, by_n * slope


@inlined
def _husler_reiss(r: float, ratio: float, lam: float, slope: float) -> Tails:
    shift = r / (2 * lam)
    f = normal_pdf(lam - shift)
    p, q, n = normal_cdf(lam - shift), normal_cdf(lam + shift), f / (2 * lam)
    by_p, by_q = f * (1 + shift / lam), f * ratio * (1 - shift / lam)
    by_n = -n * ((lam - shift) * (1 + shift / lam) + 1 / lam)
    return p, q, n, n * (lam - shift) / (2 * lam), by_p * slope, by_q * slope, by_n * slope


@inlined
def _bernstein(w: Any, n: int) -> None:
    """Fill in the binomial ``basis`` at the angles, and in ``spare`` four sums over it."""
    for i in range(n):
        w.spare[0, i] = w.b[0, i] / (w.a[0, i] + w.b[0, i])
        w.spare[1, i] = w.a[0, i] / (w.a[0, i] + w.b[0, i])
        w.basis[0, i] = w.spare[2, i] = 1.0
    for j in range(ORDER):
        for i in range(n):
            w.basis[j + 1, i] = w.basis[j, i] * w.spare[0, i]
    for i in range(n):
        w.p[BERNSTEIN, i] = w.q[BERNSTEIN, i] = w.spare[0, i] = w.spare[3, i] = 0.0
    for j in range(ORDER, -1, -1):
        p, q, k = w.coefficients[0, j], w.coefficients[1, j], w.coefficients[2, j]
        for i in range(n):
            basis = w.basis[j, i] = w.basis[j, i] * w.spare[2, i] * _CHOOSE[j]
            w.spare[2, i] *= w.spare[1, i]
            w.p[BERNSTEIN, i] += p * basis
            w.q[BERNSTEIN, i] += q * basis
            w.spare[0, i] += k * basis
            w.spare[3, i] += k * j * basis


@inlined
def _add_max_stable(
    w: Any, i: int, member: int, share: float, tails: Tails, cdf: bool
) -> tuple[float, float, float]:
    """Add a member's conditional cdf or density at point i. Returns its slopes in P, Q and N."""
    p, q, n, n_by_r, p_by_rho, q_by_rho, n_by_rho = tails
    flip = int(member == INVERTED)
    a, b, w.p[member, i], w.q[member, i] = w.a[flip, i], w.b[flip, i], p, q
    of_b = -b * q if cdf else b * (1 - q)
    e = (-share if cdf and flip else share) * exp(a * (1 - p) + of_b)
    by_n = 0.0 if cdf else e / b
    value = e * p if cdf else e * p * q + by_n * n
    by_p, by_q = (e if cdf else e * q) - a * value, (0.0 if cdf else e * p) - b * value
    by_r = n * (by_q * a / b - by_p) + n_by_r * by_n
    w.parts[member, i] = max(share + value, 0.0) if cdf and flip else value
    w.by_t[i] += (a * (1 - p) * value - by_r) * w.a_by_t[flip, i]
    w.by_u[i] += (of_b * value - by_n * n + by_r) * w.b_by_u[flip, i]
    w.by_rho[i] += by_p * p_by_rho + by_q * q_by_rho + by_n * n_by_rho
    return by_p, by_q, by_n


@inlined
def _add_gaussian(w: Any, i: int, member: int, share: float, rho: float, cdf: bool) -> float:
    """Add a member's conditional cdf or density at point i. Returns its slope in its own ρ."""
    t, u, k = w.t[i], w.u[i], 1 / math.sqrt(1 - rho**2)
    e = (u - rho * t) * k
    if cdf:
        value, by_e, by_u, by_rho = share * normal_cdf(e), share * normal_pdf(e), 0.0, 0.0
    else:
        value = share * k * exp((u * u - e * e) / 2)
        by_e, by_u, by_rho = -value * e, value * u, value * rho * k * k
    w.parts[member, i] = value
    w.by_t[i] -= by_e * rho * k
    w.by_u[i] += by_e * k + by_u
    return by_e * (e * rho * k - t) * k + by_rho


@inlined
def _exponentials(t: float) -> tuple[float, float, float, float]:
    """−log Φ(t) and −log Φ(−t), each followed by the slope of its logarithm."""
    tail, f = normal_cdf(-abs(t)), normal_pdf(t)
    small, large = -log1p(-tail), -log(tail)
    by_small, by_large = f / ((1 - tail) * small), f / (tail * large)
    return (small, -by_small, large, by_large) if t > 0 else (large, -by_large, small, by_small)


@compiled
def evaluate(work: Work, n: int, cdf: bool) -> None:
    """Fill in Pr(U ≤ u | T = t) or the copula's density, with its slopes, at the first n points."""
    w, n = work[0], (n + 3) // 4 * 4
    rho, weak, (s0, s1, s2, s3, s4, s5) = w.rho, w.weak, w.shares
    alpha, alpha_by_rho = 2 / math.pi * math.acos(rho), -2 / math.pi / math.sqrt(1 - rho**2)
    lam, lam_by_rho = (
        0.9 * alpha / (1 - alpha**2) ** 0.5,
        0.9 * alpha_by_rho / (1 - alpha**2) ** 1.5,
    )
    for i in range(n):
        w.t[i], w.u[i] = min(max(w.t[i], -LIMIT), LIMIT), min(max(w.u[i], -LIMIT), LIMIT)
        w.a[0, i], w.a_by_t[0, i], w.a[1, i], w.a_by_t[1, i] = _exponentials(w.t[i])
        w.b[0, i], w.b_by_u[0, i], w.b[1, i], w.b_by_u[1, i] = _exponentials(w.u[i])
        w.by_t[i] = w.by_u[i] = w.by_rho[i] = 0.0
    for i in range(n):
        r, r_flip = log(w.b[0, i] / w.a[0, i]), log(w.b[1, i] / w.a[1, i])
        _add_max_stable(w, i, LOGISTIC, s0, _logistic(r, alpha, alpha_by_rho), cdf)
        _add_max_stable(w, i, INVERTED, s3, _logistic(r_flip, alpha, alpha_by_rho), cdf)
        tails = _husler_reiss(r, w.a[0, i] / w.b[0, i], lam, lam_by_rho)
        _add_max_stable(w, i, HUSLER_REISS, s1, tails, cdf)
    _bernstein(w, n)
    for i in range(n):
        angle, k = w.b[0, i] / (w.a[0, i] + w.b[0, i]), w.spare[0, i]
        n_by_r = angle * (w.spare[3, i] + k * (w.spare[1, i] - ORDER * angle))
        # Its slopes in ρ go through the weights, so ``shape_gradient`` finds them.
        tails = w.p[BERNSTEIN, i], w.q[BERNSTEIN, i], angle * k, n_by_r, 0.0, 0.0, 0.0
        by_p, by_q, by_n = _add_max_stable(w, i, BERNSTEIN, s2, tails, cdf)
        w.by_tails[0, i], w.by_tails[1, i], w.by_tails[2, i] = by_p, by_q, by_n * angle
        by_rho = _add_gaussian(w, i, GAUSSIAN, s4, rho, cdf)
        w.by_rho[i] += by_rho
        w.by_weak[i] = _add_gaussian(w, i, WEAK, s5, weak, cdf)
        w.value[i] = 0.0
        for member in range(len(FAMILIES)):
            w.value[i] += w.parts[member, i]


@inlined
def _solve(work: Work, t: Array, scores: Array, u: Array) -> None:
    """Find the u at which the cdfs are Φ(``scores``), by Newton's method on logits, in brackets."""
    w, state, n = work[0], np.empty((len(t), 4)), len(t)
    active = np.arange(n)
    for i in range(n):
        u[i] = min(max(w.rho * t[i] + math.sqrt(1 - w.rho**2) * scores[i], -LIMIT), LIMIT)
        state[i, 0], state[i, 1], state[i, 2] = -LIMIT, LIMIT, 2 * LIMIT
        state[i, 3] = normal_cdf(scores[i]) / normal_cdf(-scores[i])
    while n:
        for k in range(n):
            w.t[k], w.u[k] = t[active[k]], u[active[k]]
        evaluate(work, n, np.bool_(True))
        count, n = n, 0
        for k in range(count):
            i, value = active[k], min(w.value[k], 1.0)
            gap = math.log(state[i, 3] * (1 - value) / value)
            state[i, int(gap < 0)] = u[i]
            step, low, high = gap * value * (1 - value) / w.by_u[k], state[i, 0], state[i, 1]
            if not (low <= u[i] + step <= high and abs(step) < 0.9 * state[i, 2]):
                step = (low + high) / 2 - u[i]
            elif abs(gap) < 1e-5:
                low = high
            u[i], state[i, 2] = u[i] + step, abs(step)
            if high - low > 1e-11:
                active[n], n = i, n + 1


@compiled
def _tabulate(
    work: Work, what: int, shares: Array, rho: Array, power: Array, shape: Array, t: Array, u: Array
) -> Array:
    w, result = work[0], np.empty(t.shape)
    for s in range(len(t)):
        for member in range(len(FAMILIES)):
            w.shares[member] = shares[s, member]
        set_mixture(work, rho[s], power[s], shape[s])
        for first in range(0, t.shape[1], BLOCK):
            last = min(first + BLOCK, t.shape[1])
            if what == _QUANTILE:
                _solve(work, t[s, first:last], u[s, first:last], result[s, first:last])
                continue
            for i in range(last - first):
                w.t[i], w.u[i] = t[s, first + i], u[s, first + i]
            evaluate(work, last - first, what == _CDF)
            for i in range(last - first):
                result[s, first + i] = w.value[i]
    return result


def _max_stable_excess(a: Array, b: Array, overlap: Array) -> Array:
    """exp(−V) − exp(−a − b), where the ``overlap`` is a + b − V."""
    return -np.exp(overlap - a - b) * np.expm1(-overlap)


def _logistic_overlap(a: Array, b: Array, alpha: Array) -> Array:
    less, more = np.minimum(a, b), np.maximum(a, b)
    return less - more * np.expm1(alpha * np.log1p((less / more) ** (1 / alpha)))


def _bernstein_overlap(a: Array, b: Array, weights: Array) -> Array:
    """a (1 − P) + b (1 − Q). Each complement sums the weights that P or Q leaves out."""
    not_p = (weights * (1 + _SIDE)) @ np.tri(ORDER + 1, k=-1).T
    not_q = (weights * (1 - _SIDE)) @ np.tri(ORDER + 1, k=-1)
    angle, rest = b / (a + b), a / (a + b)
    overlap, rest_power = np.zeros_like(a), np.ones_like(a)
    for j in range(ORDER, -1, -1):  # Horner's rule
        overlap = overlap * angle + _CHOOSE[j] * rest_power * (
            a * not_p[:, [j]] + b * not_q[:, [j]]
        )
        rest_power *= rest
    return overlap


def _gaussian_excess(t: Array, u: Array, rho: Array) -> Array:
    """The integral of the normal density at (t, u) over the correlations tanh w from 0 to ρ.

    That is Plackett's (1954) identity. The nodes cover only the w at which the integrand counts.
    """
    plus, minus = np.maximum((t + u) ** 2, 1e-12) / 8, np.maximum((t - u) ** 2, 1e-12) / 8
    last, peak = np.arctanh(rho), np.log(plus / minus) / 4
    # The exponent is −plus − minus − depth × cosh 2(w − peak).
    depth = 2 * np.sqrt(plus * minus)
    reach = np.arccosh(np.cosh(2 * (peak.clip(0, last) - peak)) + _NEGLIGIBLE / depth) / 2
    low, high = (peak - reach).clip(0, last), (peak + reach).clip(0, last)
    total = np.zeros_like(low)
    for node, weight in zip(_NODES, _NODE_WEIGHTS, strict=True):
        rise = np.exp(low + (high - low) * (node + 1) / 2)
        exponent = plus * (1 + rise**-2) + minus * (1 + rise**2)
        total += weight * np.exp(-exponent) / (rise + 1 / rise)
    return total * (high - low) / (2 * np.pi)


class Mixtures(NamedTuple):
    """S mixtures: the members' ``shares``, and the arguments of ``set_mixture``.

    Scores broadcast to (S, n)."""

    shares: Array
    rho: Array
    power: Array
    shape: Array

    def cdf(self, t: Array, u: Array) -> Array:
        """Pr(U ≤ u | T = t)."""
        return np.minimum(self._at(_CDF, t, u), 1)

    def density(self, t: Array, u: Array) -> Array:
        """The copula's density."""
        return self._at(_DENSITY, t, u)

    def quantile(self, t: Array, score: Array) -> Array:
        """The quantile of U given T = t, at the probability Φ(``score``)."""
        return self._at(_QUANTILE, t, score)

    def excess(self, t: Array, u: Array) -> Array:
        """Pr(T > t, U > u) less its value under independence.

        No term is negative, so the result keeps its digits in both tails of T.
        """
        t, u, rho = np.broadcast_arrays(t.clip(-LIMIT, LIMIT), u, self.rho[:, None].clip(_WEAKEST))
        alpha = 2 / np.pi * np.arccos(rho[:, :1])
        lam = 0.9 * alpha / np.sqrt(1 - alpha**2)
        a, b, a_inverted, b_inverted = (-log_ndtr(score) for score in (t, u, -t, -u))
        shift = np.log(b / a) / (2 * lam)
        members = [
            _max_stable_excess(a, b, _logistic_overlap(a, b, alpha)),
            _max_stable_excess(a, b, a * ndtr(shift - lam) + b * ndtr(-shift - lam)),
            _max_stable_excess(a, b, _bernstein_overlap(a, b, self.bernstein_weights())),
            _max_stable_excess(
                a_inverted, b_inverted, _logistic_overlap(a_inverted, b_inverted, alpha)
            ),
            _gaussian_excess(t, u, rho),
        ]
        if self.shares[:, WEAK].any():
            members.append(_gaussian_excess(t, u, rho ** self.power[:, None]))
        total = sum(self.shares[:, [m]] * member for m, member in enumerate(members))
        return np.where(np.abs(t) < LIMIT, total, 0)

    def bernstein_weights(self) -> Array:
        """The weights (S, J + 1) of the Bernstein member."""
        rho = self.rho[:, None].clip(_WEAKEST)
        odds = rho**2 / (1 - rho**2)
        weights = np.exp(self.shape - odds * _PEAK) / np.where(np.abs(_SIDE) == 1, odds, 1)
        for side in (_SIDE < 0, _SIDE > 0):
            weights[:, side] /= weights[:, side] @ np.abs(_SIDE[side, None])
        return weights / weights.sum(axis=1, keepdims=True)

    def _at(self, what: int, t: Array, u: Array) -> Array:
        t, u, _ = np.broadcast_arrays(t, u, self.rho[:, None])
        # Fresh copies, since numba would compile again for each other layout.
        arrays = (np.array(a, float, order="C") for a in (*self, t, u))
        return _tabulate(np.zeros(1, WORK), what, *arrays)
