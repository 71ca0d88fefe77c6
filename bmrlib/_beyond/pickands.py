"""A bivariate law from its Pickands function alone.

With ω = x / (x + y), the tail integrals are P = A − ωA′ and Q = A + (1 − ω)A′, and the angular
density is A″ / 2. The derivatives are those of polynomials, fitted to A on pieces of [0, 1] that
are halved until the fit is as close as A's own rounding error. So they also find its corners.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial, chebyshev
from scipy.interpolate import PPoly
from scipy.optimize import isotonic_regression
from scipy.special import expit

from bmrlib._core.arguments import Array
from bmrlib._core.model import NO_DENSITY, LimitLaw, Model
from bmrlib._paper.bivariate import BivariateLaw, log_power

_DEGREE = 12
_NODES = (1 + chebyshev.chebpts2(_DEGREE + 1)) / 2  # on [0, 1], with its ends
# These take the values at the nodes to Chebyshev coefficients, and those to the ones of powers.
_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(2 * _NODES - 1, _DEGREE)).T
_BASIS = (Chebyshev.basis(n, [0, 1]).convert(kind=Polynomial).coef for n in range(_DEGREE + 1))
_TO_POWERS = np.array([np.pad(row, (0, _DEGREE + 1 - len(row))) for row in _BASIS])
# Nearer to 0 or 1 than the last of these, rounding error hides the slope of A.
_CUTS = 2.0 ** -np.arange(1, 27)
_NARROWEST, _MOST_PIECES = 2.0**-30, 2**16
# A may break its conditions by this much, which is taken for numerical error.
_SLACK = 1e-9


class Pickands(Model):
    """The law of one covariate and a response whose Pickands dependence function is ``A``.

    Parameters
    ----------
    A : function
        A(t) = V(1 / (1 − t), 1 / t), as in :meth:`Model.pickands`, so t = x / (x + y). It must be
        convex, with max(t, 1 − t) ≤ A(t) ≤ 1, to within 1e-9. It may take an array or one number.
        It is called only while the model is made, and never at 0 or 1.

    Notes
    -----
    A slope other than −1 at 0, or 1 at 1, is a point mass of the angular measure at that end. A
    corner is a point mass inside. ``angular_density`` leaves these out, and ``pdf`` leaves out the
    line on which a corner puts mass.

    Derivatives are numerical. If ``A`` is exact to rounding, quantiles for q from 0.01 to 0.99 and
    x up to 1e5 have a relative error below 1e-6. The error of a density is absolute, so do not
    rely on ``logpdf`` where the density is all but zero.

    Examples
    --------
    >>> model = bmr.Pickands(lambda t: np.sqrt(t**2 + (1 - t) ** 2))
    >>> model.conditional_quantile(0.5, x=[1, 10]).round(4)
    array([1.0599, 6.4792])
    >>> bmr.Logistic(alpha=0.5).conditional_quantile(0.5, x=[1, 10]).round(4)
    array([1.0599, 6.4792])
    """

    def __init__(self, A: Callable[[Any], Any]) -> None:
        if not callable(A):
            raise ValueError(
                f"A must be a function of t, but is {A!r:.80}. For values on a grid, pass "
                "lambda t: np.interp(t, grid, values)."
            )
        self._name = getattr(A, "__name__", "A")
        self._pieces, noise = _interpolant(A)
        self._edge = max(_CUTS[-1], np.sqrt(noise))
        self._ends = [_End.of(self._pieces, end, self._edge) for end in (0, 1)]

    @property
    def _law(self) -> BivariateLaw:
        return BivariateLaw(self._log_tails, self._log_density)

    @property
    def _approximation(self) -> LimitLaw:
        if self._ends[1].mass > 1 - 1e-6:
            raise ValueError(NO_DENSITY)
        return LimitLaw(self._law, atom=self._ends[1].mass)

    def _log_tails(self, t: Array) -> tuple[Array, Array]:
        w, v = expit(t), expit(-t)
        rest, slope = 1 - self._pieces(w), self._pieces(w, 1)
        not_p, not_q = rest + w * slope, rest - v * slope
        if (low := w < self._edge).any():
            not_p[low], not_q[low] = self._ends[0].complements(w[low])
        if (high := v < self._edge).any():
            not_q[high], not_p[high] = self._ends[1].complements(v[high])
        # Every law has 1 − P ≤ Q e^t and 1 − Q ≤ P / e^t, on which the search for quantiles relies.
        odds = np.exp(t.clip(-700, 700))
        not_p = np.where(t < 0, np.minimum(not_p, (1 - not_q) * odds), not_p).clip(0, 1)
        not_q = np.where(t > 0, np.minimum(not_q, (1 - not_p) / odds), not_q).clip(0, 1)
        with np.errstate(divide="ignore"):
            return np.log1p(-not_p), np.log1p(-not_q)

    def _log_density(self, log_w: Array, log_v: Array) -> Array:
        # Very narrow pieces surround a corner. They take the density of the last wider piece.
        left, right, w = self._pieces.x[:-1], self._pieces.x[1:], np.exp(log_w)
        wide = right - left > 1e-5 * np.minimum(left, 1 - right)
        last = np.maximum(np.searchsorted(left[wide], w, side="right") - 1, 0)
        curvature = self._pieces(np.minimum(w, np.nextafter(right[wide][last], 0)), 2)
        with np.errstate(divide="ignore"):
            result = np.log(np.maximum(curvature, 0) / 2)
        for end, log_distance in zip(self._ends, (log_w, log_v), strict=True):
            near = log_distance < np.log(self._edge)
            result[near] = end.log_density(log_distance[near])
        return result

    def __repr__(self) -> str:
        return f"Pickands({self._name})"


@dataclass(frozen=True)
class _End:
    """At a small distance s from an end, A = 1 − s + s (mass + scale × s^power).

    ``mass`` is twice the angular measure's point mass there. Without the power, a density that is
    unbounded at the end would be taken for a point mass.
    """

    mass: float
    scale: float = 0.0
    power: float = 1.0

    @classmethod
    def of(cls, pieces: PPoly, end: int, edge: float) -> Self:
        s = edge * 16.0 ** np.arange(3)
        near, middle, far = 1 + (pieces(np.abs(end - 2 * s)) - pieces(np.abs(end - s))) / s
        if min(near, middle - near) < 16 * edge:  # The slope is constant, to within its error.
            return cls(float(np.clip(near, 0, 1)) if near > 16 * edge else 0.0)
        # Aitken's extrapolation gives the limit of the three slopes.
        ratio = (far - middle) / (middle - near)
        mass = max(near - (middle - near) / (ratio - 1), 0.0) if ratio > 1 else 0.0
        power = np.log((middle - mass) / (near - mass)) / np.log(16)
        return cls(mass, (near - mass) / edge**power / (2 ** (1 + power) - 1), power)

    def complements(self, s: Array) -> tuple[Array, Array]:
        """1 − P and 1 − Q at the end 0. At the end 1 they change places."""
        rise = self.scale * s**self.power
        return s * self.power * rise, 1 - self.mass - rise * (1 + (1 - s) * self.power)

    def log_density(self, log_s: Array) -> Array:
        if not self.scale:
            return np.full(log_s.shape, -np.inf)
        constant = self.scale * self.power * (self.power + 1) / 2
        return np.log(constant) + log_power(self.power - 1, log_s)


def _interpolant(A: Callable[[Any], Any]) -> tuple[PPoly, float]:
    """Polynomial pieces that follow A, and the size of its rounding error."""
    cuts = np.concatenate([_CUTS[::-1], 1 - _CUTS[1:]])
    left, width, pieces, noises = cuts[:-1], np.diff(cuts), [], []
    while len(left):
        # On a far narrower piece, the terms of high degree are rounding error alone.
        nodes = left[:, None] + width[:, None] * np.array([[_NODES], [0.3 + _NODES / 2**14]])
        values = _values(A, nodes.ravel()).reshape(nodes.shape)
        series = (values - values[..., :1]) @ _TO_CHEBYSHEV
        error, noise = np.abs(series[..., -3:]).max(axis=-1)
        tolerance = 10 * np.maximum(noise, 1e-16)
        fitted = (error <= tolerance) | (len(left) > _MOST_PIECES)
        # Terms that are only rounding error would spoil the derivatives, so they are dropped.
        needed = np.maximum.accumulate(np.abs(series[0, :, ::-1]), axis=1)[:, ::-1]
        kept = (needed > tolerance[:, None] / 4) | (np.arange(_DEGREE + 1) < 2)
        powers = (series[0] * kept) @ _TO_POWERS
        powers[~fitted] = 0  # A corner is cut by a straight line.
        powers[~fitted, 1] = (values[0, :, -1] - values[0, :, 0])[~fitted]
        powers[:, 0] += values[0, :, 0]
        done = fitted | (width <= _NARROWEST)
        pieces.append(np.c_[left, powers / width[:, None] ** np.arange(_DEGREE + 1)][done])
        noises.append(np.median(noise))
        left, width = np.r_[left[~done], (left + width / 2)[~done]], np.tile(width[~done] / 2, 2)
    table = np.vstack(pieces)
    table = table[np.argsort(table[:, 0])]
    return PPoly(table[:, :0:-1].T, np.append(table[:, 0], cuts[-1])), noises[0]


def _values(A: Callable[[Any], Any], points: Array) -> Array:
    """A at the points, or an error that says where it is no Pickands function."""
    t, places = np.unique(points, return_inverse=True)
    values = np.empty(0)
    with np.errstate(all="ignore"):
        with suppress(TypeError, ValueError):  # A may be written for one number at a time.
            values = np.asarray(A(t.copy()), float)
        if values.shape != t.shape:
            values = np.array([A(one) for one in t.tolist()], float).ravel()
    if values.shape != t.shape:
        raise ValueError("A must return one number for each t.")
    excess = np.maximum(values - 1, np.maximum(t, 1 - t) - values)
    if not excess[i := excess.argmax()] <= _SLACK:
        raise ValueError(
            f"A leaves its bounds at t = {t[i]:.8g}: it is {values[i]:.10g} there, and a Pickands "
            f"function lies between max(t, 1 − t) = {max(t[i], 1 - t[i]):.10g} and 1. Check its "
            "formula and the range of its parameters."
        )
    # The greatest convex function below A has the isotonic regression of A's slopes as its own.
    steps, rises = np.diff(t), np.diff(values)
    excess = np.cumsum(rises - steps * isotonic_regression(rises / steps, weights=steps).x)
    if excess[i := excess.argmax()] > _SLACK:
        raise ValueError(
            f"A is not convex near t = {t[i + 1]:.4g}, where it lies {excess[i]:.2g} above a "
            "chord. Check its formula or, if it is an estimate, take its convex hull."
        )
    return values[places]
