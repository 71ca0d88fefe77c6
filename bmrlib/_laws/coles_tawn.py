"""The Coles–Tawn family."""

from dataclasses import dataclass

import numpy as np
from scipy.special import betainc, betaln, expit, hyp2f1, log_expit

from bmrlib import _arguments as check
from bmrlib._arguments import Array
from bmrlib._laws.base import Model
from bmrlib._laws.bivariate import BivariateLaw, log_power
from bmrlib._laws.family import INFINITE, Family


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
