"""The soft-maximum approximation to perfect dependence, in a form that cannot overflow."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bmrlib._core import arguments as check
from bmrlib._core.arguments import Array
from bmrlib._core.model import broadcast_with_x, frechet_points
from bmrlib._paper.bivariate import log_expm1


@dataclass(frozen=True)
class SoftMaximum:
    """Perfect dependence with its corner rounded: G(z) = (Σ exp(N / z_i))^(−1/N).

    It is a device for differentiating a maximum, and not a :class:`Model`: it is not max-stable,
    and its total mass is dim^(−1/N). Its conditional law is a proper distribution.

    Parameters
    ----------
    sharpness : float
        N > 0. Perfect dependence is the limit N → ∞.
    dim : int
        The number of covariates plus one.

    Examples
    --------
    >>> soft = bmr.SoftMaximum(sharpness=1e6, dim=3)
    >>> soft.conditional_cdf([1.999, 2, 2.001], x=[2, 5]).round(6)
    array([0.  , 0.25, 1.  ])
    """

    sharpness: float
    dim: int = 2

    def __post_init__(self) -> None:
        sharpness = check.scalar("sharpness", check.positive("sharpness", self.sharpness))
        object.__setattr__(self, "sharpness", sharpness)
        check.integer("dim", self.dim, 2, 10**6)

    def cdf(self, z: ArrayLike) -> Array:
        """The smoothed distribution function at ``z``, of shape (..., dim)."""
        least, gaps = self._gaps(frechet_points("z", z, self.dim))
        return np.exp(-1 / least - np.logaddexp.reduce(gaps, axis=-1) / self.sharpness)

    def logpdf(self, z: ArrayLike) -> Array:
        """The logarithm of the derivative of ``cdf``, taken once in each variable."""
        z = frechet_points("z", z, self.dim)
        least, gaps = self._gaps(z)
        terms = np.log1p(self.sharpness * np.arange(self.dim)) + gaps - 2 * np.log(z)
        power = 1 / self.sharpness + self.dim
        return terms.sum(axis=-1) - 1 / least - power * np.logaddexp.reduce(gaps, axis=-1)

    def conditional_cdf(self, y: ArrayLike, x: ArrayLike) -> Array:
        """Pr(Y ≤ y | X = x). With p > 1 covariates, ``x`` has shape (..., p)."""
        y, x = broadcast_with_x("y", check.positive("y", y), frechet_points("x", x, self.dim - 1))
        least, log_margin = self._margin(x)
        log_excess = self._gap(y, least) + np.log(-np.expm1(-self.sharpness / y))
        return np.exp(-self._power * np.logaddexp(0, log_excess - log_margin))

    def conditional_quantile(self, q: ArrayLike, x: ArrayLike) -> Array:
        """The q-quantile of Y given X = x. With p > 1 covariates, ``x`` has shape (..., p)."""
        x = frechet_points("x", x, self.dim - 1)
        q, x = broadcast_with_x("q", check.probabilities("q", q), x)
        least, log_margin = self._margin(x)
        log_excess = log_expm1(-np.log(q) / self._power) + log_margin + self.sharpness / least
        return self.sharpness / np.logaddexp(0, log_excess)

    @property
    def _power(self) -> float:
        return 1 / self.sharpness + self.dim - 1

    def _gap(self, z: Array, least: Array) -> Array:
        """N / z − N / least. Subtracting the reciprocals would lose as many digits as N has."""
        return (least - z) / z * (self.sharpness / least)

    def _gaps(self, z: Array) -> tuple[Array, Array]:
        least = z.min(axis=-1)
        return least, self._gap(z, least[..., None])

    def _margin(self, x: Array) -> tuple[Array, Array]:
        """The least covariate m, and log{1 + Σ exp(N / x_i)} − N / m."""
        least, gaps = self._gaps(x)
        return least, np.logaddexp(-self.sharpness / least, np.logaddexp.reduce(gaps, axis=-1))
