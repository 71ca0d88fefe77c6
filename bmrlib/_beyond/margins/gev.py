"""Margins that follow a generalised extreme-value law, fixed or moving, and their posteriors."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import CubicSpline, RegularGridInterpolator
from scipy.linalg import polar
from scipy.special import expit, exprel, gammainccinv, log_expit, logit, logsumexp, ndtr

from bmrlib._core.arguments import Array
from bmrlib._core.laws import NEVER_EXCEEDED
from bmrlib._core.margin import UNBOUNDED, Columns, Margin, Terms, beyond, censoring

# Fréchet values of probabilities that are all but 0 and 1.
_LOWEST, _HIGHEST = 1e-3, 1e9
# The most that one GEV draw may stretch a Fréchet value. A draw whose end point lies below the
# value would otherwise make it infinite, and with it the mean over all draws.
STRETCH = 100.0


@dataclass(frozen=True, eq=False)
class GevMargin(Margin):
    """GEV laws with ``parameters`` (B, k) around ``centre`` (k,). ξ > 0 is a heavy tail.

    The parameters are μ, σ and ξ, then the ``location_terms`` slopes of μ, then those of log σ.
    A covariate at one of its ``censoring_limits`` gets the median of the values beyond it.
    """

    moves: ClassVar[bool] = True

    centre: Array
    parameters: Array
    location_terms: int = 0
    censoring_limits: tuple[float, float] = UNBOUNDED

    @classmethod
    def estimate(cls, columns: Columns) -> tuple[Self, ...]:
        return cls._of(columns, 0, None)

    @classmethod
    def draw(cls, columns: Columns, count: int, rng: np.random.Generator) -> tuple[Self, ...]:
        return cls._of(columns, count, rng)

    @classmethod
    def _of(cls, columns: Columns, count: int, rng: np.random.Generator | None) -> tuple[Self, ...]:
        terms, limits = columns.terms, columns.censoring_limits
        if terms.moving or columns.censored.any():
            each = zip(columns.values.T, columns.names, limits, strict=True)
            posteriors = [GevRegression.of(column, terms, name, own) for column, name, own in each]
            centres = [p.parameters(p.peak[0][None]) for p in posteriors]
            draws = centres if rng is None else regression_draws(posteriors, count, rng)
        else:
            fixed = list(map(gev_posterior, columns.values.T, columns.names))
            centres = [p.parameters(np.zeros((1, 3))) for p in fixed]
            draws = centres if rng is None else list(gev_draws(fixed, count, rng))
        return tuple(
            cls(centre[0], drawn, terms.location.shape[1], own)
            for centre, drawn, own in zip(centres, draws, [*limits[:-1], UNBOUNDED], strict=True)
        )

    def to_frechet(self, values: Array) -> Array:
        z = self._restrained(values.clip(*self.censoring_limits))
        return beyond(z, censoring(values, self.censoring_limits))

    def exceedance_level(self, values: Array) -> Array:
        location, scale, shape = self._laws(self.parameters)
        z, ended = self._restrained(values), (shape < 0) & (shape * (values - location) <= -scale)
        return np.where(ended & (z >= _HIGHEST), NEVER_EXCEEDED, z)

    def from_frechet(self, z: Array) -> Array:
        laws = self._laws(self.parameters[np.arange(len(z)) % len(self.parameters)])
        location, scale, shape = (part.reshape(len(z), *[1] * (z.ndim - 2), -1) for part in laws)
        gumbel = np.log(z)
        return location + scale * gumbel * exprel(shape * gumbel)

    def __len__(self) -> int:
        return len(self.parameters)

    def take(self, maps: NDArray[np.intp]) -> Self:
        return replace(self, parameters=self.parameters[maps])

    def at(self, terms: Terms) -> Margin:
        if not terms.moving:
            return self
        parts = self.centre, self.parameters, self.location_terms, self.censoring_limits
        return _PlacedGevMargin(*parts, terms=terms)

    def in_doubt(self, values: Array) -> Array:
        z = _to_frechet(values, *self._laws(self.parameters))
        return np.mean((z != self._restrained(values)) | (z <= _LOWEST) | (z >= _HIGHEST), axis=0)

    def named_parameters(self) -> dict[str, Array]:
        return dict(zip(("mu", "sigma", "xi"), self.parameters.T, strict=False))

    def slopes(self) -> Terms:
        return Terms(*np.hsplit(self.parameters[:, 3:], [self.location_terms]))

    def influence(self, z: Array, slopes: Array) -> Array:
        shape, t = self.centre[2], np.log(z)
        s = shape * t
        # The ways in which location, scale and shape move log z, and their derivatives in log z.
        moves = np.column_stack([np.exp(-s), t * exprel(-s), t**2 * bend(s)])
        derivatives = np.column_stack([-shape * moves[:, 0], moves[:, 0], moves[:, 1]])
        scores = moves * (1 / z - 1)[:, None] + derivatives
        return scores @ np.linalg.lstsq(scores.T @ scores, moves.T @ slopes)[0]

    def _restrained(self, values: Array) -> Array:
        """The Fréchet values, each within a factor of ``STRETCH`` of the central law's."""
        centre = _to_frechet(values, *self._laws(self.centre[None]))
        z = _to_frechet(values, *self._laws(self.parameters))
        return np.clip(z, centre / STRETCH, centre * STRETCH)

    def _laws(self, parameters: Array) -> tuple[Array, Array, Array]:
        """μ, σ and ξ, as (B, 1), or as (B, n) where they differ from row to row."""
        return parameters[:, :1], parameters[:, 1:2], parameters[:, 2:3]


