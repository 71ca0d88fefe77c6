"""The regression lines of the bivariate logistic law in closed form, and their asymptotes."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import wrightomega

from bmrlib import _arguments as check
from bmrlib._arguments import Array
from bmrlib._laws.base import broadcast_with_x, frechet_points
from bmrlib._laws.bivariate import log_expm1
from bmrlib._laws.logistic import Logistic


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
