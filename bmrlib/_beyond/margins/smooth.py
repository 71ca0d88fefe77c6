"""Margins between a GEV law and a three-parameter lognormal one.

A value y gives h = log{1 + k (y − μ) / σ} / k. Under a GEV law h is Gumbel, so its normal score is
G(h) = Φ⁻¹{exp(−exp(−h))}. Under a lognormal law the score is linear in h. Here it is a blend of G
and its tangent at zero. With k = ξ + 0.3 × blend, the skewness hardly depends on the blend.

Below h = −2, which leaves a Gumbel probability of 0.0006, the score goes on along its tangent in y.
So does h close to an upper end point. No value is then impossible, one low outlier cannot dictate
the shape, and a covariate beyond the record cannot make an answer infinite.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline
from scipy.optimize import minimize
from scipy.special import log_ndtr, ndtri_exp

from bmrlib._beyond.averaged.kernels import (
    add,
    compiled,
    exp,
    inlined,
    internal,
    log,
    normal_cdf,
    normal_pdf,
)
from bmrlib._beyond.averaged.mixture import frechet_of, scores_of
from bmrlib._core.arguments import Array
from bmrlib._core.margin import UNBOUNDED, Columns, Limits, Margin, Terms, censoring

# Toward an upper end point, the logarithm is followed down to this argument.
EDGE = 0.05
SKEW = 0.3
# The normal prior of ξ. A margin that is fitted alone also has this blend.
SHAPE_MEAN, SHAPE_SD, BLEND = 0.05, 0.25, 0.4
# G is a spline between these knots, good to 1e-8, and a straight line beyond them.
_FIRST, _LAST, _STEP = -2.0, 60.0, 0.05
_KNOTS = np.arange(_FIRST - 1, _LAST + 1, _STEP)
_G = CubicSpline(_KNOTS, ndtri_exp(-np.exp(-_KNOTS)))
_SPLINE, _LEVEL, _SLOPE = _G.c.T[round(1 / _STEP) :].copy(), float(_G(0)), float(_G(0, 1))
# The step in the standardised value over which a score is differenced.
_NUDGE = 1e-4
# A value, and its gradient in μ, log σ, ξ and the blend. ``dx_dy`` is the derivative of x in y.
Sloped: TypeAlias = tuple[float, float, float, float, float]


@internal
def _bend(xi: float, blend: float) -> tuple[float, float, float]:
    """k, and the standardised values between which h follows the logarithm."""
    k = xi + SKEW * blend
    k = k if abs(k) > 1e-6 else 1e-6
    return k, np.expm1(k * _FIRST) / k, (EDGE - 1) / k if k < 0 else np.inf


@inlined
def _straightened(s: float, k: float, low: float, high: float) -> tuple[float, float, float, float]:
    """h for the standardised value s, ds/dh, and the derivatives in k of h and of log(ds/dh)."""
    inside = min(max(s, low), high)
    ds_dh = 1 + k * inside
    bent, beyond = log(ds_dh) / k, (s - inside) / ds_dh
    # At the two limits, ds/dh is exp(k × _FIRST) and EDGE.
    dlog_dk = _FIRST if s < low else 0.0 if s > high else s / ds_dh
    return bent + beyond, ds_dh, (inside / ds_dh - bent) / k - dlog_dk * beyond, dlog_dk


@inlined
def _score(h: float, blend: float) -> tuple[float, float, float, float, float]:
    """The score, its first two derivatives in h, and the blend's effect on it and the first."""
    inside = min(h, _LAST) if h > _FIRST else _FIRST
    knot = np.uint32((inside - _FIRST) / _STEP)
    past = inside - _FIRST - knot * _STEP
    cubic, square, linear = _SPLINE[knot, 0], _SPLINE[knot, 1], _SPLINE[knot, 2]
    first = linear + past * (2 * square + 3 * past * cubic)
    second = 2 * square + 6 * past * cubic if h == inside else 0.0
    gumbel = _SPLINE[knot, 3] + past * (linear + past * (square + past * cubic))
    gumbel += first * (h - inside)
    grad_blend, dfirst_dblend = _LEVEL + _SLOPE * h - gumbel, _SLOPE - first
    score, first = gumbel + blend * grad_blend, first + blend * dfirst_dblend
    return score, first, (1 - blend) * second, grad_blend, dfirst_dblend


