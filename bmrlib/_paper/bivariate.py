"""Everything about a bivariate law, from its two tail integrals and its angular density.

With t = log(x / y) and ω = x / (x + y), the tail integrals are P = 2 ∫_ω^1 w dH and
Q = 2 ∫_0^ω (1 − w) dH, and the exponent measure is V = P / x + Q / y.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_expit

from bmrlib._core.arguments import Array
from bmrlib._core.laws import SURELY_EXCEEDED, ExtremeValueLaws, invert

_BLOCK = 2**16


def log_power(exponent: float, log_base: Array) -> Array:
    """log(base ** exponent), with 0 ** 0 = 1 so that densities have their limits at the ends."""
    return exponent * log_base if exponent else np.zeros_like(log_base)


def log_expm1(t: Array) -> Array:
    """log(e^t − 1) for t > 0, without overflow."""
    return t + np.log(-np.expm1(-t))


def quantile_bracket(log_q: Array, x: Array) -> tuple[Array, Array]:
    """Values of t = log(x / y) on either side of the conditional quantile, for any law.

    They follow from max(1/x, 1/y) ≤ V ≤ 1/x + 1/y and 1 − x/y ≤ P ≤ 1.
    """
    log_scaled = np.log(x) + np.log(-log_q)
    low = np.minimum(np.log(-np.expm1(log_q / 2)), log_scaled - np.log(2))
    return low - 0.1, np.logaddexp(0, log_scaled) + 0.1


def solve_quantiles(hazard: Callable[..., Array], q: Array, x: Array, *others: NDArray) -> Array:
    """The paper's (2.4), where ``hazard(t, x, *others)`` is −log G. The arrays have one shape."""
    t = np.empty(q.shape)
    for start in range(0, q.size, _BLOCK):
        levels, *cases = (array.flat[start : start + _BLOCK] for array in (q, x, *others))
        bracket = quantile_bracket(np.log(levels), cases[0])
        t.flat[start : start + _BLOCK] = invert(hazard, levels, bracket, *cases)
    return np.exp(np.log(x) - t)


def unit_frechet(shape: int | tuple[int, ...], rng: np.random.Generator) -> Array:
    """Independent unit Fréchet draws."""
    return 1 / rng.standard_exponential(shape)


def joint_survival(z: Array, overlap: Array) -> Array:
    """Pr(X > x, Y > y) from the ``overlap`` 1/x + 1/y − V, as a sum in which nothing cancels."""
    a, b = 1 / z[..., 0], 1 / z[..., 1]
    return np.expm1(-a) * np.expm1(-b) - np.exp(overlap - a - b) * np.expm1(-overlap)


@dataclass(frozen=True)
class BivariateLaw(ExtremeValueLaws):
    """A law given by ``log_tails(t) -> (log P, log Q)`` and ``log_density(log ω, log(1 − ω))``.

    log P and log Q must keep their relative accuracy near zero: far tails depend on 1 − P.
    """

    log_tails: Callable[[Array], tuple[Array, Array]]
    log_density: Callable[[Array, Array], Array]

    def exponent(self, z: Array) -> Array:
        return (np.exp(self._log_tails_at(z)) / z).sum(axis=-1)

    def survival(self, z: Array) -> Array:
        z = np.maximum(z, SURELY_EXCEEDED)
        return joint_survival(z, -(np.expm1(self._log_tails_at(z)) / z).sum(axis=-1))

    def logpdf(self, z: Array) -> Array:
        """The logarithm of eq. conditional-law-density."""
        log_x, log_y = np.log(z).T
        t = log_x - log_y
        log_p, log_q = self.log_tails(t)
        apart = log_p + log_q - 2 * (log_x + log_y)
        log_h = self.log_density(log_expit(t), log_expit(-t))
        together = np.log(2) + log_h - 3 * np.logaddexp(log_x, log_y)
        log_sum = np.logaddexp(apart, together)[None]
        return log_sum - np.exp(log_p) / z[:, 0] - np.exp(log_q) / z[:, 1]

    def conditional_cdf(self, y: Array, x: Array) -> Array:
        return np.exp(-self.hazard(np.log(x[..., 0]) - np.log(y), x[..., 0]))

    def paired_quantile(self, q: Array, x: Array) -> Array:
        return solve_quantiles(self.hazard, *np.broadcast_arrays(q, x[..., 0]))

    def angular_density(self, w: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.exp(self.log_density(*np.log(w).T))[None]

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        x = unit_frechet((1, n, 1), rng)
        q = np.maximum(rng.random((1, n)), 2.0**-54)
        return np.dstack([x, self.paired_quantile(q, x)])

    def _log_tails_at(self, z: Array) -> Array:
        log_z = np.log(np.minimum(z, 1e300))
        return np.stack(self.log_tails(log_z[..., 0] - log_z[..., 1]), axis=-1)

    def hazard(self, t: Array, x: Array) -> Array:
        """−log G(y | x), from the paper's (2.6), which is eq. conditional-law-result."""
        log_p, log_q = self.log_tails(t)
        with np.errstate(over="ignore"):
            excess = np.exp(log_q + t) + np.expm1(log_p)  # x V − 1
            return np.maximum(excess, 0) / x - log_p