@dataclass(frozen=True, eq=False, kw_only=True)
class _PlacedGevMargin(GevMargin):
    terms: Terms

    def _laws(self, parameters: Array) -> tuple[Array, Array, Array]:
        location, scale, shape = super()._laws(parameters)
        shifts, stretches = np.hsplit(parameters[:, 3:], [self.location_terms])
        location = location + shifts @ self.terms.location.T
        return location, scale * np.exp(stretches @ self.terms.scale.T), shape


def _to_frechet(values: Array, location: Array, scale: Array, shape: Array) -> Array:
    shape = np.where(shape == 0, 1e-100, shape)
    with np.errstate(divide="ignore", over="ignore"):
        gumbel = np.log1p(np.maximum(shape * (values - location) / scale, -1)) / shape
        return np.clip(np.exp(gumbel), _LOWEST, _HIGHEST)


# The posterior of a GEV margin, by quadrature, and draws that keep several margins in step.
#
# The prior is flat in μ and log σ, and ξ is normal with mean 0 and standard deviation 0.5. The
# law is written with ξ, the Gumbel-scale value a of the smallest observation, and the Gumbel-scale
# distance δ from there to the largest. Every such law has all the data in its support, and
# exp(−a) given the other two is a gamma variable, so a grid in two dimensions is enough.

SHAPE_SD = 0.5
# Below −1 the density is unbounded at its end point.
SHAPES = (-1.0, 3.0)
_LOG_SPANS = (-1.0, 4.0)
# A grid covers the part of a log density that is within this distance of its top.
_DEPTH = 14.0
_GRID = 24
_GROUPS = 400
_SCORES = np.linspace(-4.5, 4.5, 91)