@compiled
def _convert(values: Array, xi: Array, blend: Array, to_scores: bool) -> None:
    """Turn standardised values (B, n) into scores in place, or scores into them."""
    for b in range(len(values)):
        k, low, high = _bend(xi[b], blend[b])
        for i in range(values.shape[1]):
            if to_scores:
                values[b, i] = _score(_straightened(values[b, i], k, low, high)[0], blend[b])[0]
                continue
            # The score is concave and below its tangent, so Newton's method rises to the root.
            h, step = (values[b, i] - _LEVEL) / _SLOPE, 1.0
            while abs(step) > 1e-7:
                score, first, _, _, _ = _score(h, blend[b])
                step = (values[b, i] - score) / first
                h += step
            inside = min(max(h, _FIRST), math.log(EDGE) / k if k < 0 else np.inf)
            values[b, i] = np.expm1(k * inside) / k + np.exp(k * inside) * (h - inside)


class Table(NamedTuple):
    """``values`` (n, d) with NaN for a gap, their ``censoring``, and what ``design_of`` gives."""

    values: Array
    censored: NDArray[np.int8]
    design: Array
    split: int

    def transposed(self) -> "Table":
        """The table with each column together in memory, as ``set_scores`` takes it."""
        return Table(self.values.T.copy(), self.censored.T.copy(), self.design.T.copy(), self.split)


@compiled
def set_scores(table: Table, parameters: Array, blends: Array, found: Array) -> None:
    """Fill in ``found`` (2, 5, d, m, n) with v and log(dv/dy), ``Sloped``, under m sets of margins.

    ``parameters`` (m, d, ·) hold a coefficient for each term of the design, and then ξ. Gaps get
    zeros.
    """
    values, censored, design, split = table
    centred, log_sigma = np.empty(values.shape[1]), np.empty(values.shape[1])
    for j in range(len(values)):
        for m in range(len(blends)):
            for i in range(len(centred)):
                centred[i], log_sigma[i] = values[j, i], 0.0
            for k in range(split):
                add(centred, -parameters[m, j, k], design[k])
            for k in range(split, len(design)):
                add(log_sigma, parameters[m, j, k], design[k])
            bend, blend = _bend(parameters[m, j, -1], blends[m, j]), blends[m, j]
            for i in range(len(centred)):
                _store(found, j, m, i, _score_and_log_slope(centred[i], log_sigma[i], bend, blend))
            # These few are mended afterwards, since a branch would keep that loop from vectorising.
            for i in range(len(centred)):
                if math.isnan(values[j, i]):
                    _store(found, j, m, i, ((0.0, 0.0, 0.0, 0.0, 0.0), (0.0, 0.0, 0.0, 0.0, 0.0)))
                elif censored[j, i]:
                    _store(found, j, m, i, _censored_score(found[0, :, j, m, i], censored[j, i]))


@inlined
def _store(found: Array, j: int, m: int, i: int, pair: tuple[Sloped, Sloped]) -> None:
    for k in range(5):
        found[0, k, j, m, i], found[1, k, j, m, i] = pair[0][k], pair[1][k]


@inlined
def _score_and_log_slope(
    centred: float, log_sigma: float, bend: tuple[float, float, float], blend: float
) -> tuple[Sloped, Sloped]:
    """v and log(dv/dy) at y − μ, by equation averaged-model-margin."""
    (k, low, high), per_sigma = bend, exp(-log_sigma)
    s = centred * per_sigma
    h, ds_dh, dh_dk, dlog_dk = _straightened(s, k, low, high)
    v, first, second, dv_dblend, dfirst_dblend = _score(h, blend)
    dv_ds, curvature = first / ds_dh, second / first
    dv_dk = first * dh_dk
    score = v, -dv_ds * per_sigma, -dv_ds * s, dv_dk, dv_dblend + SKEW * dv_dk
    grad_s, grad_k = (curvature - k * (low < s < high)) / ds_dh, curvature * dh_dk - dlog_dk
    log_slope, grad_blend = log(dv_ds) - log_sigma, dfirst_dblend / first + SKEW * grad_k
    return score, (log_slope, -grad_s * per_sigma, -1 - grad_s * s, grad_k, grad_blend)


