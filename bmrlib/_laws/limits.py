"""The two ends of the range of dependence."""

from dataclasses import dataclass

import numpy as np

from bmrlib import _arguments as check
from bmrlib._arguments import Array
from bmrlib._laws.base import NO_DENSITY, Model
from bmrlib._laws.batch import SURELY_EXCEEDED, ExtremeValueLaws
from bmrlib._laws.bivariate import unit_frechet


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
