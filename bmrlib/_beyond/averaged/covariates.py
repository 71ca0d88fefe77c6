"""The covariates' part of the averaged likelihood: their normal density, and their index.

Their scores v are stretched to x = sd × v, which have the covariance Σ = R + c bb'. Here R is their
estimated correlation, b is its first principal component, and sd² is the diagonal of Σ.

Each function loops over m sets of parameters ``theta``, and adds to the gradient in ``grad``.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bmrlib._beyond.averaged.copulas import WEAKEST
from bmrlib._beyond.averaged.kernels import add, compiled, dot, internal, times
from bmrlib._beyond.averaged.prior import Parameters
from bmrlib._core.arguments import Array


class Covariates(NamedTuple):
    """Rows ``starts[g]`` up to ``starts[g + 1]`` have the same gaps.

    On the covariates that they have, ``inverses[g]`` inverts the ``correlation`` R, and
    ``loose_inverses[g]`` the same after it is ``loosened``. ``counts`` are the numbers of each
    covariate's values, times its power.
    """

    starts: NDArray[np.intp]
    correlation: Array
    component: Array
    inverses: Array
    loose_inverses: Array
    counts: Array
    most_rho: float


@compiled
def add_normal_density(
    fixed: Covariates,
    theta: Parameters,
    scores: Array,
    value: Array,
    grad: Parameters,
    grad_scores: Array,
) -> None:
    """Add the log density of the covariates' ``scores`` (d, m, n) to ``value``.

    It must be the first to add to their ``grad_scores``.
    """
    b, p = fixed.component, len(fixed.component)
    for m, c in enumerate(theta.stretch):
        sd, dlog_sd_dc = _stretched(b, c)
        for j in range(p):
            value[m] += fixed.counts[j] * np.log(sd[j])
            grad.stretch[m] += fixed.counts[j] * dlog_sd_dc[j]
        for g in range(len(fixed.inverses)):
            # By Sherman and Morrison, adding c bb' takes c aa' / growth from the inverse.
            inverse, a = fixed.loose_inverses[g], times(fixed.loose_inverses[g], b)
            growth, size = 1 + c * dot(a, b), fixed.starts[g + 1] - fixed.starts[g]
            value[m] -= size * np.log(growth) / 2
            grad.stretch[m] -= size * dot(a, b) / growth / 2
            rows, along = slice(fixed.starts[g], fixed.starts[g + 1]), np.zeros(size)
            for j in range(p):
                add(along, a[j] * sd[j] / growth, scores[j, m, rows])
            grad.stretch[m] += dot(along, along) / 2
            for j in range(p):
                grad_own = grad_scores[j, m, rows]
                add(grad_own, c * a[j] * sd[j], along)
                for k in range(p):
                    add(grad_own, -sd[j] * inverse[j, k] * sd[k], scores[k, m, rows])
                squares = dot(grad_own, scores[j, m, rows])
                value[m] += squares / 2
                grad.stretch[m] += squares * dlog_sd_dc[j]


@compiled
def set_index(fixed: Covariates, theta: Parameters, scores: Array, t: Array, rho: Array) -> None:
    """Fill in each row's index ``t`` and each group's ``rho``, by equation averaged-model-index.

    The index is β'x, standardised. A row with gaps gets its best prediction from what the row has,
    and ρ is multiplied by the correlation of the two.
    """
    for m, c in enumerate(theta.stretch):
        beta, sd = theta.coefficients[m], _stretched(fixed.component, c)[0]
        covariance = _times_sigma(fixed, c, beta)  # of x with β'x
        strength = fixed.most_rho * np.tanh(np.sqrt(dot(beta, times(fixed.correlation, beta))))
        for g in range(len(fixed.inverses)):
            best = _over_sigma(fixed, g, c, covariance)
            # The floor makes a row with no covariate all but independent of its index.
            best_sd = np.sqrt(dot(best, covariance) + WEAKEST * WEAKEST)
            rho[m, g] = strength * best_sd / np.sqrt(dot(beta, covariance))
            rows = slice(fixed.starts[g], fixed.starts[g + 1])
            for j in range(len(beta)):
                add(t[m, rows], best[j] * sd[j] / best_sd, scores[j, m, rows])


@compiled
def add_index_gradient(
    fixed: Covariates,
    theta: Parameters,
    scores: Array,
    grad_t: Array,
    grad_log_rho: Array,
    grad: Parameters,
    grad_scores: Array,
) -> None:
    """Take the steps of ``set_index`` backwards, from the gradient in t and in log ρ."""
    b = fixed.component
    for m, c in enumerate(theta.stretch):
        beta, (sd, dlog_sd_dc) = theta.coefficients[m], _stretched(b, c)
        covariance, grad_covariance = _times_sigma(fixed, c, beta), np.zeros(len(b))
        grad_log_strength = 0.0
        for g in range(len(fixed.inverses)):
            best, grad_best = _over_sigma(fixed, g, c, covariance), np.zeros(len(b))
            best_sd = np.sqrt(dot(best, covariance) + WEAKEST * WEAKEST)
            rows = slice(fixed.starts[g], fixed.starts[g + 1])
            for j in range(len(b)):
                grad_best[j] = dot(grad_t[m, rows], scores[j, m, rows]) * sd[j] / best_sd
                add(grad_scores[j, m, rows], best[j] * sd[j] / best_sd, grad_t[m, rows])
                grad.stretch[m] += grad_best[j] * best[j] * dlog_sd_dc[j]
            grad_log_strength += grad_log_rho[m, g]
            grad_best_variance = (grad_log_rho[m, g] - dot(grad_best, best)) / (
                2 * best_sd * best_sd
            )
            pulled = _over_sigma(fixed, g, c, add(grad_best, grad_best_variance, covariance))
            add(add(grad_covariance, 1.0, pulled), grad_best_variance, best)
            grad.stretch[m] -= dot(pulled, b) * dot(best, b)  # Σ⁻¹ has the derivative −Σ⁻¹bb'Σ⁻¹
        grad_variance = -grad_log_strength / (2 * dot(beta, covariance))
        add(grad_covariance, grad_variance, beta)
        grad.stretch[m] += dot(grad_covariance, b) * dot(beta, b)
        grad_beta = add(grad.coefficients[m], 1.0, _times_sigma(fixed, c, grad_covariance))
        add(grad_beta, grad_variance, covariance)
        pulled = times(fixed.correlation, beta)
        size = np.sqrt(dot(beta, pulled))
        add(grad_beta, grad_log_strength * 2 / (size * np.sinh(2 * size)), pulled)


@internal
def _stretched(b: Array, c: float) -> tuple[Array, Array]:
    """sd, and the gradient of log sd in c."""
    sd, dlog_sd_dc = np.empty(len(b)), np.empty(len(b))
    for j in range(len(b)):
        variance = 1 + c * b[j] * b[j]
        sd[j], dlog_sd_dc[j] = np.sqrt(variance), b[j] * b[j] / (2 * variance)
    return sd, dlog_sd_dc


@internal
def _times_sigma(fixed: Covariates, c: float, vector: Array) -> Array:
    """Σ @ vector."""
    return add(times(fixed.correlation, vector), c * dot(fixed.component, vector), fixed.component)


@internal
def _over_sigma(fixed: Covariates, g: int, c: float, vector: Array) -> Array:
    """Σ⁻¹ @ vector on the covariates that group g has, with zeros for the others."""
    a = times(fixed.inverses[g], fixed.component)
    growth = 1 + c * dot(a, fixed.component)
    return add(times(fixed.inverses[g], vector), -c * dot(a, vector) / growth, a)
