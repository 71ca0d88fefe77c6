"""The logistic family, its regression lines in closed form, and their asymptotes."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logsumexp, wrightomega

from bmrlib._core import arguments as check
from bmrlib._core.arguments import Array
from bmrlib._core.laws import SURELY_EXCEEDED, ExtremeValueLaws, invert
from bmrlib._core.model import NO_DENSITY, Model, broadcast_with_x, frechet_points
from bmrlib._paper.bivariate import BivariateLaw, log_expm1, log_power
from bmrlib._paper.families import Family, IndependentLaw


@dataclass(frozen=True)
class Logistic(Model):
    """The logistic law, with V(z) = (Σ z_i^(−1/α))^α.

    Parameters
    ----------
    alpha : float
        In (0, 1]. Dependence is perfect as α → 0, and α = 1 is independence.
    dim : int
        The number of covariates plus one.

    Examples
    --------
    >>> round(bmr.Logistic(alpha=0.5).extremal_coefficient() ** 2, 9)
    2.0
    >>> bmr.Logistic(alpha=0.1, dim=3).sample(5, rng=0).shape
    (5, 3)
    """

    alpha: float
    dim: int = 2

    def __post_init__(self) -> None:
        alpha = check.scalar("alpha", check.positive("alpha", self.alpha))
        if alpha > 1:
            raise ValueError(f"alpha must lie in (0, 1], but is {alpha:g}.")
        object.__setattr__(self, "alpha", alpha)
        object.__setattr__(self, "dim", check.integer("dim", self.dim, 2, 10**6))

    @property
    def _law(self) -> ExtremeValueLaws:
        if self.alpha == 1:
            return IndependentLaw(self.dim)
        if self.dim > 2:
            return LogisticLaw(self.alpha, self.dim)
        return BivariateLaw(self._log_tails, self._log_density)

    @property
    def _approximation(self) -> Any:
        if self.alpha == 1:
            raise ValueError(NO_DENSITY)
        return super()._approximation

    def _log_tails(self, t: Array) -> tuple[Array, Array]:
        a = self.alpha
        return (a - 1) * np.logaddexp(0, t / a), (a - 1) * np.logaddexp(0, -t / a)

    def _log_density(self, log_w: Array, log_v: Array) -> Array:
        a = self.alpha
        return (
            np.log((1 - a) / (2 * a))
            + log_power(1 / a - 2, log_w + log_v)
            + (a - 2) * np.logaddexp(log_w / a, log_v / a)
        )


LOGISTIC = Family(Logistic, ((np.log(1e-4), 0),))


@dataclass(frozen=True)
class LogisticLaw(ExtremeValueLaws):
    """The law in any dimension, for α below 1.

    G = ψ(s), with s = Σ z_i^(−1/α) and ψ(s) = exp(−s^α). So every mixed derivative of G is a
    derivative of ψ, and (−1)^n ψ^(n)(s) = ψ(s) s^(−n) Σ_k c_k V^k with V = s^α and every c_k ≥ 0.
    """

    alpha: float
    dim: int

    def exponent(self, z: Array) -> Array:
        return np.exp(self.alpha * _log_sum(z, self.alpha))

    def survival(self, z: Array) -> Array:
        z = np.clip(z, SURELY_EXCEEDED, 1e300)
        result = super().survival(z)
        # Near independence, or at very unequal z, inclusion and exclusion cancels.
        cancelled = result < -1e-5 * np.expm1(-self.exponent(z))
        result[cancelled] = [_precise_survival(point, self.alpha) for point in z[cancelled]]
        return result

    def logpdf(self, z: Array) -> Array:
        a, log_sum = self.alpha, _log_sum(z, self.alpha)
        derivative = logsumexp(self._log_terms(self.dim, a * log_sum), axis=1) - self.dim * log_sum
        inner = -(1 / a + 1) * np.log(z).sum(axis=1) - self.dim * np.log(a)
        return (derivative + inner - np.exp(a * log_sum))[None]

    def conditional_cdf(self, y: Array, x: Array) -> Array:
        log_sum = _log_sum(x, self.alpha)
        rise = np.logaddexp(0, -np.log(y) / self.alpha - log_sum)
        return np.exp(-self._hazard(rise, self.alpha * log_sum))

    def paired_quantile(self, q: Array, x: Array) -> Array:
        a, p, log_sum, target = self.alpha, self.dim - 1, _log_sum(x, self.alpha), -np.log(q)
        # The hazard is V expm1(α rise) plus between p (1 − α) and p times the rise.
        reach = np.logaddexp(0, np.log(target) - a * log_sum) / a
        low = np.minimum(target / p, reach) / 4
        low = np.minimum(low, np.logaddexp(0, np.log(target / 4) - a * log_sum) / a)
        high = 2 * np.minimum(target / (p * (1 - a)), reach)
        bracket = np.log(low), np.log(high)
        rise = np.exp(invert(lambda t, v: self._hazard(np.exp(t), v), q, bracket, a * log_sum))
        return np.exp(-a * (log_sum + log_expm1(rise)))

    def angular_density(self, w: Array) -> Array:
        a, d = self.alpha, self.dim
        # h has no limit where several coordinates vanish. They are taken to do so at one rate.
        zeros = (w == 0).sum(axis=1)
        power = (d - zeros) / a - 1 - zeros
        inside = np.where(w == 0, 1.0, w)
        log_sum = np.where(zeros, np.log(np.maximum(zeros, 1)), _log_sum(inside, a))
        log_constant = np.log(np.arange(1, d) / a - 1).sum() - np.log(d)
        with np.errstate(over="ignore"):
            h = np.exp(log_constant - (1 / a + 1) * np.log(inside).sum(axis=1) + (a - d) * log_sum)
        return np.where((zeros == 0) | (power == 0), h, np.where(power > 0, 0.0, np.inf))[None]

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        # Z_i = (S / E_i)^α, with E_i exponential and S positive stable, by Kanter's formula.
        a = self.alpha
        u = np.pi * (1 - rng.random(n))
        shared = np.sin(a * u) ** a / np.sin(u)
        shared *= (np.sin((1 - a) * u) / rng.standard_exponential(n)) ** (1 - a)
        return shared[:, None] / rng.standard_exponential((1, n, self.dim)) ** a

    def _log_terms(self, n: int, log_v: Array) -> Array:
        """log c_k V^k for k = 1, …, n, along a new last axis."""
        log_c = np.log([self.alpha])
        for i in range(1, n):
            kept = log_c + np.log(i - self.alpha * np.arange(1, i + 1))
            log_c = np.logaddexp([*kept, -np.inf], [-np.inf, *(log_c + np.log(self.alpha))])
        return log_c + np.arange(1, n + 1) * log_v[..., None]

    def _hazard(self, rise: Array, log_v: Array) -> Array:
        """−log G(y | x), where y raises log s by ``rise`` and V is that of x."""
        p = self.dim - 1
        log_share = self._log_terms(p, log_v)
        log_share -= logsumexp(log_share, axis=-1, keepdims=True)
        falls = (self.alpha * np.arange(1, p + 1) - p) * rise[..., None]
        drop = (np.exp(log_share) * np.expm1(falls)).sum(axis=-1)
        near_one = np.log1p(np.maximum(drop, -0.5))
        log_ratio = np.where(drop > -0.5, near_one, logsumexp(log_share + falls, axis=-1))
        with np.errstate(over="ignore"):
            return np.exp(log_v) * np.expm1(self.alpha * rise) - log_ratio


def _log_sum(z: Array, alpha: float) -> Array:
    return logsumexp(-np.log(z) / alpha, axis=-1)


def _precise_survival(z: Array, alpha: float) -> float:
    """Inclusion and exclusion with digits to spare. Independence gives the least result."""
    from mpmath import mp  # slow to import, and seldom needed

    with mp.workdps(20 + int(np.log10(1 + z).sum())):
        terms = [(1, mp.zero)]
        for power in (mp.mpf(value) ** (-1 / mp.mpf(alpha)) for value in z):
            terms += [(-sign, total + power) for sign, total in terms]
        return float(mp.fsum(sign * mp.exp(-(total**alpha)) for sign, total in terms))


def logistic_quantile(q: ArrayLike, x: ArrayLike, *, alpha: float) -> Array:
    """The conditional quantile of the bivariate logistic law, through the Lambert W function.

    It equals ``Logistic(alpha).conditional_quantile(q, x)``, which searches for a root instead.

    Parameters
    ----------
    q, x : array_like
        Levels in (0, 1) and values of the covariate. They broadcast.
    alpha : float
        In (0, 1].

    Examples
    --------
    >>> bmr.logistic_quantile(0.5, x=[1, 10], alpha=0.5).round(4)
    array([1.0599, 6.4792])
    """
    alpha = Logistic(alpha).alpha
    q, x = broadcast_with_x("q", check.probabilities("q", q), frechet_points("x", x, 1))
    x = x[..., 0]
    if alpha == 1:
        return -1 / np.log(q)
    odds = alpha / (1 - alpha)
    rate, target = odds / x, -odds * np.log(q)
    # The root of s + rate (e^s − 1) = target is s = log(x V). Wright's omega is W(e^t).
    s = np.log(wrightomega(np.log(rate) + rate + target) / rate)
    # That s has a small absolute error. Newton's steps make it a small relative error near 0.
    for _ in range(2):
        s = s - (s + rate * np.expm1(s) - target) / (1 + rate * np.exp(s))
    return np.exp(np.log(x) - alpha * log_expm1(s / alpha))


def logistic_asymptote(q: ArrayLike, *, alpha: float) -> tuple[Array, Array]:
    """The line γ + βx that a regression line of the bivariate logistic law nears as x grows.

    Parameters
    ----------
    q : array_like
        Levels in (0, 1).
    alpha : float
        In (0, 1]. At 1 the regression line is flat, and is its own asymptote.

    Returns
    -------
    intercept, slope : arrays with the shape of ``q``

    Examples
    --------
    >>> intercept, slope = bmr.logistic_asymptote(0.5, alpha=0.5)
    >>> print(f"{intercept:.6f} + {slope:.6f} x")
    0.769800 + 0.577350 x
    """
    alpha = Logistic(alpha).alpha
    log_q = np.log(check.probabilities("q", q))
    if alpha == 1:
        return -1 / log_q, 0 * np.abs(log_q)
    t = -log_q / (1 - alpha)
    # Every power of q is taken out of its bracket, so none overflows as alpha nears 1.
    rest = -np.expm1(-t)
    intercept = -alpha / (1 - alpha) * np.expm1(-alpha * t) * rest ** (-alpha - 1)
    return intercept, np.exp(-alpha * t) * rest**-alpha
