"""The Hüsler–Reiss family."""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr

from bmrlib import _arguments as check
from bmrlib._arguments import Array
from bmrlib._laws.base import Model
from bmrlib._laws.bivariate import BivariateLaw
from bmrlib._laws.family import Family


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
