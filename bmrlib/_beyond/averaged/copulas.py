"""The five copulas that the averaged method mixes, at normal scores t and u, with gradients.

The formulas are equations averaged-model-max-stable and averaged-model-members of the book. A name
``grad_x`` is a gradient in x, and ``dx_dy`` is the derivative of x in y.
"""

import math
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from bmrlib._beyond.averaged.kernels import (
    compiled,
    exp,
    inlined,
    internal,
    log,
    log1p,
    normal_cdf,
    normal_pdf,
)
from bmrlib._core.arguments import Array

MEMBERS = ("logistic", "Hüsler–Reiss", "Bernstein", "inverted logistic", "Gaussian")
BERNSTEIN, MAX_STABLE, GAUSSIAN = 2, 3, 4
# The Bernstein order. It is odd, so that each basis function lies on one side of 1/2.
ORDER = 23
# Scores are held within this limit, where the tails of the normal law are still above 1e-200.
LIMIT = 30.0
# The least strength ρ, which stands for independence.
WEAKEST = 1e-6
# With λ = MATCH × α / √(1 − α²), Hüsler–Reiss has about the Kendall's τ of the logistic law.
MATCH = 0.9
_CHOOSE = np.array([float(math.comb(ORDER, j)) for j in range(ORDER + 1)])
# The mean angle of each Bernstein component, on a scale from −1 to 1.
SIDE = np.linspace(-1, 1, ORDER + 1)
# Points are taken in blocks of this size, so that their basis stays in the processor's cache.
_BLOCK = 64
_PEAK, _ATOM = 2 * (SIDE**2 - 1 / ORDER**2), 1.0 * (np.abs(SIDE) == 1)

# a = −log Φ(score), and the derivative of log a in the score.
Exponential: TypeAlias = tuple[float, float]
# At r = log(b / a): the tail integrals P and Q, N = −dP/dr, dN/dr, and ∂(P, Q, N)/∂ρ.
Tails: TypeAlias = tuple[float, float, float, float, float, float, float]
# A member's Pr(U ≤ u | T = t) or its density, and its gradient in t, u and ρ.
Part: TypeAlias = tuple[float, float, float, float]


class Evaluated(NamedTuple):
    """The mixtures' ``value`` at each point, the Bernstein ``weights``, and gradients of logs.

    The gradient in a mixture's parameters is summed over its points.
    """

    value: Array
    weights: Array
    grad_t: Array
    grad_u: Array
    grad_log_shares: Array
    grad_tilt: Array
    grad_rho: Array


def evaluate(
    shares: Array,
    tilt: Array,
    rho: Array,
    starts: NDArray[np.intp],
    side: NDArray[np.int8],
    t: Array,
    u: Array,
) -> Evaluated:
    """The copula's density where ``side`` is 0, and else the chance that U is on that side of u.

    Mixture m has its ``shares`` and its ``tilt``, and the strength ``rho[m, g]`` at the points from
    ``starts[m, g]`` up to ``starts[m, g + 1]``. Any other point gets the value 1.
    """
    gradients = (np.zeros(a.shape) for a in (t, u, shares, tilt, rho))
    found = Evaluated(np.ones(len(t)), np.empty((*rho.shape, ORDER + 1)), *gradients)
    _set_evaluated(shares, tilt, rho, starts, side, t, u, found)
    return found


