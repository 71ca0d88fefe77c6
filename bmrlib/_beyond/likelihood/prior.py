"""The prior of the likelihood estimator: which basis functions, and how their weights may vary.

On the scale a = arcsin(2w - 1) every Bernstein basis function of order J has standard deviation
1/sqrt(J). The prior lives on that scale, stretched by the spread of the observed angles. There
the log density is an integrated Brownian motion, whose scale (the roughness) is learnt.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from bmrlib._core.arguments import Array
from bmrlib._core.compile import REORDER, compiled

LEAST_ORDER = 512
GREATEST_ORDER = 40_000
# The default order makes a basis function this many times narrower than the angles' spread.
RESOLUTION = 3.0
# Gap between the basis functions in use, in standard deviations of one. They overlap so much
# that those in between would add cost and no new shapes.
GAP = 1.3
# The prior's scale is linear within this many spreads of w = 1/2, and logarithmic beyond.
CORE = 2.0
MODES = 40
# The log weight of a point mass, relative to the density near w = 1/2, is normal.
ATOMS = 2
ATOM_MEAN = -2.0
ATOM_SD = 4.0
# The roughness is gamma with this shape and rate.
ROUGHNESS_SHAPE = 2.0
ROUGHNESS_RATE = 2.0


@dataclass(frozen=True)
class SmoothPrior:
    """Log weights ``offset + basis @ coefficients``, before they are tilted and normalised.

    ``indices`` is (m, 2), ``offset`` and ``position`` are (m,), and ``basis`` is (m, K). The last
    two coefficients belong to the point masses and are standard normal. The others are normal
    with the roughness as their standard deviation.
    """

    indices: NDArray[np.int64]
    offset: Array
    basis: Array
    position: Array

    @cached_property
    def imbalance(self) -> Array:
        """Each basis function's mean less 1/2. A valid measure averages these to zero."""
        return self.indices[:, 0] / self.indices[0].sum() - 0.5

    def log_density(self, coefficients: Array, log_roughness: Array) -> tuple[Array, Array, Array]:
        """The log prior (S,) up to a constant, and its gradients in the two arguments."""
        roughness = np.exp(log_roughness)
        slope = -coefficients
        slope[:, :-ATOMS] /= roughness[:, None] ** 2
        squares = -slope * coefficients
        # The gamma law of τ, as a density of log τ, and a factor 1/τ for each smooth coefficient.
        power = ROUGHNESS_SHAPE - (coefficients.shape[1] - ATOMS)
        value = power * log_roughness - ROUGHNESS_RATE * roughness - squares.sum(axis=1) / 2
        return value, slope, power - ROUGHNESS_RATE * roughness + squares[:, :-ATOMS].sum(axis=1)

    def weights(self, coefficients: Array) -> Array:
        """The weights (S, m) of eq. every-maximum-prior, at ``coefficients`` (S, K)."""
        return balanced(self.offset + coefficients @ self.basis.T, self.position, self.imbalance)

    def pull_back(self, weights: Array, grad_weight: Array) -> Array:
        """From a gradient in the ``weights`` to one in the coefficients."""
        # Back through the softmax, and then through the tilt by implicit differentiation.
        grad_log = weights * (grad_weight - (weights * grad_weight).sum(axis=1, keepdims=True))
        moments = weights * self.imbalance
        grad_log -= moments * ((grad_log @ self.position) / (moments @ self.position))[:, None]
        return grad_log @ self.basis