@internal
def _censored_score(edge: Array, side: int) -> tuple[Sloped, Sloped]:
    """The median v of the scores censored at ``edge``, and log{their probability / φ(v)}."""
    value, grad_mu, grad_log_sigma, grad_xi, grad_blend = (
        edge[0],
        edge[1],
        edge[2],
        edge[3],
        edge[4],
    )
    log_half = np.log(normal_cdf(-side * value) / 2)
    dlog_dedge = -side * normal_pdf(value) / (2 * np.exp(log_half))
    # Numba has no Φ⁻¹, but Φ⁻¹(p) = G(−log(−log p)).
    median, first, _, _, _ = _score(-np.log(-log_half), 0.0)
    v, a = -side * median, side * first * dlog_dedge / log_half
    log_ratio, b = log_half + math.log(8 * np.pi) / 2 + v * v / 2, dlog_dedge + v * a
    return (
        (v, a * grad_mu, a * grad_log_sigma, a * grad_xi, a * grad_blend),
        (log_ratio, b * grad_mu, b * grad_log_sigma, b * grad_xi, b * grad_blend),
    )


def design_of(terms: Terms) -> tuple[Array, int]:
    """A constant and the terms for μ, then the same for log σ, and where the second part starts."""
    ones = np.ones(len(terms.location))
    design = np.column_stack([ones, terms.location, ones, terms.scale])
    return np.ascontiguousarray(design), 1 + terms.location.shape[1]


