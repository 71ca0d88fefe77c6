"""The posterior of the likelihood estimator, in coordinates that make it close to normal.

The data fix some combinations of the coefficients and leave others to the prior, whose scale τ
is itself unknown. Neither the centred nor the non-centred form suits both kinds. So the log
likelihood is approximated by a quadratic, and the coefficients are standardised by the normal
posterior that this gives for each τ. The approximation affects speed only, never the target.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh
from scipy.optimize import minimize, minimize_scalar

from bmrlib._beyond.likelihood.density import DataTables, log_likelihood
from bmrlib._beyond.likelihood.prior import ATOMS, ROUGHNESS_RATE, ROUGHNESS_SHAPE, SmoothPrior
from bmrlib._core.arguments import Array


@dataclass(frozen=True)
class Posterior:
    """A point is K residuals and then the log roughness, log τ.

    Along each of the ``axes`` (K, K), the normal approximation given τ has precision
    1 − ``penalty`` + ``penalty`` / τ², and mean ``pull`` over that precision. A residual is the
    distance from that mean, in standard deviations.
    """

    prior: SmoothPrior
    tables: DataTables
    axes: Array
    penalty: Array
    pull: Array

    def coefficients(self, points: Array) -> Array:
        """The prior's coefficients (S, K) at ``points`` (S, K + 1)."""
        variance = self.variance(points[:, -1:])
        return (np.sqrt(variance) * points[:, :-1] + variance * self.pull) @ self.axes.T

    def variance(self, log_roughness: Array) -> Array:
        """Of the normal approximation, along each axis."""
        return 1 / (1 - self.penalty + self.penalty * np.exp(-2 * log_roughness))

    @np.errstate(all="ignore")  # far out the value is not finite, and the sampler turns back
    def density(self, points: Array) -> tuple[Array, Array]:
        """The log posterior (S,) up to a constant, and its gradient (S, K + 1)."""
        log_roughness, residuals = points[:, -1:], points[:, :-1]
        coefficients, variance = self.coefficients(points), self.variance(log_roughness)
        value, gradient = log_likelihood(self.prior, self.tables, coefficients)
        log_prior, grad_prior, grad_roughness = self.prior.log_density(coefficients, points[:, -1])
        log_jacobian = np.log(variance).sum(axis=1) / 2

        # The chain rule. τ also moves the variances, and with them the Jacobian and coefficients.
        grad_axis, scale = (gradient + grad_prior) @ self.axes, np.sqrt(variance)
        grad_log_scale = 1 + grad_axis * (scale * residuals + 2 * variance * self.pull)
        log_scale_slope = variance * self.penalty * np.exp(-2 * log_roughness)
        grad_roughness += (grad_log_scale * log_scale_slope).sum(axis=1)
        value = value + log_prior + log_jacobian
        return value, np.column_stack([grad_axis * scale, grad_roughness])


def standardised(prior: SmoothPrior, tables: DataTables) -> tuple[Posterior, Array]:
    """The posterior and a point near its mode, found by turns in the coefficients and in τ."""
    coefficients, log_roughness = np.zeros(prior.basis.shape[1]), 0.0
    smooth = np.diag(np.arange(len(coefficients)) < len(coefficients) - ATOMS).astype(float)
    for _ in range(4):
        coefficients = _mode(prior, tables, coefficients, log_roughness)
        gradient, curvature = _quadratic(prior, tables, coefficients)
        values, vectors = np.linalg.eigh(curvature)
        curvature = vectors * np.maximum(values, 0) @ vectors.T
        # These axes make both the curvature and the prior's precision diagonal, whatever τ is.
        penalty, axes = eigh(smooth, curvature + np.eye(len(smooth)))
        pull = (gradient + curvature @ coefficients) @ axes
        posterior = Posterior(prior, tables, axes, np.clip(penalty, 0, 1), pull)
        log_roughness = _likeliest_log_roughness(posterior, log_roughness)
    return posterior, np.append(np.zeros(len(coefficients)), log_roughness)


def _quadratic(prior: SmoothPrior, tables: DataTables, at: Array) -> tuple[Array, Array]:
    """The gradient of the log likelihood, and minus its Hessian by differences."""
    step = 1e-6
    _, gradients = log_likelihood(prior, tables, at + step * np.eye(len(at) + 1, len(at), -1))
    curvature = (gradients[0] - gradients[1:]) / step
    return gradients[0], (curvature + curvature.T) / 2


def _mode(prior: SmoothPrior, tables: DataTables, start: Array, log_roughness: float) -> Array:
    """The most probable coefficients at this τ."""
    precision = np.append(np.full(len(start) - ATOMS, np.exp(-2 * log_roughness)), np.ones(ATOMS))

    def loss(coefficients: Array) -> tuple[float, Array]:
        (value,), (gradient,) = log_likelihood(prior, tables, coefficients[None])
        return precision @ coefficients**2 / 2 - value, precision * coefficients - gradient

    def hessian(coefficients: Array) -> Array:
        return _quadratic(prior, tables, coefficients)[1] + np.diag(precision)

    options = {"gtol": 0.05, "maxiter": 50}
    return minimize(loss, start, jac=True, hess=hessian, method="trust-exact", options=options).x


def _likeliest_log_roughness(posterior: Posterior, near: float) -> float:
    """The mode of log τ under the normal approximation, which is trusted only ``near`` its own."""

    def loss(log_roughness: Array) -> float:
        variance = posterior.variance(log_roughness)
        evidence = np.sum(posterior.pull**2 * variance + np.log(variance)) / 2
        power = ROUGHNESS_SHAPE - (len(variance) - ATOMS)
        return float(ROUGHNESS_RATE * np.exp(log_roughness) - power * log_roughness - evidence)

    return float(minimize_scalar(loss, bounds=(near - 1, near + 1)).x)
