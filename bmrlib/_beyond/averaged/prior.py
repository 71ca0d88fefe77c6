"""The averaged model's priors, and the coordinates in which it is sampled.

The constants are those of the book's table of priors, on the page "The averaged model". A *point*
is a vector of coordinates, chosen so that the posterior is close to normal. Arrays have a row for
each of m points, and a name ``grad_x`` is the gradient of the log posterior in x.
"""

from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np

from bmrlib._beyond.averaged.copulas import MEMBERS, ORDER
from bmrlib._beyond.averaged.kernels import add, compiled, dot, internal
from bmrlib._beyond.margins.smooth import SHAPE_MEAN, SHAPE_SD
from bmrlib._core.arguments import Array

# A margin, in units of its estimated σ: the standard deviations of the terms of μ, of log σ, and
# of the other terms of log σ. Only the last says much.
LOCATION_SD, LOG_SCALE_SD, SCALE_TERM_SD = 10.0, 3.0, 0.5
BLEND_MEAN, BLEND_SD = -0.7, 1.8  # of its logit
# The common shape is normal, with the SHAPE_MEAN and SHAPE_SD of a margin that is fitted alone.
# A pooled shape is the common one plus a Student variate, whose far tails a wide normal law trims.
SHAPE_DEGREES, POOLED_SHAPE_SD = 2, 1.0
# The log shares of the members are normal with these means, up to a common constant.
SHARE_MEANS, SHARE_SD = np.array([0.5, 0.0, -0.3, 0.5, 1.2]), 2.5
# Standard normal coordinates tilt the log Bernstein weights by cosine waves, and at the two ends.
WAVES, WAVE_SD, ATOM_SD = np.arange(1, 5), 3.0, 2.0
TILTS = np.vstack(
    [
        WAVE_SD / WAVES[:, None] * np.cos(np.outer(WAVES, np.linspace(0, np.pi, ORDER + 1))),
        ATOM_SD * np.eye(ORDER + 1)[[0, -1]],
    ]
)
# A coefficient is its scale × sinh η. The η scatter about a normal level like a Student vector.
LEVEL_MEAN, LEVEL_SD, SCATTER, SCATTER_DEGREES = 1.5, 0.6, 0.75, 4


class Parameters(NamedTuple):
    """What m points stand for. Slopes come in the same form, those of ``shares`` in their logs."""

    shares: Array  # (m, members)
    tilt: Array  # (m, ORDER + 1)
    stretch: Array  # (m,): c, by which the covariates' first principal component gains variance
    coefficients: Array  # (m, p): β
    blends: Array  # (m, d)
    margins: Array  # (m, d, ·): as in ``set_scores``, and empty if the margins are not sampled


class Layout(NamedTuple):
    """Where each group of coordinates lies in a point."""

    common_shape: slice
    log_stretch: slice
    masses: slice
    waves: slice
    coefficients: slice
    logit_blends: slice
    margins: slice


class _Constants(NamedTuple):
    """What the compiled functions need of an ``AveragedPrior``, with where each group starts."""

    first: Any  # A ``Layout`` with the start of each slice in its place.
    mean: Array
    sd: Array
    mass_unit: float
    total_sd: float
    coefficient_scale: Array
    linear_from: Array
    shape_scale: Array


