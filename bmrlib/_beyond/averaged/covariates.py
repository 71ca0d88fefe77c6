"""The covariates' part of the averaged likelihood: their normal density, and their index.

Their scores v are stretched to x = sd × v, which have the covariance Σ = R + c bb'. Here R is their
estimated correlation, b is its first principal component, and sd² is the diagonal of Σ.

Each function loops over m sets of parameters ``theta``, and adds to the slopes in ``by``.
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
    by: Parameters,
    by_scores: Array,
) -> None:
    """Add the log density of the covariates' ``scores`` (d, m, n) to ``value``.

    It must be the first to add to their ``by_scores``.
    """
    b, p = fixed.component, len(fixed.component)
    for m, c in enumerate(theta.stretch):
        sd, log_sd_by_c = _stretched(b, c)
        for j in range(p):
            value[m] += fixed.counts[j] * np.log(sd[j])
            by.stretch[m] += fixed.counts[j] * log_sd_by_c[j]
        for g in range(len(fixed.inverses)):
            # By Sherman and Morrison, adding c bb' takes c aa' / growth from the inverse.
            inverse, a = fixed.loose_inverses[g], times(fixed.loose_inverses[g], b)
            growth, size = 1 + c * dot(a, b), fixed.starts[g + 1] - fixed.starts[g]
            value[m] -= size * np.log(growth) / 2
            by.stretch[m] -= size * dot(a, b) / growth / 2
            rows, along = slice(fixed.starts[g], fixed.starts[g + 1]), np.zeros(size)
            for j in range(p):
                add(along, a[j] * sd[j] / growth, scores[j, m, rows])
            by.stretch[m] += dot(along, along) / 2
            for j in range(p):
                by_own = by_scores[j, m, rows]
                add(by_own, c * a[j] * sd[j], along)
                for k in range(p):
                    add(by_own, -sd[j] * inverse[j, k] * sd[k], scores[k, m, rows])
                squares = dot(by_own, scores[j, m, rows])
                value[m] += squares / 2
                by.stretch[m] += squares * log_sd_by_c[j]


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
def add_index_slopes(
    fixed: Covariates,
    theta: Parameters,
    scores: Array,
    by_t: Array,
    by_log_rho: Array,
    by: Parameters,
    by_scores: Array,
) -> None:
    """Take the steps of ``set_index`` backwards, from the slopes in t and in log ρ."""
    b = fixed.component
    for m, c in enumerate(theta.stretch):
        beta, (sd, log_sd_by_c) = theta.coefficients[m], _stretched(b, c)
        covariance, by_covariance = _times_sigma(fixed, c, beta), np.zeros(len(b))
        by_log_strength = 0.0
        for g in range(len(fixed.inverses)):
            best, by_best = _over_sigma(fixed, g, c, covariance), np.zeros(len(b))
            best_sd = np.sqrt(dot(best, covariance) + WEAKEST * WEAKEST)
            rows = slice(fixed.starts[g], fixed.starts[g + 1])
            for j in range(len(b)):
                by_best[j] = dot(by_t[m, rows], scores[j, m, rows]) * sd[j] / best_sd
                add(by_scores[j, m, rows], best[j] * sd[j] / best_sd, by_t[m, rows])
                by.stretch[m] += by_best[j] * best[j] * log_sd_by_c[j]
            by_log_strength += by_log_rho[m, g]
            by_best_variance = (by_log_rho[m, g] - dot(by_best, best)) / (2 * best_sd * best_sd)
            pulled = _over_sigma(fixed, g, c, add(by_best, by_best_variance, covariance))
            add(add(by_covariance, 1.0, pulled), by_best_variance, best)
            by.stretch[m] -= dot(pulled, b) * dot(best, b)  # Σ⁻¹ has the slope −Σ⁻¹bb'Σ⁻¹
        by_variance = -by_log_strength / (2 * dot(beta, covariance))
        add(by_covariance, by_variance, beta)
        by.stretch[m] += dot(by_covariance, b) * dot(beta, b)
        by_beta = add(by.coefficients[m], 1.0, _times_sigma(fixed, c, by_covariance))
        add(by_beta, by_variance, covariance)
        pulled = times(fixed.correlation, beta)
        size = np.sqrt(dot(beta, pulled))
        add(by_beta, by_log_strength * 2 / (size * np.sinh(2 * size)), pulled)


@internal
def _stretched(b: Array, c: float) -> tuple[Array, Array]:
    """sd, and the slopes of log sd in c."""
    sd, log_sd_by_c = np.empty(len(b)), np.empty(len(b))
    for j in range(len(b)):
        variance = 1 + c * b[j] * b[j]
        sd[j], log_sd_by_c[j] = np.sqrt(variance), b[j] * b[j] / (2 * variance)
    return sd, log_sd_by_c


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
