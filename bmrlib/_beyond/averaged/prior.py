"""The averaged model's priors, and the coordinates in which it is sampled.

The constants are those of the book's table of priors, on the page "The averaged model". A *point*
is a vector of coordinates, chosen so that the posterior is close to normal. Arrays have a row for
each of m points, and a name ``by_x`` is the slope of the log posterior in x.
"""

from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from bmrlib._beyond.averaged.copulas import MEMBERS, ORDER
from bmrlib._beyond.averaged.kernels import compiled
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
        # Which margins each blend serves.
        self._served = (np.ones((1, d)) if pooled else np.eye(d))[: d * (blended and width > 0)]
        sizes = [0, 1, 1, len(MEMBERS), len(TILTS), p, len(self._served), estimates.size]
        self.at = at = Layout(*(slice(*pair) for pair in pairwise(accumulate(sizes))))
        self._shapes = at.margins.start + width * np.arange(1, d + 1) - 1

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
        at, masses = self.at, np.logaddexp(0, points[:, self.at.masses])
        sinh = self.coefficient_scale / self.linear_from * np.sinh(points[:, at.coefficients])
        return Parameters(
            masses / masses.sum(axis=1, keepdims=True),
            points[:, at.waves] @ TILTS,
            np.expm1(points[:, at.log_stretch.start]),
            self.linear_from * np.arcsinh(sinh),
            expit(points[:, at.logit_blends]) @ self._served,
            points[:, at.margins].reshape(len(points), self._served.shape[1], -1).copy(),
        )

    def log_density(self, points: Array, theta: Parameters, by: Parameters) -> tuple[Array, Array]:
        """The log prior, and the gradient of it plus a likelihood that has the slopes ``by``."""
        at, off = self.at, (self.mean - points) / self.sd
        value, gradient = np.vecdot(off, off) / -2, off / self.sd
        gradient[:, at.log_stretch.start] += by.stretch * (1 + theta.stretch)
        gradient[:, at.waves] += by.tilt @ TILTS.T
        by_logits = by.blends * theta.blends * (1 - theta.blends)
        gradient[:, at.logit_blends] += by_logits @ self._served.T
        gradient[:, at.margins] += by.margins.reshape(len(points), -1)
        sums = points, value, gradient
        _add_masses(*sums, at.masses.start, by.shares, self.mass_unit, self.total_sd)
        scales = self.coefficient_scale, self.linear_from
        _add_coefficients(
            *sums, at.coefficients.start, theta.coefficients, by.coefficients, *scales
        )
        if self.shape_scale is not None:
            _add_pooled_shapes(*sums, at.common_shape.start, self._shapes, self.shape_scale)
        return value, gradient


# The three priors that are not normal. Each adds its log density to ``value``, and its slopes to
# ``gradient``. In NumPy, the cost of its calls alone would double the time of a small fit.


@compiled
def _add_pooled_shapes(
    points: Array,
    value: Array,
    gradient: Array,
    common: int,
    shapes: NDArray[np.intp],
    scale: Array,
) -> None:
    """Each shape is the common one plus its ``scale`` times a Student variate."""
    for m in range(len(points)):
        for j in range(len(shapes)):
            apart = points[m, shapes[j]] - points[m, common]
            spread = SHAPE_DEGREES * scale[j] * scale[j] + apart * apart
            value[m] -= (SHAPE_DEGREES + 1) / 2 * np.log(spread)
            gradient[m, shapes[j]] -= (SHAPE_DEGREES + 1) * apart / spread
            gradient[m, common] += (SHAPE_DEGREES + 1) * apart / spread


@compiled
def _add_masses(
    points: Array,
    value: Array,
    gradient: Array,
    first: int,
    by_log_shares: Array,
    unit: float,
    total_sd: float,
) -> None:
    """A share is its mass, unit × log(1 + exp x), over the total. The prior is on their logs."""
    masses = np.empty(len(SHARE_MEANS))
    for m in range(len(points)):
        total = level = by_log_total = 0.0
        for k in range(len(masses)):
            masses[k] = np.logaddexp(0.0, points[m, first + k])
            total += masses[k]
            level += (np.log(masses[k]) - SHARE_MEANS[k]) / len(masses)
            by_log_total -= by_log_shares[m, k]
        total_off = np.log(unit * total) / total_sd
        value[m] -= total_off * total_off / 2
        by_log_total -= total_off / total_sd
        for k in range(len(masses)):
            off = (np.log(masses[k]) - SHARE_MEANS[k] - level) / SHARE_SD
            log_by_x = -np.expm1(-masses[k]) / masses[k]  # the Jacobian
            value[m] += np.log(log_by_x) - off * off / 2
            by_log = by_log_shares[m, k] + by_log_total * masses[k] / total - off / SHARE_SD
            gradient[m, first + k] += (by_log - 1) * log_by_x + np.exp(-masses[k])


@compiled
def _add_coefficients(
    points: Array,
    value: Array,
    gradient: Array,
    first: int,
    beta: Array,
    by_beta: Array,
    scale: Array,
    linear_from: Array,
) -> None:
    """The mean of the η = asinh(β / scale) is normal, and they lie about it as a Student vector."""
    p, eta = len(scale), np.empty(len(scale))
    level_sd, degrees = np.sqrt(LEVEL_SD**2 + SCATTER**2 / p), SCATTER_DEGREES + p - 1
    for m in range(len(points)):
        level, spread = 0.0, SCATTER_DEGREES * SCATTER**2
        for j in range(p):
            eta[j] = np.arcsinh(beta[m, j] / scale[j])
            level += eta[j] / p
        for j in range(p):
            spread += (eta[j] - level) * (eta[j] - level)
        off = (level - LEVEL_MEAN) / level_sd
        value[m] -= (off * off + degrees * np.log(spread)) / 2
        for j in range(p):
            x, linear = points[m, first + j], beta[m, j] / linear_from[j]
            beta_by_x = scale[j] * np.cosh(x) / np.cosh(linear)
            eta_by_x = beta_by_x / (scale[j] * np.cosh(eta[j]))  # the Jacobian
            value[m] += np.log(eta_by_x)
            by_eta = -off / (level_sd * p) - degrees * (eta[j] - level) / spread - np.tanh(eta[j])
            by = by_beta[m, j] - np.tanh(linear) / linear_from[j]
            gradient[m, first + j] += by_eta * eta_by_x + by * beta_by_x + np.tanh(x)