@dataclass(frozen=True)
class GevPosterior:
    """The posterior as a map from three independent standard normal scores to (μ, σ, ξ)."""

    rows: NDArray[np.intp]  # those that have a value
    column: Array
    shapes: Array  # the quantiles of ξ at _SCORES
    log_span: RegularGridInterpolator  # log δ at (ξ, score)

    def parameters(self, scores: Array) -> Array:
        """(μ, σ, ξ) for each row of ``scores`` (B, 3). Zeros give the posterior medians."""
        shape, span, lowest = self._coordinates(scores)
        scale = np.ptp(self.column) * np.exp(-shape * lowest) / (span * exprel(shape * span))
        location = self.column.min() - scale * lowest * exprel(shape * lowest)
        return np.column_stack([location, scale, shape])

    def influence(self) -> Array:
        """How each observation moves the three scores, as orthonormal columns (n, 3)."""
        centre = np.concatenate(self._coordinates(np.zeros((1, 3))))
        steps = 1e-5 * np.eye(3)
        shape, span, lowest = np.concatenate([centre + steps, centre - steps]).T[..., None]
        gumbel = _gumbel(_shares(self.column), shape, span)
        log = np.log(span * exprel(shape * span)) - (1 + shape) * gumbel - lowest
        log -= np.exp(-gumbel - lowest)
        slopes = (log[:3] - log[3:]).T
        # Each score is conditional on those before it, so later parameters are projected out.
        frame, triangle = np.linalg.qr((slopes - slopes.mean(axis=0))[:, ::-1])
        return (frame * np.copysign(1, triangle.diagonal()))[:, ::-1]

    def _coordinates(self, scores: Array) -> tuple[Array, Array, Array]:
        scores = np.clip(scores, _SCORES[0], _SCORES[-1])
        shape = np.interp(scores[:, 0], _SCORES, self.shapes)
        span = np.exp(self.log_span(np.column_stack([shape, scores[:, 1]])))
        shares, counts = _grouped(self.column)
        rate = np.exp(-_gumbel(shares, shape[:, None], span[:, None])) @ counts
        return shape, span, np.log(rate / gammainccinv(len(self.column), ndtr(scores[:, 2])))


def gev_posterior(column: Array, name: str) -> GevPosterior:
    """The posterior given the maxima in ``column``, which messages call ``name``."""
    rows = np.flatnonzero(~np.isnan(column))
    column = column[rows]
    shares, counts = _grouped(column)

    def log_density(shape: Array, log_span: Array) -> Array:
        span, n = np.exp(log_span), len(column)
        gumbel = _gumbel(shares, shape[..., None], span[..., None])
        value = (n - 2) * np.log(span * exprel(shape * span)) + shape * span + log_span
        value -= (1 + shape) * (gumbel @ counts) + n * np.log(np.exp(-gumbel) @ counts)
        return value - (shape / SHAPE_SD) ** 2 / 2

    def given(shapes: Array) -> tuple[Array, Array]:
        return _zoom(lambda at: log_density(shapes.T, at), _LOG_SPANS, shapes.size)

    def marginal(shapes: Array) -> Array:
        at, log = given(shapes)
        return (logsumexp(log, axis=1) + np.log(at[:, 1] - at[:, 0]))[None]

    shapes, log_marginal = _zoom(marginal, SHAPES, 1)
    spans, logs = given(shapes)
    if log_marginal[0, -1] > log_marginal.max() - _DEPTH / 4:
        raise ValueError(
            f"No GEV law fits column {name}: its shape ξ would be above {SHAPES[1]:g}. Many ties "
            "at the smallest value, or a few enormous values, cause this. Use margins='empirical'."
        )
    table = np.array([_quantiles(at, log) for at, log in zip(spans, logs, strict=True)])
    fine = np.linspace(shapes[0, 0], shapes[0, -1], 16 * _GRID)
    log_span = RegularGridInterpolator((fine, _SCORES), CubicSpline(shapes[0], table)(fine))
    return GevPosterior(rows, column, _quantiles(shapes[0], log_marginal[0]), log_span)


def gev_draws(posteriors: Sequence[GevPosterior], count: int, rng: np.random.Generator) -> Array:
    """Draws (d, count, 3) for the columns of one table."""
    root = correlation_root([p.influence() for p in posteriors], [p.rows for p in posteriors])
    scores = np.hsplit(rng.standard_normal((count, len(root))) @ root, len(posteriors))
    return np.array([p.parameters(s) for p, s in zip(posteriors, scores, strict=True)])


def correlation_root(influences: Sequence[Array], rows: Sequence[NDArray[np.intp]]) -> Array:
    """The root of the correlation of all columns' scores, given how their ``rows`` move them.

    A wet decade raises both gauges' fitted laws at once, and the two errors largely cancel in a
    conditional quantile. So the scores are correlated as the columns' estimates are.
    """
    spread = np.zeros((max(map(np.max, rows)) + 1, len(rows), influences[0].shape[1]))
    for j, (influence, filled) in enumerate(zip(influences, rows, strict=True)):
        spread[filled, j] = influence
    spread = spread.reshape(len(spread), -1)
    variances, axes = np.linalg.eigh(spread.T @ spread)
    return (axes * np.sqrt(np.maximum(variances, 0))) @ axes.T