@compiled(fastmath=REORDER)
def balanced(log_weights: Array, position: Array, imbalance: Array) -> Array:
    """softmax(log_weights + λ position) for each row, with λ such that the mean angle is 1/2.

    Newton's method runs on the log ratio of the moments on the two sides of 1/2, which rises
    with λ and is nearly linear in it. A row for which it fails is NaN.
    """
    weights, m = np.empty(log_weights.shape), len(position)
    for s in range(len(weights)):
        tilt, low, high, step = 0.0, -np.inf, np.inf, np.nan
        for _ in range(100):
            top = -np.inf
            for j in range(m):
                top = max(top, log_weights[s, j] + tilt * position[j])
            left = right = left_slope = right_slope = 0.0
            for j in range(m):
                weights[s, j] = np.exp(max(log_weights[s, j] + tilt * position[j] - top, -300.0))
                moment = weights[s, j] * imbalance[j]
                if moment < 0:
                    left -= moment
                    left_slope -= moment * position[j]
                else:
                    right += moment
                    right_slope += moment * position[j]
            step = -np.log(right / left) / (right_slope / right - left_slope / left)
            if abs(step) < 1e-7:
                break
            low, high = (low, tilt) if right > left else (tilt, high)
            tilt = tilt + step if low < tilt + step < high else (low + high) / 2
        # So small a last step is exact to first order, which saves a round of exponentials.
        total = 0.0 if abs(step) < 1e-7 else np.nan
        for j in range(m):
            weights[s, j] *= 1 + step * position[j]
            total += weights[s, j]
        for j in range(m):
            weights[s, j] /= total
    return weights


def arcsine(log_ratio: Array) -> Array:
    """arcsin(2w - 1) for the angle w whose logit is ``log_ratio``."""
    return 2 * np.arctan(np.tanh(log_ratio / 4))


def angle_spread(log_ratio: Array) -> float:
    """A typical distance of the angles from 1/2, on the arcsine scale.

    The mean of square roots resists outliers, and unlike a median it survives many ties.
    """
    spread = np.mean(np.sqrt(np.abs(arcsine(log_ratio)))) ** 2
    return float(max(spread, 1 / np.sqrt(GREATEST_ORDER)))


def adapted_order(spread: float) -> int:
    """The order J that resolves angles of this spread."""
    return int(np.clip((RESOLUTION / spread) ** 2, LEAST_ORDER, GREATEST_ORDER))


def stretch(a: Array, spread: float) -> Array:
    """The prior's scale as a function of the arcsine scale."""
    return CORE * np.arcsinh(a / (CORE * spread))


def make_prior(order: int, spread: float) -> SmoothPrior:
    """The prior on Bernstein measures of this order, for angles of this spread."""
    count = int(np.ceil(np.pi / 2 * np.sqrt(order) / GAP))
    lower = np.rint(order * np.sin(np.linspace(0, np.pi / 4, count + 1)) ** 2).astype(np.int64)
    j = np.unique(np.concatenate([lower, order - lower, [1, order - 1]]))
    position = stretch(np.arcsin(2 * j / order - 1), spread)
    width = np.gradient(position)[1:-1]
    modes = _smooth_modes(position[1:-1], width)
    basis = np.zeros((len(j), modes.shape[1] + 2))
    basis[1:-1, :-2] = modes
    basis[0, -2] = basis[-1, -1] = ATOM_SD
    offset = np.concatenate([[ATOM_MEAN], np.log(width), [ATOM_MEAN]])
    return SmoothPrior(np.column_stack([j, order - j]), offset, basis, position)


def _smooth_modes(u: Array, width: Array) -> Array:
    """Leading Karhunen-Loève modes of an integrated Brownian motion at the points ``u``.

    The level and slope near u = 0 are taken out: normalising and the mean constraint set them.
    """
    near, far = np.minimum.outer(abs(u), abs(u)), np.maximum.outer(abs(u), abs(u))
    covariance = (np.outer(u, u) > 0) * near**2 * (3 * far - near) / 6
    line = np.column_stack([np.ones_like(u), u])
    root = np.sqrt(width * np.exp(-(u**2 - np.min(u**2)) / 2))
    detrend = np.eye(len(u)) - line @ (np.linalg.pinv(root[:, None] * line) * root)
    scaled = np.sqrt(width)[:, None] * detrend
    variance, vectors = np.linalg.eigh(scaled @ covariance @ scaled.T)
    kept = np.arange(len(u))[::-1][: min(MODES, max(len(u) - 2, 0))]
    return vectors[:, kept] * np.sqrt(variance[kept]) / np.sqrt(width)[:, None]
