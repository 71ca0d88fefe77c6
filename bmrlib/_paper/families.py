"""The small families: Hüsler–Reiss, Coles–Tawn, and the two ends of the range of dependence."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from scipy.special import betainc, betaln, expit, hyp2f1, log_expit, log_ndtr

from bmrlib._core import arguments as check
from bmrlib._core.arguments import Array
from bmrlib._core.laws import SURELY_EXCEEDED, ExtremeValueLaws
from bmrlib._core.model import NO_DENSITY, Model
from bmrlib._paper.bivariate import BivariateLaw, log_power, unit_frechet

# The parameter that stands for infinity. Beyond it, rounding spoils a density.
INFINITE = 1e6


@dataclass(frozen=True)
class Family:
    """A model's dataclass, the box in which to search, and the map from there to its fields.

    The box holds the family's limits. Its first coordinate runs from nearly perfect dependence to
    independence, and any others give the shape. Below ``weak`` in the first, a part of the rows
    is enough to find the way. A model with a field ``dim`` takes several covariates.
    """

    law: Any
    bounds: tuple[tuple[float, float], ...]
    parameters: Callable[[Array], Array] = np.exp
    weak: float = -np.inf

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(field.name for field in fields(self.law) if field.name != "dim")

    @property
    def takes_several(self) -> bool:
        return len(fields(self.law)) > len(self.names)

    def model(self, point: Array, dim: int) -> Model:
        parameters = self.parameters(point)
        return self.law(*parameters, dim=dim) if self.takes_several else self.law(*parameters)


@dataclass(frozen=True)
class HuslerReiss(Model):
    """The Hüsler–Reiss law, with V = Φ(λ − t / 2λ) / x + Φ(λ + t / 2λ) / y and t = log(x / y).

    Parameters
    ----------
    lam : float
        λ > 0. Dependence is perfect as λ → 0 and vanishes as λ → ∞. R's ``evd`` uses 1 / λ.

    Examples
    --------
    >>> round(bmr.HuslerReiss(lam=0.1).extremal_coefficient(), 4)
    1.0797
    """

    lam: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "lam", check.scalar("lam", check.positive("lam", self.lam)))

    @property
    def _law(self) -> BivariateLaw:
        return BivariateLaw(self._log_tails, self._log_density)

    def _log_tails(self, t: Array) -> tuple[Array, Array]:
        shift = t / (2 * self.lam)
        return log_ndtr(self.lam - shift), log_ndtr(self.lam + shift)

    def _log_density(self, log_w: Array, log_v: Array) -> Array:
        score = self.lam - (log_w - log_v) / (2 * self.lam)
        # At the ends the normal density falls faster than any power of the angle grows.
        power = np.where(np.isfinite(score), 2 * log_w + log_v, 0)
        return -(score**2) / 2 - power - np.log(4 * self.lam * np.sqrt(2 * np.pi))


HUSLER_REISS = Family(HuslerReiss, ((np.log(1e-4), np.log(8)),))


def _log_beta_cdf(logit: Array, a: float, b: float) -> Array:
    """log Be(u; a, b) at u = expit(logit), accurate in both tails."""
    lower = logit < np.log(a / b)
    s, a_, b_ = np.where(lower, logit, -logit), np.where(lower, a, b), np.where(lower, b, a)
    tail = betainc(a_, b_, expit(s))
    with np.errstate(divide="ignore"):
        result = np.where(lower, np.log(tail), np.log1p(-tail))
    tiny = lower & (tail < 1e-280)
    s = logit[tiny]
    # The hypergeometric form of the incomplete beta function does not underflow.
    result[tiny] = (
        a * log_expit(s)
        + (b - 1) * log_expit(-s)
        + np.log(hyp2f1(1 - b, 1, a + 1, -np.exp(s)) / a)
        - betaln(a, b)
    )
    return result


@dataclass(frozen=True)
class ColesTawn(Model):
    """The Coles–Tawn (Dirichlet) law, which is asymmetric unless α = β.

    V = {1 − Be(u; α + 1, β)} / x + Be(u; α, β + 1) / y, where u = αx / (αx + βy) and Be is the
    beta distribution function.

    Parameters
    ----------
    alpha, beta : float
        Above zero. Dependence grows with each, is perfect as both → ∞, and vanishes as either → 0.

    Examples
    --------
    >>> print(bmr.ColesTawn(alpha=0.5, beta=3).conditional_cdf(3, x=2).round(6))
    0.757144
    """

    alpha: float
    beta: float

    def __post_init__(self) -> None:
        for name in ("alpha", "beta"):
            value = check.scalar(name, check.positive(name, getattr(self, name)))
            object.__setattr__(self, name, value)

    @property
    def _law(self) -> BivariateLaw:
        return BivariateLaw(self._log_tails, self._log_density)

    def _log_tails(self, t: Array) -> tuple[Array, Array]:
        a, b = self.alpha, self.beta
        logit = t + np.log(a / b)
        return _log_beta_cdf(-logit, b, a + 1), _log_beta_cdf(logit, a, b + 1)

    def _log_density(self, log_w: Array, log_v: Array) -> Array:
        a, b = self.alpha, self.beta
        log_aw, log_bv = np.log(a) + log_w, np.log(b) + log_v
        log_sum = np.logaddexp(log_aw, log_bv)
        return (
            np.log(a * b * (a + b) / 2)
            - betaln(a, b)
            + log_power(a - 1, log_aw - log_sum)
            + log_power(b - 1, log_bv - log_sum)
            - 3 * log_sum
        )


def _shapes(point: Array) -> Array:
    # The likelihood is flat in log β as β → ∞, but smooth in 1/β, which is 0 there.
    spread, share = np.exp(point[0]), point[1]
    return 1 / (spread * np.array([share, 1 - share]) + 1 / INFINITE)


COLES_TAWN = Family(ColesTawn, ((np.log(1e-6), np.log(1e9)), (0, 1)), _shapes, weak=np.log(60))


@dataclass(frozen=True)
class IndependentLaw(ExtremeValueLaws):
    dim: int

    def exponent(self, z: Array) -> Array:
        return (1 / z).sum(axis=-1)

    def survival(self, z: Array) -> Array:
        return (-np.expm1(-1 / np.maximum(z, SURELY_EXCEEDED))).prod(axis=-1)

    def logpdf(self, z: Array) -> Array:
        return -(1 / z + 2 * np.log(z)).sum(axis=1)[None]

    def conditional_cdf(self, y: Array, x: Array) -> Array:
        return np.exp(-1 / y)

    def paired_quantile(self, q: Array, x: Array) -> Array:
        return -1 / np.log(q)

    def angular_density(self, w: Array) -> Array:
        return np.zeros((1, len(w)))

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        return unit_frechet((1, n, self.dim), rng)


@dataclass(frozen=True)
class _PerfectLaw(ExtremeValueLaws):
    dim: int

    def exponent(self, z: Array) -> Array:
        return 1 / z.min(axis=-1)

    def survival(self, z: Array) -> Array:
        return -np.expm1(-1 / np.maximum(z.max(axis=-1), SURELY_EXCEEDED))

    def logpdf(self, z: Array) -> Array:
        raise ValueError(
            "Perfect dependence has no density: all its mass lies on the diagonal. "
            "Use cdf, or a law close to it such as Logistic(alpha=0.01)."
        )

    def conditional_cdf(self, y: Array, x: Array) -> Array:
        return (y >= x.min(axis=-1)).astype(float)

    def paired_quantile(self, q: Array, x: Array) -> Array:
        return x.min(axis=-1)

    def angular_density(self, w: Array) -> Array:
        return np.zeros((1, len(w)))

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        return np.repeat(unit_frechet((1, n, 1), rng), self.dim, axis=-1)


@dataclass(frozen=True)
class _PointMasses(Model):
    dim: int = 2

    def __post_init__(self) -> None:
        check.integer("dim", self.dim, 2, 10**6)

    @property
    def _approximation(self) -> ExtremeValueLaws:
        raise ValueError(NO_DENSITY)


@dataclass(frozen=True)
class Independence(_PointMasses):
    """Independent margins. The angular measure is a point mass of 1 / dim at each vertex.

    Examples
    --------
    >>> bmr.Independence().conditional_quantile(0.5, x=[1, 100]).round(4)
    array([1.4427, 1.4427])
    """

    @property
    def _law(self) -> ExtremeValueLaws:
        return IndependentLaw(self.dim)


@dataclass(frozen=True)
class PerfectDependence(_PointMasses):
    """Equal margins. The angular measure is one point mass, at the centre of the simplex.

    There is no density, so ``pdf`` and ``logpdf`` raise ``ValueError``. Unequal covariates cannot
    occur under this law; for them the conditional quantile is the smallest covariate, which is
    the limit of the soft-maximum approximation.

    Examples
    --------
    >>> bmr.PerfectDependence().conditional_quantile([0.1, 0.9], x=3)
    array([3., 3.])
    """

    @property
    def _law(self) -> ExtremeValueLaws:
        return _PerfectLaw(self.dim)