@dataclass(frozen=True, eq=False)
class SmoothMargin(Margin):
    """Each row of ``parameters`` is as in ``set_scores``, and has a ``blend``.

    A covariate at one of its ``censoring_limits`` gets the median of the values beyond it.
    The maps hold where the terms are ``design``, or else where they are zero.
    """

    moves: ClassVar[bool] = True
    infers_bounds: ClassVar[bool] = True
    has_density: ClassVar[bool] = True

    parameters: Array
    blend: Array
    split: int
    censoring_limits: tuple[float, float] = UNBOUNDED
    design: Array | None = None

    @classmethod
    def estimate(cls, columns: Columns) -> tuple[Self, ...]:
        pairs = list(zip(columns.values.T, columns.censoring_limits, strict=True))
        covariates = (
            replace(cls.fitted(column, limits, columns.terms), censoring_limits=limits)
            for column, limits in pairs[:-1]
        )
        return (*covariates, cls.fitted(*pairs[-1], columns.terms))

    @classmethod
    def draw(cls, columns: Columns, count: int, rng: np.random.Generator) -> tuple[Self, ...]:
        return cls.perturbed(cls.estimate(columns), columns, columns.censoring_limits, count, rng)

    @classmethod
    def perturbed(
        cls,
        margins: Sequence[Self],
        columns: Columns,
        limits: Sequence[Limits],
        count: int,
        rng: np.random.Generator,
    ) -> tuple[Self, ...]:
        """Draws around ``margins`` that were ``fitted`` to the columns with these ``limits``."""
        # One scoring step from the estimate, with a random weight for each row in all columns.
        design, split = design_of(columns.terms)
        order, steps = np.lexsort([*design.T, *columns.values.T]), []
        for margin, column, own in zip(margins, columns.values.T, limits, strict=True):
            sample = column.clip(*own), censoring(column, own)
            rows = _likelihood(margin.parameters[0], *sample, design, split)[1][order]
            information = rows.T @ rows + np.diag([0] * design.shape[1] + [SHAPE_SD**-2])
            steps.append(np.linalg.solve(information, rows.T).T)
        noise = rng.standard_normal((count, min(len(order), len(steps) * len(information))))
        moves = np.hsplit(noise @ np.linalg.qr(np.hstack(steps), mode="r"), len(steps))
        return tuple(
            replace(margin, parameters=margin.parameters + move, blend=np.full(count, BLEND))
            for margin, move in zip(margins, moves, strict=True)
        )

    @classmethod
    def fitted(cls, column: Array, limits: Limits, terms: Terms) -> Self:
        """The mode of the posterior of one column, which is censored at these ``limits``."""
        design, split = design_of(terms)
        order = np.lexsort([*design.T, column])[: np.isfinite(column).sum()]
        side = censoring(column, limits)[order]
        column, design = column.clip(*limits)[order], design[order]
        # A line of least squares, and a spread that neither outliers nor ties can upset.
        line = np.linalg.lstsq(design[:, :split], column)[0]
        line[0] += np.median(column - design[:, :split] @ line)
        residuals = (column - design[:, :split] @ line)[side == 0]
        spread = 1.5 * np.mean(np.sqrt(np.abs(residuals))) ** 2 + 1e-9 * np.ptp(column)
        origin = np.r_[line, np.log(spread), np.zeros(design.shape[1] - split - 1), SHAPE_MEAN]
        unit = np.where(np.arange(len(origin)) < split, spread, 1.0) / np.sqrt(len(column))
        precision = np.r_[np.full(len(origin) - 1, 0.25), SHAPE_SD**-2] / len(column)

        def negative(x: Array) -> tuple[float, Array]:
            value, rows = _likelihood(origin + unit * x, column, side, design, split)
            value += np.log(spread) * np.sum(side == 0) - precision @ x**2 / 2
            return -value, precision * x - unit * rows.sum(axis=0)

        with np.errstate(all="ignore"):
            x = minimize(negative, 0 * origin, jac=True, method="L-BFGS-B").x
        return cls((origin + unit * x)[None], np.array([BLEND]), split)

    def to_frechet(self, values: Array) -> Array:
        side = censoring(values, self.censoring_limits)
        scores = self._scores(values.clip(*self.censoring_limits))
        middle = -side * ndtri_exp(log_ndtr(-side * scores) - np.log(2))
        return frechet_of(np.where(side, middle, scores))

    def exceedance_level(self, values: Array) -> Array:
        return frechet_of(self._scores(values))

    def log_density(self, values: Array) -> Array:
        inside = values.clip(*self.censoring_limits)
        below, above = (self._scores(inside, h) for h in (-_NUDGE, _NUDGE))
        scores, side = (below + above) / 2, censoring(values, self.censoring_limits)
        smooth = (
            np.log(np.maximum(above - below, 1e-300) / self.location_and_scale()[1]) - scores**2 / 2
        )
        return np.where(side, log_ndtr(-side * scores), smooth)

    def _scores(self, values: Array, nudge: float = 0.0) -> Array:
        mu, sigma = self.location_and_scale()
        return self._converted((values - mu) / sigma + nudge, to_scores=True)

    def from_frechet(self, z: Array) -> Array:
        own = self.take(np.arange(len(z)) % len(self))
        s = own._converted(scores_of(z).reshape(len(z), -1), to_scores=False).reshape(z.shape)
        mu, sigma = (a.reshape(len(z), *[1] * (z.ndim - 2), -1) for a in own.location_and_scale())
        return mu + sigma * s

    def __len__(self) -> int:
        return len(self.blend)

    def take(self, maps: NDArray[np.intp]) -> Self:
        return replace(self, parameters=self.parameters[maps], blend=self.blend[maps])

    def at(self, terms: Terms) -> Self:
        return replace(self, design=design_of(terms)[0]) if terms.moving else self

    def in_doubt(self, values: Array) -> Array:
        mu, sigma = self.location_and_scale()
        k = (self.parameters[:, -1] + SKEW * self.blend)[:, None]
        return np.mean(1 + k * (values - mu) / sigma < EDGE, axis=0)

    def named_parameters(self) -> dict[str, Array]:
        mu, log_sigma, xi = self.parameters[:, [0, self.split, -1]].T
        named = {"mu": mu, "sigma": np.exp(log_sigma), "xi": xi}
        return named | {"blend": self.blend} if self.blend.any() else named

    def slopes(self) -> Terms:
        return Terms(self.parameters[:, 1 : self.split], self.parameters[:, self.split + 1 : -1])

    def location_and_scale(self) -> tuple[Array, Array]:
        """μ and σ, each as (B, 1 or n)."""
        own, split = self.parameters[:, :-1], self.split
        if self.design is None:
            return own[:, :1], np.exp(own[:, split, None])
        location, scale = np.split(self.design.T, [split])
        return own[:, :split] @ location, np.exp(own[:, split:] @ scale)

    def _converted(self, values: Array, *, to_scores: bool) -> Array:
        result = np.array(values, order="C")
        _convert(result, self.parameters[:, -1].copy(), self.blend.copy(), to_scores)
        return result


def _likelihood(
    parameters: Array, column: Array, side: NDArray[np.int8], design: Array, split: int
) -> tuple[float, Array]:
    """A column's log likelihood, and each row's gradient."""
    found = np.empty((2, 5, 1, 1, len(column)))
    table = Table(column[:, None], side[:, None], design, split).transposed()
    set_scores(table, parameters[None, None].copy(), np.full((1, 1), BLEND), found)
    scores, logs = found[:, :, 0, 0].mT
    grad = logs - scores[:, :1] * scores
    rows = np.hstack(
        [grad[:, 1:2] * design[:, :split], grad[:, 2:3] * design[:, split:], grad[:, 3:4]]
    )
    return logs[:, 0].sum() - scores[:, 0] @ scores[:, 0] / 2, rows
