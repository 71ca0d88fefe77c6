"""The estimator that gives one law of a parametric family."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bmrlib._arguments import Array, choice
from bmrlib._errors import ConvergenceWarning, warn
from bmrlib._estimators.base import Estimate, Estimator, Sample
from bmrlib._estimators.parametric.search import maximise
from bmrlib._laws import coles_tawn, husler_reiss, logistic
from bmrlib._laws.base import Model
from bmrlib._laws.batch import NO_POINT_MASSES, ExtremeValueLaws
from bmrlib._mcmc.progress import Advance

FAMILIES = {
    "logistic": logistic.LOGISTIC,
    "husler_reiss": husler_reiss.HUSLER_REISS,
    "coles_tawn": coles_tawn.COLES_TAWN,
}


@dataclass(frozen=True, eq=False)
class ParametricLaw(ExtremeValueLaws):
    """A batch of one: the ``point`` of a family's search box, and the ``side`` that it is on."""

    family: str
    dim: int
    point: Array
    side: Array

    def model(self) -> Model:
        return FAMILIES[self.family].model(self.point, self.dim)

    def conditional_cdf(self, y: Array, x: Array) -> Array:
        return self.model()._law.conditional_cdf(y, x)

    def paired_quantile(self, q: Array, x: Array) -> Array:
        return self.model()._law.paired_quantile(q, x)

    def exponent(self, z: Array) -> Array:
        return self.model()._law.exponent(z)

    def survival(self, z: Array) -> Array:
        return self.model()._law.survival(z)

    def logpdf(self, z: Array) -> Array:
        return self.model()._law.logpdf(z)

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        return self.model()._law.sample(n, rng)

    def angular_density(self, w: Array) -> Array:
        return self.model()._law.angular_density(w)

    def point_masses(self) -> Array:
        if self.dim > 2:
            raise ValueError(NO_POINT_MASSES)
        return super().point_masses()


@dataclass(frozen=True, kw_only=True)
class ParametricEstimator(Estimator):
    """Maximum likelihood from every row, with the margins held fixed."""

    family: str

    def suited(self, sample: Sample) -> Self:
        p = sample.frechet.shape[1] - 1
        if not FAMILIES[choice("family", self.family, FAMILIES)].takes_several and p > 1:
            raise ValueError(
                f"family={self.family!r} takes one covariate, and there are {p}. Name one in "
                "covariates, or use family='logistic'."
            )
        return self

    def estimate(self, sample: Sample, rng: np.random.Generator, advance: Advance) -> Estimate:
        optimum = maximise(FAMILIES[self.family], sample.frechet)
        if not optimum.converged:
            warn(
                f"The search of the {self.family} family stopped short of a maximum, so do not "
                "rely on its estimates or AIC. Check the data for wild values, or try other "
                "margins.",
                ConvergenceWarning,
            )
        law = ParametricLaw(self.family, sample.frechet.shape[1], optimum.point, optimum.side)
        return Estimate(law, {"family": self.family, "loglik": optimum.loglik})