@compiled
def _set_evaluated(
    shares: Array,
    tilt: Array,
    rho: Array,
    starts: NDArray[np.intp],
    side: NDArray[np.int8],
    t: Array,
    u: Array,
    found: Evaluated,
) -> None:
    polynomials, grad_polynomials = np.empty((4, ORDER + 1)), np.empty((3, ORDER + 1))
    logs, basis, sums = np.empty((8, _BLOCK)), np.empty((ORDER + 1, _BLOCK)), np.empty((4, _BLOCK))
    for m in range(len(rho)):
        share = shares[m, 0], shares[m, 1], shares[m, 2], shares[m, 3], shares[m, 4]
        for g in range(rho.shape[1]):
            strengths, weights = _strengths(rho[m, g]), found.weights[m, g]
            _set_bernstein(tilt[m], rho[m, g], weights, polynomials, grad_polynomials)
            grad_shares, grad_rho = (0.0, 0.0, 0.0, 0.0, 0.0), 0.0
            for first in range(starts[m, g], starts[m, g + 1], _BLOCK):
                block = slice(first, min(first + _BLOCK, starts[m, g + 1]))
                ts, us, sides = t[block], u[block], side[block]
                values, grad_ts, grad_us = (
                    found.value[block],
                    found.grad_t[block],
                    found.grad_u[block],
                )
                _set_exponentials(ts, logs[:4])
                _set_exponentials(us, logs[4:])
                _set_basis(len(ts), logs[0], logs[4], polynomials, basis, sums)
                for i in range(len(ts)):
                    of_t = (logs[0, i], logs[1, i]), (logs[2, i], logs[3, i])
                    of_u = (logs[4, i], logs[5, i]), (logs[6, i], logs[7, i])
                    at_angle = sums[0, i], sums[1, i], sums[2, i], sums[3, i]
                    parts, (grad_p, grad_q, grad_k) = _parts(
                        ts[i], us[i], sides[i] != 0, strengths, of_t, of_u, at_angle
                    )
                    mixed = _mixed(share, parts)
                    # Above u, each member has the complement of its chance below.
                    offset, sign = (1.0, -1.0) if sides[i] > 0 else (0.0, 1.0)
                    values[i] = value = max(offset + sign * mixed[0], 0.0) + 1e-300
                    grad_part = sign / value
                    grad_ts[i], grad_us[i] = grad_part * mixed[1], grad_part * mixed[2]
                    grad_rho += grad_part * mixed[3]
                    grad_shares = _plus(grad_shares, grad_part, parts, offset)
                    grad_part *= share[BERNSTEIN]
                    sums[0, i], sums[1, i] = grad_part * grad_p, grad_part * grad_q
                    sums[2, i] = grad_part * grad_k
                _add_through_basis(len(ts), sums, basis, grad_polynomials)
            grad_rho += _through_weights(rho[m, g], weights, grad_polynomials, found.grad_tilt[m])
            found.grad_rho[m, g] = grad_rho
            for k in range(len(MEMBERS)):
                found.grad_log_shares[m, k] += share[k] * grad_shares[k]


@inlined
def _mixed(shares: tuple, parts: tuple) -> Part:
    value = grad_t = grad_u = grad_rho = 0.0
    for k in range(len(MEMBERS)):
        value += shares[k] * parts[k][0]
        grad_t += shares[k] * parts[k][1]
        grad_u += shares[k] * parts[k][2]
        grad_rho += shares[k] * parts[k][3]
    return value, grad_t, grad_u, grad_rho


@inlined
def _plus(totals: tuple, factor: float, parts: tuple, offset: float) -> tuple:
    """Each member's total, plus a multiple of its value. An array would slow the loop."""
    return (
        totals[0] + factor * (parts[0][0] - offset),
        totals[1] + factor * (parts[1][0] - offset),
        totals[2] + factor * (parts[2][0] - offset),
        totals[3] + factor * (parts[3][0] - offset),
        totals[4] + factor * (parts[4][0] - offset),
    )


@internal
def _strengths(rho: float) -> tuple[float, float, float, float, float]:
    """ρ, the logistic α and its derivative in ρ, and the Hüsler–Reiss λ and its derivative in ρ."""
    alpha, dalpha_drho = 2 / np.pi * np.arccos(rho), -2 / np.pi / np.sqrt(1 - rho * rho)
    root = np.sqrt(1 - alpha * alpha)
    dlam_drho = MATCH * dalpha_drho / (root * root * root)
    return rho, alpha, dalpha_drho, MATCH * alpha / root, dlam_drho


@inlined
def _parts(
    t: float, u: float, cdf: bool, strengths: tuple, of_t: tuple, of_u: tuple, sums: tuple
) -> tuple[tuple[Part, ...], tuple[float, float, float]]:
    """Each member's part at a point, and the Bernstein member's gradient in its sums."""
    rho, alpha, dalpha_drho, lam, dlam_drho = strengths
    (a, a_inverted), (b, b_inverted) = of_t, of_u
    r, angle = log(b[0] / a[0]), b[0] / (a[0] + b[0])
    logistic = _max_stable(a, b, _logistic(r, alpha, dalpha_drho), cdf)[0]
    husler_reiss = _max_stable(a, b, _husler_reiss(r, a[0] / b[0], lam, dlam_drho), cdf)[0]
    # ρ acts on the Bernstein member through its weights, and so not here.
    dn_dr = angle * (sums[3] + sums[2] * (a[0] / (a[0] + b[0]) - ORDER * angle))
    tails = sums[0], sums[1], angle * sums[2], dn_dr, 0.0, 0.0, 0.0
    bernstein, (grad_p, grad_q, grad_n) = _max_stable(a, b, tails, cdf)
    # The inverted member is the logistic one at (−t, −u), where "below" means above.
    tails = _logistic(log(b_inverted[0] / a_inverted[0]), alpha, dalpha_drho)
    inverted = _max_stable(a_inverted, b_inverted, tails, cdf)[0]
    if cdf:
        inverted = max(1 - inverted[0], 0.0), -inverted[1], -inverted[2], -inverted[3]
    parts = logistic, husler_reiss, bernstein, inverted, _gaussian(t, u, rho, cdf)
    return parts, (grad_p, grad_q, grad_n * angle)


