"""Mixtures of five copulas of one strength ρ, as functions of two normal scores t and u.

Three members are max-stable, and in the other two dependence fades in the upper tail. ρ is the
correlation of the Gaussian member, and the others have about its Kendall's τ.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr, ndtr, ndtri_exp, roots_legendre

from bmrlib._beyond.averaged.copulas import (
    GAUSSIAN,
    LIMIT,
    MATCH,
    MEMBERS,
    ORDER,
    SIDE,
    WEAKEST,
    Evaluated,
    evaluate,
)
from bmrlib._core.arguments import Array

_NODES, _NODE_WEIGHTS = roots_legendre(24)
# An integrand is ignored where its logarithm is this far below its peak.
_NEGLIGIBLE = 25.0


def scores_of(z: Array) -> Array:
    """The normal scores of unit Fréchet values."""
    with np.errstate(divide="ignore"):
        return ndtri_exp(-1 / z).clip(-LIMIT, LIMIT)


def frechet_of(scores: Array) -> Array:
    """The unit Fréchet values of normal scores."""
    return -1 / log_ndtr(scores.clip(-LIMIT, LIMIT))


class Mixtures(NamedTuple):
    """S mixtures, whose scores broadcast to (S, n).

    Fits saved by version 0.1 give the last of their ``shares`` to a sixth member, which is Gaussian
    with the correlation ρ ** ``power``. Later fits give it none.
    """

    shares: Array
    rho: Array
    power: Array
    tilt: Array

    def take(self, draws: NDArray[np.intp]) -> Self:
        return type(self)(*(field[draws] for field in self))

    def cdf(self, t: Array, u: Array) -> Array:
        """Pr(U ≤ u | T = t)."""
        return np.minimum(self._everywhere(t, u, side=-1), 1)

    def density(self, t: Array, u: Array) -> Array:
        """The copula's density."""
        return self._everywhere(t, u, side=0)

    def quantile(self, t: Array, score: Array) -> Array:
        """The quantile of U given T = t, at the probability Φ(``score``).

        Newton's method on the logit starts from the Gaussian answer. A step that would leave the
        bracket, or is not shorter than the last, gives way to bisection.
        """
        t, score, rho = np.broadcast_arrays(t, score, self.rho[:, None])
        result = (rho * t + np.sqrt(1 - rho**2) * score).clip(-LIMIT, LIMIT).copy()
        places, u = np.arange(result.size), result.flatten()
        t, odds = t.ravel(), (ndtr(score) / ndtr(-score)).ravel()
        low, high, step = np.outer([-LIMIT, LIMIT, 2 * LIMIT], np.ones(result.size))
        while len(places):
            counts = np.bincount(places // result.shape[1], minlength=len(result))
            parts = list(self._parts(counts, t[places], u, side=-1))
            cdf, density = sum(p.value for p in parts), sum(p.value * p.grad_u for p in parts)
            with np.errstate(all="ignore"):
                gap = np.log(odds[places] * np.maximum(1 - cdf, 0) / cdf)
                newton = gap * cdf * (1 - cdf) / density
            low, high = np.where(gap < 0, low, u), np.where(gap < 0, u, high)
            safe = (low <= u + newton) & (u + newton <= high) & (abs(newton) < 0.9 * abs(step))
            step = np.where(safe, newton, (low + high) / 2 - u)
            result.put(places, u := u + step)
            going = (high - low > 1e-11) & ~(safe & (abs(gap) < 1e-5))
            places, u, low, high, step = (a[going] for a in (places, u, low, high, step))
        return result

    def excess(self, t: Array, u: Array) -> Array:
        """Pr(T > t, U > u) less its value under independence.

        No term is negative, so the result keeps its digits in both tails of T.
        """
        t, u, rho = np.broadcast_arrays(t.clip(-LIMIT, LIMIT), u, self.rho[:, None].clip(WEAKEST))
        alpha = 2 / np.pi * np.arccos(rho[:, :1])
        lam = MATCH * alpha / np.sqrt(1 - alpha**2)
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
        if self.shares[:, -1].any():
            members.append(_gaussian_excess(t, u, rho ** self.power[:, None]))
        total = sum(self.shares[:, [m]] * member for m, member in enumerate(members))
        return np.where(np.abs(t) < LIMIT, total, 0)

    def bernstein_weights(self) -> Array:
        """The weights (S, J + 1) of the Bernstein member."""
        none = np.empty(0)
        return next(self._parts(np.zeros(len(self.rho), int), none, none, side=0)).weights[:, 0]

    def _everywhere(self, t: Array, u: Array, side: int) -> Array:
        t, u, _ = np.broadcast_arrays(t, u, self.rho[:, None])
        parts = self._parts(np.full(len(t), t.shape[1]), t.flatten(), u.flatten(), side)
        return np.reshape(sum(part.value for part in parts), t.shape)

    def _parts(
        self, counts: NDArray[np.intp], t: Array, u: Array, side: int
    ) -> Iterator[Evaluated]:
        """That of the five members, and then any of the sixth, at so many points a mixture."""
        starts = np.column_stack([counts.cumsum() - counts, counts.cumsum()])
        parts, sides = [(self.shares[:, :-1], self.rho)], np.full(len(t), side, np.int8)
        if self.shares[:, -1].any():
            gaussian = np.eye(len(MEMBERS))[GAUSSIAN]
            parts.append((self.shares[:, -1:] * gaussian, self.rho**self.power))
        # Fresh copies, since Numba would compile again for each other layout.
        for shares, rho in parts:
            mixtures = shares.copy(), self.tilt.copy(), rho[:, None].clip(WEAKEST)
            yield evaluate(*mixtures, starts, sides, t, u)


def _max_stable_excess(a: Array, b: Array, overlap: Array) -> Array:
    """exp(−V) − exp(−a − b), where the ``overlap`` is a + b − V."""
    return -np.exp(overlap - a - b) * np.expm1(-overlap)


def _logistic_overlap(a: Array, b: Array, alpha: Array) -> Array:
    less, more = np.minimum(a, b), np.maximum(a, b)
    return less - more * np.expm1(alpha * np.log1p((less / more) ** (1 / alpha)))


def _bernstein_overlap(a: Array, b: Array, weights: Array) -> Array:
    """a (1 − P) + b (1 − Q). Each complement sums the weights that P or Q leaves out."""
    not_p = (weights * (1 + SIDE)) @ np.tri(ORDER + 1, k=-1).T
    not_q = (weights * (1 - SIDE)) @ np.tri(ORDER + 1, k=-1)
    angle, rest = b / (a + b), a / (a + b)
    overlap, rest_power = np.zeros_like(a), np.ones_like(a)
    for j in range(ORDER, -1, -1):  # Horner's rule
        overlap = overlap * angle + math.comb(ORDER, j) * rest_power * (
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