def bend(s: Array) -> Array:
    """(exp(−s) − 1 + s) / s². A Gumbel-scale value t changes with ξ at the rate −t² bend(ξt)."""
    near_zero = np.abs(s) < 1e-4
    return np.where(near_zero, 0.5 - s / 6, (1 - exprel(-s)) / np.where(near_zero, 1, s))


def _shares(column: Array) -> Array:
    return (column - column.min()) / np.ptp(column)


def _grouped(column: Array) -> tuple[Array, Array]:
    """Means and sizes of runs of sorted shares. The runs shorten to single values in the tails."""
    shares, n = np.sort(_shares(column)), len(column)
    starts = np.arange(n)
    if n > _GROUPS:
        edges = n * expit(np.linspace(-1, 1, _GROUPS) * np.log(2 * n))
        starts = np.unique(edges.astype(int))
    counts = np.diff(starts, append=n).astype(float)
    return np.add.reduceat(shares, starts) / counts, counts


def _gumbel(shares: Array, shape: Array, span: Array) -> Array:
    """The Gumbel-scale distance from the smallest observation."""
    shape = np.where(np.abs(shape) < 1e-7, 1e-7, shape)
    return np.log(1 - shares + shares * np.exp(shape * span)) / shape


def _zoom(
    log_density: Callable[[Array], Array], limits: tuple[float, float], rows: int
) -> tuple[Array, Array]:
    """Grids (rows, _GRID) narrowed to the bulk of each row's density, and its logarithm there."""
    low, high = np.full(rows, limits[0]), np.full(rows, limits[1])
    while True:
        at = np.linspace(low, high, _GRID, axis=1)
        log = log_density(at)
        bulk = log > log.max(axis=1, keepdims=True) - _DEPTH
        first = np.maximum(bulk.argmax(axis=1) - 1, 0)
        last = np.minimum(_GRID - bulk[:, ::-1].argmax(axis=1), _GRID - 1)
        if (last - first > _GRID / 2).all():
            return at, log
        low, high = at[np.arange(rows), first], at[np.arange(rows), last]


def _quantiles(at: Array, log_density: Array) -> Array:
    fine = np.linspace(at[0], at[-1], 16 * _GRID)
    log = CubicSpline(at, np.maximum(log_density - log_density.max(), -4 * _DEPTH))(fine)
    mass = cumulative_trapezoid(np.exp(log), initial=0)
    return np.interp(ndtr(_SCORES), mass / mass[-1], fine)


# The posterior of a GEV law whose location and log scale are linear in some terms, or some of
# whose values are censored.
#
# The prior is that of a fixed law, with flat slopes of the location and standard normal ones of the
# log scale. The estimate is the posterior mode, with ξ on the logit scale of its range. Draws come
# from short Markov chains, one for each, which start from the normal approximation at the mode.

_ROWS_A_PARAMETER = 3
_NEWTON_STEPS, _NUDGE = 200, 1e-8
_CHAINS = 1000
# The normal approximation improves with the rows, so the chains shorten as these grow dearer.
_MOST_STEPS, _STEPS_BY_ROWS = 200, 5000
# Long strides explore. Short ones are seldom refused, which brings the columns back into step.
_STRIDES = (0.7, 0.2)
_CACHED = 2**13  # values at a time
_WIDTH = SHAPES[1] - SHAPES[0]