class AveragedPrior:
    """The prior for ``n`` rows, whose margins have the standardised ``estimates`` (d, ·).

    The first ``split`` of those are the terms of μ. ``shape_scale`` (d,) is how far each shape may
    stray from the common one, or None if the tails are not pooled. GEV margins are not ``blended``.
    """

    def __init__(
        self,
        n: int,
        estimates: Array,
        split: int,
        coefficient_scale: Array,
        shape_scale: Array | None,
        *,
        blended: bool,
    ) -> None:
        (d, width), p, pooled = estimates.shape, len(coefficient_scale), shape_scale is not None
        self.coefficient_scale, self.shape_scale = coefficient_scale, shape_scale
        # Masses and coefficients are sampled on the prior's log scale while they are small. Beyond
        # these sizes the data count for more, and the coordinates are linear in them.
        self.mass_unit = float(np.clip(800 / n, 0.02, 10))
        self.linear_from = np.maximum(coefficient_scale, max(3 / np.sqrt(n), 0.05))
        # Only the ratios of the masses count, so the logarithm of their sum is just held near 0.
        self.total_sd = float(np.clip(self.mass_unit, 0.25, 1.5))
        # Pooled margins share one blend.
        blends = (1 if pooled else d) * (blended and width > 0)
        sizes = [0, 1, 1, len(MEMBERS), len(TILTS), p, blends, estimates.size]
        self.at = at = Layout(*(slice(*pair) for pair in pairwise(accumulate(sizes))))
        self._shapes = [(len(MEMBERS),), (ORDER + 1,), (), (p,), (d,), (d, width)]

        # Every coordinate has a normal factor, which is flat for the masses and the coefficients.
        self.mean, self.sd = np.zeros(sum(sizes)), np.ones(sum(sizes))
        self.sd[at.masses] = self.sd[at.coefficients] = np.inf
        self.mean[at.common_shape], self.sd[at.common_shape] = SHAPE_MEAN, SHAPE_SD
        self.mean[at.logit_blends], self.sd[at.logit_blends] = BLEND_MEAN, BLEND_SD
        if width:
            mean, sd = (a[at.margins].reshape(d, width) for a in (self.mean, self.sd))
            mean[:, :split], sd[:, :split] = estimates[:, :split], LOCATION_SD
            sd[:, split], sd[:, split + 1 :] = LOG_SCALE_SD, SCALE_TERM_SD
            mean[:, -1], sd[:, -1] = (0, POOLED_SHAPE_SD) if pooled else (SHAPE_MEAN, SHAPE_SD)
        self._constants = _Constants(
            Layout(*(part.start for part in at)),
            self.mean,
            self.sd,
            self.mass_unit,
            self.total_sd,
            coefficient_scale.copy(),
            self.linear_from,
            np.empty(0) if shape_scale is None else shape_scale,
        )

    def point(self, shares: Array, coefficients: Array, margins: Array) -> Array:
        """A point with these parameters, and the others at their prior means."""
        point, at, masses = self.mean.copy(), self.at, shares / self.mass_unit
        point[at.masses] = masses + np.log(-np.expm1(-masses))
        sinh = np.sinh(coefficients / self.linear_from) * self.linear_from / self.coefficient_scale
        point[at.coefficients], point[at.margins] = np.arcsinh(sinh), margins.ravel()
        if margins.size:
            point[at.common_shape] = np.median(margins[:, -1])
        return point

    def parameters(self, points: Array) -> Parameters:
        """What the rows of ``points`` stand for."""
        theta = Parameters(*[np.zeros((len(points), *shape)) for shape in self._shapes])
        _set_parameters(self._constants, np.ascontiguousarray(points), theta)
        return theta

    def log_density(
        self, points: Array, theta: Parameters, grad: Parameters
    ) -> tuple[Array, Array]:
        """The log prior, and the posterior's gradient, given the likelihood's in ``grad``."""
        value, gradient = np.zeros(len(points)), np.empty(points.shape)
        _set_log_density(
            self._constants, np.ascontiguousarray(points), theta, grad, value, gradient
        )
        return value, gradient


# In NumPy, the cost of the calls alone would double the time of a small fit.
@compiled
def _set_parameters(prior: _Constants, points: Array, theta: Parameters) -> None:
    first, (_, d, width) = prior.first, theta.margins.shape
    blends = first.margins - first.logit_blends
    for m in range(len(points)):
        x, total = points[m], 0.0
        for k in range(len(SHARE_MEANS)):
            theta.shares[m, k] = _softplus(x[first.masses + k])
            total += theta.shares[m, k]
        for k in range(len(SHARE_MEANS)):
            theta.shares[m, k] /= total
        for k in range(len(TILTS)):
            add(theta.tilt[m], x[first.waves + k], TILTS[k])
        theta.stretch[m] = np.expm1(x[first.log_stretch])
        for j in range(d - 1):
            sinh = prior.coefficient_scale[j] * np.sinh(x[first.coefficients + j])
            theta.coefficients[m, j] = prior.linear_from[j] * np.arcsinh(
                sinh / prior.linear_from[j]
            )
        for j in range(d):
            if blends:
                theta.blends[m, j] = 1 / (1 + np.exp(-x[first.logit_blends + j % blends]))
            for k in range(width):
                theta.margins[m, j, k] = x[first.margins + j * width + k]