@internal
def _set_exponentials(scores: Array, logs: Array) -> None:
    """Fill in four rows: the ``Exponential`` of each score, and that of its negative.

    Both come from the smaller tail, so that no digits are lost.
    """
    for i in range(len(scores)):
        size = min(abs(scores[i]), LIMIT)
        tail, density = normal_cdf(-size), normal_pdf(size)
        near, far = -log1p(-tail), -log(tail)
        grad_near, grad_far = density / ((1 - tail) * near), density / (tail * far)
        logs[0, i], logs[1, i] = (near, -grad_near) if scores[i] > 0 else (far, -grad_far)
        logs[2, i], logs[3, i] = (far, grad_far) if scores[i] > 0 else (near, grad_near)


@inlined
def _max_stable(
    first: Exponential, second: Exponential, tails: Tails, cdf: bool
) -> tuple[Part, tuple[float, float, float]]:
    """The part of the copula exp(−aP − bQ), and its gradient in P, Q and N."""
    (a, dlog_a_dt), (b, dlog_b_du) = first, second
    p, q, n, dn_dr, dp_drho, dq_drho, dn_drho = tails
    of_a, of_b = a * (1 - p), -b * q if cdf else b * (1 - q)
    factor = exp(of_a + of_b)
    if cdf:
        value = factor * p
        grad_p, grad_q, grad_n = factor - a * value, -b * value, 0.0
    else:
        value = factor * (p * q + n / b)
        grad_p, grad_q, grad_n = factor * q - a * value, factor * p - b * value, factor / b
    # In any max-stable law, dQ/dr = N a / b.
    grad_r = n * (grad_q * a / b - grad_p) + dn_dr * grad_n
    grad_t = (of_a * value - grad_r) * dlog_a_dt
    grad_u = (of_b * value - grad_n * n + grad_r) * dlog_b_du
    grad_rho = grad_p * dp_drho + grad_q * dq_drho + grad_n * dn_drho
    return (value, grad_t, grad_u, grad_rho), (grad_p, grad_q, grad_n)


@inlined
def _logistic(r: float, alpha: float, dalpha_drho: float) -> Tails:
    """With s = expit(r / α): P = (1 − s)^(1 − α), and Q = s^(1 − α)."""
    x, odds = r / alpha, (1 - alpha) / alpha
    ratio = exp(-abs(x))
    log_s = min(x, 0.0) - log1p(ratio)
    s, rest = (1.0 if x > 0 else ratio) / (1 + ratio), (ratio if x > 0 else 1.0) / (1 + ratio)
    p, q = exp((1 - alpha) * (log_s - x)), exp((1 - alpha) * log_s)
    n = odds * s * p
    dp_dalpha, dq_dalpha = p * (x - log_s + odds * s * x), -q * (log_s + odds * rest * x)
    dn_dalpha = odds * s * dp_dalpha - (n * rest * x + s * p / alpha) / alpha
    grad_rho = dp_dalpha * dalpha_drho, dq_dalpha * dalpha_drho, dn_dalpha * dalpha_drho
    return p, q, n, n * (rest / alpha - odds * s), grad_rho[0], grad_rho[1], grad_rho[2]


@inlined
def _husler_reiss(r: float, a_over_b: float, lam: float, dlam_drho: float) -> Tails:
    """P = Φ(λ − r / 2λ), and Q = Φ(λ + r / 2λ)."""
    shift = r / (2 * lam)
    density = normal_pdf(lam - shift)
    p, q, n = normal_cdf(lam - shift), normal_cdf(lam + shift), density / (2 * lam)
    dp_drho = density * (1 + shift / lam) * dlam_drho
    dq_drho = density * a_over_b * (1 - shift / lam) * dlam_drho
    dn_drho = -n * ((lam - shift) * (1 + shift / lam) + 1 / lam) * dlam_drho
    return p, q, n, n * (lam - shift) / (2 * lam), dp_drho, dq_drho, dn_drho


@inlined
def _gaussian(t: float, u: float, rho: float, cdf: bool) -> Part:
    """Given t, u is normal about ρt."""
    per_sd, u = 1 / np.sqrt(1 - rho * rho), min(max(u, -LIMIT), LIMIT)
    t = min(max(t, -LIMIT), LIMIT)
    error = (u - rho * t) * per_sd
    if cdf:
        value, grad_error, grad_u, grad_rho = normal_cdf(error), normal_pdf(error), 0.0, 0.0
    else:
        value = per_sd * exp((u * u - error * error) / 2)
        grad_error, grad_u, grad_rho = -value * error, value * u, value * rho * per_sd * per_sd
    grad_rho += grad_error * (error * rho * per_sd - t) * per_sd
    return value, -grad_error * rho * per_sd, grad_error * per_sd + grad_u, grad_rho