@dataclass(frozen=True, eq=False)
class GevRegression:
    """A point (k,) is μ, log σ and logit ξ, and then the slopes of μ and of log σ.

    It describes ``values``, which are the column's ``rows`` less a fitted ``line``, in ``unit``s.
    Each is censored on its ``side``, unless that is 0.
    """

    name: str
    rows: NDArray[np.intp]
    values: Array
    terms: Terms
    line: Array
    unit: float
    side: NDArray[np.int8]

    @classmethod
    def of(
        cls, column: Array, terms: Terms, name: str, limits: tuple[float, float] = UNBOUNDED
    ) -> Self:
        """The posterior given the maxima in ``column``, which messages call ``name``."""
        rows = np.lexsort(np.column_stack([*terms, column]).T)  # so that their order cannot matter
        rows = rows[~np.isnan(column[rows])]
        terms, column = Terms(*(part[rows] for part in terms)), column.clip(*limits)
        count = 3 + sum(part.shape[1] for part in terms)
        if len(rows) < _ROWS_A_PARAMETER * count:
            raise ValueError(
                f"Column {name} has {len(rows)} values, and a GEV law with {count} parameters "
                f"needs {_ROWS_A_PARAMETER * count}. Use fewer terms in location and scale."
            )
        design = np.column_stack([np.ones(len(rows)), terms.location])
        line = np.linalg.lstsq(design, column[rows])[0]
        residuals = column[rows] - design @ line
        unit = np.abs(residuals).mean()
        if unit < 1e-10 * np.ptp(column[rows]):
            raise ValueError(f"Column {name} is a linear function of location's terms. Drop it.")
        return cls(name, rows, residuals / unit, terms, line, unit, censoring(column[rows], limits))

    def parameters(self, points: Array) -> Array:
        """Points (B, k) as μ, σ, ξ and the slopes, in the column's units."""
        result, location = points.copy(), self._locations
        result[:, location] = self.line + self.unit * points[:, location]
        result[:, 1], result[:, 2] = self.unit * np.exp(points[:, 1]), _shape(points)
        return result

    def log_density(self, points: Array) -> Array:
        """At points (B, k), up to a constant. It is −∞ where a value is outside the support."""
        log = log_expit(points[:, 2]) + log_expit(-points[:, 2])
        log -= ((_shape(points) / SHAPE_SD) ** 2 + (points[:, self._split :] ** 2).sum(axis=1)) / 2
        step, below, above = max(1, _CACHED // len(self.values)), self.side < 0, self.side > 0
        for part in (slice(start, start + step) for start in range(0, len(points), step)):
            with np.errstate(all="ignore"):
                log_scale, shape, _, gumbel = self._standardised(points[part])
                rate = np.exp(-gumbel)
                loss = log_scale + (1 + shape) * gumbel + rate
                loss[:, below], loss[:, above] = rate[:, below], -np.log(-np.expm1(-rate[:, above]))
                log[part] -= loss.sum(axis=1)
        return np.where(np.isfinite(log), log, -np.inf)

    def scores(self, point: Array) -> Array:
        """Each row's share (n, k) of the gradient of the log density."""
        log_scale, shape, reduced, gumbel = (part[0] for part in self._standardised(point[None]))
        rate, growth, exact = np.exp(-gumbel), 1 + shape * reduced, self.side == 0
        # The derivative of each row's log likelihood in its value on the Gumbel scale.
        pull = np.select([exact, self.side < 0], [rate - 1 - shape, rate], -1 / exprel(rate))
        location = (-pull / growth * np.exp(-log_scale))[:, None]
        scale = (-pull / growth * reduced - exact)[:, None]
        share, n = expit(point[2]), len(gumbel)
        tail = -pull * gumbel**2 * bend(shape * gumbel) - exact * gumbel - shape / SHAPE_SD**2 / n
        tail = tail * _WIDTH * share * (1 - share) + (1 - 2 * share) / n
        slopes = location * self.terms.location, scale * self.terms.scale - point[self._split :] / n
        return np.column_stack([location, scale, tail, *slopes])

    @cached_property
    def peak(self) -> tuple[Array, Array]:
        """The mode (k,) and the covariance (k, k) of the normal approximation there."""
        point = np.zeros(self._split + self.terms.scale.shape[1])
        point[1:3] = np.log(max(1, -self.values.min() / 3)), logit(-SHAPES[0] / _WIDTH)
        height = self.log_density(point[None])[0]
        for _ in range(_NEWTON_STEPS):
            units = np.ones(len(point))
            units[self._locations] = np.exp(point[1])
            with np.errstate(all="ignore"):
                gradient = self.scores(point).sum(axis=0)
                nearby = [self.scores(point + _NUDGE * unit).sum(axis=0) for unit in np.diag(units)]
                curvature = (gradient - np.array(nearby)) * units / _NUDGE
            if not np.isfinite(curvature).all():
                break
            sizes, axes = np.linalg.eigh((curvature + curvature.T) / 2)
            axes *= units[:, None]
            covariance = (axes / np.maximum(np.abs(sizes), 1e-6)) @ axes.T
            step = covariance @ gradient
            if step @ gradient < 1e-7:
                return point, covariance
            for length in 0.5 ** np.arange(40) / max(1, np.abs(step[1:3]).max()):
                if (new := self.log_density(point + length * step[None])[0]) > height:
                    point, height = point + length * step, new
                    break
            else:
                break
        raise ValueError(
            f"No GEV law fits column {self.name}. Many ties at a bound, a few enormous values or "
            "too many terms in location and scale cause this. Use margins='smooth', fewer terms, "
            "or longer blocks."
        )

    @property
    def _split(self) -> int:
        return 3 + self.terms.location.shape[1]

    @property
    def _locations(self) -> list[int]:
        return [0, *range(3, self._split)]

    def _standardised(self, points: Array) -> tuple[Array, Array, Array, Array]:
        """log σ, ξ, (value − μ)/σ and the value on the Gumbel scale, each (B, n) or (B, 1)."""
        location = points[:, :1] + points[:, 3 : self._split] @ self.terms.location.T
        log_scale = points[:, 1:2]
        if self.terms.scale.size:
            log_scale = log_scale + points[:, self._split :] @ self.terms.scale.T
        shape = _shape(points)[:, None]
        shape[shape == 0] = 1e-100
        reduced = (self.values - location) * np.exp(-log_scale)
        return log_scale, shape, reduced, np.log1p(shape * reduced) / shape


def regression_draws(
    posteriors: Sequence[GevRegression], count: int, rng: np.random.Generator
) -> list[Array]:
    """Up to ``count`` draws (B, k) of the parameters of each column.

    The columns' chains get noise that is correlated as their estimates are, and share the uniforms
    that accept it. So each has its own posterior, and their errors still move together.
    """
    influences = [polar(p.scores(p.peak[0]) @ np.linalg.cholesky(p.peak[1]))[0] for p in posteriors]
    root = correlation_root(influences, [p.rows for p in posteriors])
    steps = min(_MOST_STEPS, _STEPS_BY_ROWS // min(len(p.rows) for p in posteriors))
    noise = rng.standard_normal((1 + steps, _CHAINS, len(root))) @ root
    barriers = -rng.standard_exponential((steps, _CHAINS))
    pairs = zip(posteriors, np.split(noise, len(posteriors), axis=2), strict=True)
    return [p.parameters(_chains(p, part, barriers)[:count]) for p, part in pairs]


def _chains(posterior: GevRegression, noise: Array, barriers: Array) -> Array:
    """The last points of chains of Crank–Nicolson proposals (Cotter et al., 2013)."""
    centre, root = posterior.peak[0], np.linalg.cholesky(posterior.peak[1])
    points = centre + noise[0] @ root.T
    if not len(barriers):
        return points
    heights = posterior.log_density(points)
    while (outside := np.isinf(heights)).any():
        points[outside] = centre + 0.8 * (points[outside] - centre)
        heights[outside] = posterior.log_density(points[outside])
    strides = np.geomspace(*_STRIDES, len(barriers))
    for step, (stride, barrier) in enumerate(zip(strides, barriers, strict=True), 1):
        old = (points - centre) @ np.linalg.inv(root).T
        new = np.sqrt(1 - stride**2) * old + stride * noise[step]
        proposed = centre + new @ root.T
        there = posterior.log_density(proposed)
        accepted = there - heights + (new**2 - old**2).sum(axis=1) / 2 > barrier
        points[accepted], heights[accepted] = proposed[accepted], there[accepted]
        if step % 5 == 0:
            centre, root = points.mean(axis=0), np.linalg.cholesky(np.cov(points.T))
    return points


def _shape(points: Array) -> Array:
    return SHAPES[0] + _WIDTH * expit(points[:, 2])