@compiled
def _set_log_density(
    prior: _Constants,
    points: Array,
    theta: Parameters,
    grad: Parameters,
    value: Array,
    gradients: Array,
) -> None:
    first, (_, d, width) = prior.first, theta.margins.shape
    blends = first.margins - first.logit_blends
    for m in range(len(points)):
        x, gradient = points[m], gradients[m]
        for k in range(len(x)):
            gradient[k] = (prior.mean[k] - x[k]) / (prior.sd[k] * prior.sd[k])
            value[m] += gradient[k] * (x[k] - prior.mean[k]) / 2

        # The chain rule, from the parameters back to the coordinates.
        gradient[first.log_stretch] += grad.stretch[m] * (1 + theta.stretch[m])
        for k in range(len(TILTS)):
            gradient[first.waves + k] += dot(grad.tilt[m], TILTS[k])
        for j in range(d):
            if blends:
                blend = theta.blends[m, j]
                gradient[first.logit_blends + j % blends] += grad.blends[m, j] * blend * (1 - blend)
            for k in range(width):
                gradient[first.margins + j * width + k] += grad.margins[m, j, k]

        # The three priors that are not normal. Each adds its own terms to the gradient.
        value[m] += _masses(prior, x, gradient, grad.shares[m])
        value[m] += _coefficients(prior, x, gradient, theta.coefficients[m], grad.coefficients[m])
        for j in range(len(prior.shape_scale)):
            shape = first.margins + (j + 1) * width - 1
            apart, scale = x[shape] - x[first.common_shape], prior.shape_scale[j]
            spread = SHAPE_DEGREES * scale * scale + apart * apart
            value[m] -= (SHAPE_DEGREES + 1) / 2 * np.log(spread)
            gradient[shape] -= (SHAPE_DEGREES + 1) * apart / spread
            gradient[first.common_shape] += (SHAPE_DEGREES + 1) * apart / spread


@internal
def _softplus(x: float) -> float:
    return max(x, 0.0) + np.log1p(np.exp(-abs(x)))


@internal
def _masses(prior: _Constants, x: Array, gradient: Array, grad_log_shares: Array) -> float:
    """A share is its mass, unit × log(1 + exp x), over the total. The prior is on their logs."""
    masses, first = np.empty(len(SHARE_MEANS)), prior.first.masses
    total = level = grad_log_total = 0.0
    for k in range(len(masses)):
        masses[k] = _softplus(x[first + k])
        total += masses[k]
        level += (np.log(masses[k]) - SHARE_MEANS[k]) / len(masses)
        grad_log_total -= grad_log_shares[k]
    total_off = np.log(prior.mass_unit * total) / prior.total_sd
    value = -total_off * total_off / 2
    grad_log_total -= total_off / prior.total_sd
    for k in range(len(masses)):
        off = (np.log(masses[k]) - SHARE_MEANS[k] - level) / SHARE_SD
        dlog_dx = -np.expm1(-masses[k]) / masses[k]  # the Jacobian
        value += np.log(dlog_dx) - off * off / 2
        grad_log = grad_log_shares[k] + grad_log_total * masses[k] / total - off / SHARE_SD
        gradient[first + k] += (grad_log - 1) * dlog_dx + np.exp(-masses[k])
    return value


@internal
def _coefficients(
    prior: _Constants, x: Array, gradient: Array, beta: Array, grad_beta: Array
) -> float:
    """The mean of the η = asinh(β / scale) is normal, and they lie about it as a Student vector."""
    scale, linear_from, first = prior.coefficient_scale, prior.linear_from, prior.first.coefficients
    p, eta = len(scale), np.empty(len(scale))
    level_sd = np.sqrt(LEVEL_SD * LEVEL_SD + SCATTER * SCATTER / p)
    level, spread, degrees = 0.0, SCATTER_DEGREES * SCATTER * SCATTER, SCATTER_DEGREES + p - 1
    for j in range(p):
        eta[j] = np.arcsinh(beta[j] / scale[j])
        level += eta[j] / p
    for j in range(p):
        spread += (eta[j] - level) * (eta[j] - level)
    off = (level - LEVEL_MEAN) / level_sd
    value = -(off * off + degrees * np.log(spread)) / 2
    for j in range(p):
        linear = beta[j] / linear_from[j]
        dbeta_dx = scale[j] * np.cosh(x[first + j]) / np.cosh(linear)
        deta_dx = dbeta_dx / (scale[j] * np.cosh(eta[j]))  # the Jacobian
        value += np.log(deta_dx)
        grad_eta = -off / (level_sd * p) - degrees * (eta[j] - level) / spread - np.tanh(eta[j])
        grad = grad_beta[j] - np.tanh(linear) / linear_from[j]
        gradient[first + j] += grad_eta * deta_dx + grad * dbeta_dx + np.tanh(x[first + j])
    return value