@internal
def _set_bernstein(
    tilt: Array, rho: float, w: Array, polynomials: Array, grad_polynomials: Array
) -> None:
    """Fill in the weights ``w``, by equation averaged-model-bernstein, and four polynomials.

    They are P, Q, k = N / angle, and k with its terms weighted by their numbers. Derivatives in the
    first three start at zero.

    As ρ grows, the weights go from two point masses, which is independence, to a peak at 1/2.
    Each side of 1/2 is rescaled by its moment, so that the mean angle is 1/2.
    """
    odds = rho * rho / (1 - rho * rho)
    left = right = total = above = below = 0.0
    for j in range(len(w)):
        w[j] = exp(tilt[j] - odds * _PEAK[j]) / (odds if _ATOM[j] else 1.0)
        left += w[j] * max(-SIDE[j], 0.0)
        right += w[j] * max(SIDE[j], 0.0)
    for j in range(len(w)):
        w[j] /= left if SIDE[j] < 0 else right
        total += w[j]
    for j in range(len(w)):
        w[j] /= total
    for j in range(len(w)):
        above += w[ORDER - j] * (1 - SIDE[j])
        below += w[j] * (1 - SIDE[j])
        polynomials[0, ORDER - j], polynomials[1, j] = above, below
        polynomials[2, j] = w[j] * j * (1 - SIDE[j])
        polynomials[3, j] = polynomials[2, j] * j
        grad_polynomials[0, j] = grad_polynomials[1, j] = grad_polynomials[2, j] = 0.0


@inlined
def _set_basis(n: int, a: Array, b: Array, polynomials: Array, basis: Array, sums: Array) -> None:
    """Fill in the binomial ``basis`` at n angles b / (a + b), and the ``polynomials``' values.

    The inner loops are short and of fixed length, so that they unroll and the points vectorise.
    """
    for i in range(n):
        angle, rest = b[i] / (a[i] + b[i]), a[i] / (a[i] + b[i])
        rising = falling = 1.0
        for j in range(ORDER + 1):
            basis[j, i] = rising * _CHOOSE[j]
            rising *= angle
        for j in range(ORDER + 1):
            basis[ORDER - j, i] *= falling
            falling *= rest
    for k in range(len(polynomials)):
        for i in range(n):
            total = 0.0
            for j in range(ORDER + 1):
                total += polynomials[k, j] * basis[j, i]
            sums[k, i] = total


@internal
def _add_through_basis(n: int, grad_sums: Array, basis: Array, grad_polynomials: Array) -> None:
    """Carry the gradient in P, Q and k at n points back to their polynomials."""
    for j in range(len(basis)):
        p = q = k = 0.0
        for i in range(n):
            p += grad_sums[0, i] * basis[j, i]
            q += grad_sums[1, i] * basis[j, i]
            k += grad_sums[2, i] * basis[j, i]
        grad_polynomials[0, j] += p
        grad_polynomials[1, j] += q
        grad_polynomials[2, j] += k


@internal
def _through_weights(rho: float, w: Array, grad_polynomials: Array, grad_tilt: Array) -> float:
    """Take the steps of ``_set_bernstein`` backwards. Add to ``grad_tilt``; return that in ρ."""
    grad, odds = np.empty(len(w)), rho * rho / (1 - rho * rho)
    above = below = mean = moment = left = right = grad_log_odds = 0.0
    for j in range(len(w)):  # in the weights
        below += grad_polynomials[0, j]
        grad[j] = below * (1 + SIDE[j]) + grad_polynomials[2, j] * j * (1 - SIDE[j])
    for j in range(len(w) - 1, -1, -1):
        above += grad_polynomials[1, j]
        grad[j] += above * (1 - SIDE[j])
        mean += w[j] * grad[j]
        moment += w[j] * max(SIDE[j], 0.0)
    for j in range(len(w)):  # in their logarithms, before they summed to 1
        grad[j] = w[j] * (grad[j] - mean)
        left += grad[j] * (SIDE[j] < 0)
        right += grad[j] * (SIDE[j] > 0)
    for j in range(len(w)):  # and before each side was rescaled
        grad[j] -= (left if SIDE[j] < 0 else right) * w[j] * abs(SIDE[j]) / moment
        grad_tilt[j] += grad[j]
        grad_log_odds -= grad[j] * (odds * _PEAK[j] + _ATOM[j])
    return grad_log_odds * 2 * (1 + odds) / rho
