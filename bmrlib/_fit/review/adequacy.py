"""Tests of a fit against its own record: each margin's upper tail, the dependence, the forecasts.

They start from the probability that the fit gives to each value. They take no seed, so a fit that
is loaded says what it said when it was made.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, exprel, ndtr, ndtri_exp, softmax

from bmrlib._core.arguments import Array
from bmrlib._core.laws import Laws
from bmrlib._core.margin import Margin, censoring_limits
from bmrlib._fit.estimation import FittedParts
from bmrlib._fit.record.columns import Label
from bmrlib._fit.record.record import Record
from bmrlib._fit.review.chronology import correlations, rank_scores

MARGIN, DEPENDENCE, FORECASTS = "margin", "dependence", "forecasts"
_PARTS = {MARGIN: "the margin of", DEPENDENCE: "the dependence on", FORECASTS: "the forecasts of"}
# The chance that a true model fails any check of one kind. The columns share it.
_FALSE_ALARMS = 0.01
# When a true margin has been fitted, its statistic is close to lognormal, whatever the count of
# rows. This median and this standard deviation of the logarithm are from simulated fits.
_MEDIAN, _SPREAD = 0.165, 0.5
# A Pareto tail is judged apart from its prior down to this shape ξ. Below zero, each unit of ξ
# raises the median by the second figure.
_LIGHTEST, _PER_SHAPE = -0.3, 0.07
# Forecasts are scored at these probabilities, in at most so many rows. They fail if their loss is
# surely above this multiple of a straight line's.
_LEVELS, _MOST_FORECASTS, _TOLERATED = np.array([[0.1], [0.5], [0.9]]), 1000, 1.02
# Neighbouring ranks share their errors. As the dependence nears perfect, simulation shows that this
# raises the upper quantiles of its statistic by this share.
_RANK_NOISE = 0.4
# Polynomials up to this degree see a trend in the residuals' level, spread or skewness.
_DEGREE = 3
_FEWEST_ROWS = 20
_DRAWS = 50
# The normal scores of the conditional quantiles between which residuals are interpolated.
_SCORES = np.linspace(-2.5, 2.5, 11)
# Probabilities nearer to 0 or 1 are rounding error, and so are Fréchet values beyond these.
_EDGE = 1e-12
_LEAST_Z, _MOST_Z = -1 / np.log(_EDGE), 1 / _EDGE
# A column that lacks more than this share of the rows is short, and borrows from the others.
_SHORT = 0.1


@dataclass(frozen=True, eq=False)
class AdequacyCheck:
    """A test of one ``kind`` on the column with this number, which fails below its ``level``.

    The fit says that the ``probabilities`` are uniform. They are those of the column's ``values``,
    or for the dependence those of the ``responses`` given the covariates. A check of forecasts
    has the forecast medians as its ``values``.
    """

    kind: str
    column: int
    name: Label
    statistic: float
    p_value: float
    level: float
    values: Array
    probabilities: Array
    responses: Array

    @property
    def failed(self) -> bool:
        return self.p_value < self.level


class _Column(NamedTuple):
    """``values`` as unit Fréchet ones, ``z``. Each stands for those from ``low`` to ``high``."""

    values: Array
    z: Array
    low: Array
    high: Array


def run_checks(fitted: FittedParts) -> list[AdequacyCheck]:
    """The checks of margins that have parameters, and of a law that is fitted to whole rows.

    The paper's estimator makes no claim about whole rows. If the user did not ask for it, and so
    may take it to suit them all, its forecasts are checked instead.
    """
    record, few, checks = fitted.record, fitted.as_sampled().thinned(_DRAWS), []
    of_law = fitted.radial_threshold is None
    of_forecasts = not (of_law or "method" in fitted.given or few.margins[0].known)
    fair = _fairly_sampled(record)
    for j in fair:
        if (margin := checked_margin(few, j)).named_parameters():
            checks.append(_of_margin(record, j, margin))
    if of_law:
        columns = [_placed(record, j, margin) for j, margin in enumerate(few.margins)]
        checks += _of_dependence(fitted, columns, fair)
    return [*checks, _of_forecasts(fitted)] if of_forecasts else checks


def checked_margin(fitted: FittedParts, j: int) -> Margin:
    """Column j's margin, which is fitted alone if the column is short.

    Its neighbours rightly move the margin of a short record away from that record's own values.
    """
    short = np.isnan(fitted.record.columns.values[:, j]).mean() > _SHORT
    return (fitted.estimates if short else fitted.as_sampled().margins)[j]


def margins_alone(record: Record, margins: tuple[Margin, ...]) -> list[AdequacyCheck]:
    """The checks of ``margins`` that were fitted one by one, to learn whether a remedy works."""
    fair = _fairly_sampled(record)
    return [_of_margin(record, j, margins[j]) for j in fair if margins[j].named_parameters()]


def tested_share(margin: Margin) -> float:
    """The share of a column's values, at the top, that the margin's parameters describe."""
    return float(np.mean(margin.named_parameters().get("rate", 1)))


def _fairly_sampled(record: Record) -> list[int]:
    """The columns whose gaps are unrelated to the others' values.

    A gauge that fails in floods leaves values that need not follow its margin, so it is not judged.
    """
    gaps = np.isnan(record.columns.values)
    fair = gaps.sum(axis=0) == 0
    if not fair.all():
        scores = rank_scores(record.columns.values)
        for j in np.flatnonzero(~fair):
            r, counts = correlations(scores, gaps[:, [j]].astype(float))
            fair[j] = 2 * ndtr(-np.abs(r) * np.sqrt(counts)).min() > _FALSE_ALARMS / (len(fair) - 1)
    return np.flatnonzero(fair).tolist()


def _placed(record: Record, j: int, margin: Margin) -> _Column:
    """Column j under the mean of the margin's maps, on the scale of normal scores."""
    margin, values = margin.at(record.columns.terms), record.data.to_numpy()[:, j]
    values = values.clip(*censoring_limits(values, *record.bounds_of(j)))  # censor at the ties
    divisors = 1 if record.divisors is None else record.divisors.to_numpy()[:, j]

    def mean(z: Array) -> Array:
        scores = ndtri_exp(-1 / z.clip(_LEAST_Z, _MOST_Z)).mean(axis=0)
        return -1 / np.log(ndtr(scores))

    z = mean(margin.to_frechet(values / divisors))
    distinct, place, counts = np.unique(values, return_inverse=True, return_counts=True)
    tied = (counts[place] > 1) & ~np.isnan(values)
    if not tied.any():
        return _Column(values, z, z, z)
    # Tied values were rounded, so they reach half-way to their neighbours. At an end of the column
    # they may have been censored, so they reach without limit.
    distinct = distinct[~np.isnan(distinct)]
    edges = np.r_[distinct[0], distinct[:-1] + np.diff(distinct) / 2, distinct[-1]]
    low, high = (
        mean(margin.exceedance_level(edges.take(place + side, mode="clip") / divisors))
        for side in (0, 1)
    )
    low[place == 0], high[place == len(distinct) - 1] = _LEAST_Z, _MOST_Z
    return _Column(values, z, np.where(tied, low, z), np.where(tied, high, z))


def _of_margin(record: Record, j: int, margin: Margin) -> AdequacyCheck:
    column = _placed(record, j, margin)
    rows = np.lexsort([column.low, column.values])[: np.isfinite(column.values).sum()]
    values = column.values[rows]
    low, high = np.exp(-1 / column.low[rows]), np.exp(-1 / column.high[rows])
    # Ties are spread evenly over their interval.
    first, last = values.searchsorted(values), values.searchsorted(values, "right")
    u = low + (high - low) * (np.arange(len(rows)) - first + 0.5) / (last - first)
    rate, median = tested_share(margin), _MEDIAN
    tested = 1 - (1 - u[u >= 1 - rate]) / rate
    statistic = _upper_anderson_darling(tested)
    if rate < 1:
        # The prior pulls the shape of a short tail towards zero, which is no fault of the family.
        refitted, shape = _refitted_tail(tested, float(np.mean(margin.named_parameters()["xi"])))
        if shape > _LIGHTEST - 3 / np.sqrt(len(tested)):
            statistic = min(statistic, _upper_anderson_darling(refitted))
        median -= _PER_SHAPE * min(shape, 0)
    p, level = float(ndtr(np.log(median / statistic) / _SPREAD)), _FALSE_ALARMS / len(record.names)
    responses = record.data.to_numpy()[rows, -1]
    return AdequacyCheck(MARGIN, j, record.names[j], statistic, p, level, values, u, responses)


def _refitted_tail(u: Array, xi: float) -> tuple[Array, float]:
    """From probabilities under a Pareto law of shape ξ to those of a free fit, and its shape.

    As Zhang and Stephens (2009) do, this averages θ = ξ / σ over its profile likelihood.
    """
    hazards = -np.log1p(-np.sort(u).clip(_EDGE, 1 - _EDGE))
    excesses, count = hazards * exprel(xi * hazards), len(u)
    quantiles = (np.arange(40) + 0.5) / 40
    thetas = (quantiles**-0.5 - 1) / (3 * excesses[count // 4]) - 1 / excesses[-1]
    shapes = np.log1p(np.outer(thetas, excesses)).mean(axis=1)
    logs = np.log1p(thetas @ softmax(-count * (np.log(shapes / thetas) + shapes)) * excesses)
    return -np.expm1(-logs / logs.mean()), float(logs.mean())


def _upper_anderson_darling(u: Array) -> float:
    """n ∫ {Fₙ(t) − t}² / (1 − t) dt, where Fₙ is the distribution function of the sample ``u``."""
    u, n = np.sort(u).clip(0, 1 - _EDGE), len(u)
    return float(n / 2 - 2 * u.sum() - (2 - np.arange(1, 2 * n, 2) / n) @ np.log1p(-u))


def _of_dependence(
    fitted: FittedParts, columns: list[_Column], fair: list[int]
) -> list[AdequacyCheck]:
    record, law = fitted.record, fitted.laws.central()
    data, z = record.data.to_numpy(), np.column_stack([column.z for column in columns])
    rows = np.flatnonzero(fitted.used[0] & ~np.isnan(data[:, -1]))
    rows = rows[np.lexsort([*z[rows].T, *data[rows].T])]  # so that the given order cannot matter
    data, x = data[rows], z[None, rows, :-1]
    low, high = _conditional_cdf(law, np.array([columns[-1].low, columns[-1].high])[:, rows], x)
    # A tied response is put anywhere in its interval, by numbers that are the same every time.
    u = low + (high - low) * np.random.default_rng(0).random(len(rows))
    ranked = np.isfinite(fitted.margins[-1].limits).any()
    checks, level = [], _FALSE_ALARMS / x.shape[-1]
    for j, name in enumerate(record.names[:-1]):
        has = ~np.isnan(data[:, j])
        if j not in fair or has.sum() < _FEWEST_ROWS:
            continue
        across = _polynomials(z[rows[has], j])
        products = across.T @ _polynomials(u[has])
        statistic = float((has.sum() - 1) * np.sum(products**2))
        noise = 1.0
        if ranked:
            noise += _RANK_NOISE * np.sum((across.T @ _polynomials(data[has, -1])[:, :1]) ** 2)
        # The strength of the dependence was fitted, which takes one degree of freedom.
        p = float(chdtrc(max(products.size - 1, 1), statistic / noise))
        shown = data[has, j], u[has], data[has, -1]
        checks.append(AdequacyCheck(DEPENDENCE, j, name, statistic, p, level, *shown))
    return checks


def _of_forecasts(fitted: FittedParts) -> AdequacyCheck:
    """A paired test of the pinball loss, on the scale of normal scores, against least squares."""
    record, law = fitted.record, fitted.laws.central()
    order = np.lexsort(fitted.frechet.T)
    z, y = fitted.frechet[order], record.data.to_numpy()[order, -1]
    scores = ndtri_exp(-1 / z.clip(_LEAST_Z, _MOST_Z))
    basis, observed = np.linalg.qr(np.c_[np.ones(len(z)), scores[:, :-1]])[0], scores[:, -1]
    # Each row is left out of its own line, which would otherwise gain from every covariate.
    errors = (observed - basis @ (observed @ basis)) / (1 - (basis**2).sum(axis=1) + _EDGE)
    rows = np.random.default_rng(0).permutation(len(z))[:_MOST_FORECASTS]
    x, observed = z[None, rows, :-1], observed[rows]
    own = ndtri_exp(-1 / law.conditional_quantile(_LEVELS.T, x)[0])
    line = observed - errors[rows] + np.quantile(errors, _LEVELS)
    loss, rival = (
        pinball(observed - forecast.clip(observed.min(), observed.max()), _LEVELS).mean(axis=0)
        for forecast in (own, line)
    )
    excess = loss - _TOLERATED * rival
    p = float(ndtr(-excess.mean() * np.sqrt(len(rows)) / (excess.std() + _EDGE)))
    shown = own[1], _conditional_cdf(law, z[None, rows, -1], x)[0], y[rows]
    ratio, j = float(loss.mean() / (rival.mean() + _EDGE)), len(record.names) - 1
    return AdequacyCheck(FORECASTS, j, record.names[j], ratio, p, _FALSE_ALARMS, *shown)


def pinball(error: Array, q: Array | float) -> Array:
    """The loss of a forecast of the ``q``-quantile, where ``error`` is the outcome less it."""
    return error * (q - (error < 0))


def _conditional_cdf(law: Laws, y: Array, x: Array) -> Array:
    """Pr(Y ≤ y | x) for ``y`` (k, n), read off the law's quantiles.

    Every fit has compiled those for its diagnostics, and few have use for the cdf.
    """
    curves, y = np.log(law.conditional_quantile(ndtr(_SCORES)[None], x)[0]), np.log(y)
    k = (curves[1:-1, None] < y).sum(axis=0)
    below, above = (np.take_along_axis(curves, k + step, axis=0) for step in (0, 1))
    return ndtr(_SCORES[k] + np.diff(_SCORES)[k] * (y - below) / np.maximum(above - below, _EDGE))


def mid_ranks(values: Array) -> Array:
    """Ranks as shares of the count, which ties have in common."""
    ordered = np.sort(values)
    return (ordered.searchsorted(values) + ordered.searchsorted(values, "right")) / 2 / len(values)


def _polynomials(values: Array) -> Array:
    """Orthonormal polynomials (n, k) in the ranks, without the constant. They are Legendre's."""
    degree = min(_DEGREE, len(np.unique(values)) - 1)
    return np.linalg.qr(np.vander(mid_ranks(values) - 0.5, degree + 1, increasing=True))[0][:, 1:]


def verdict(checks: list[AdequacyCheck]) -> str:
    """A line for a summary."""
    failed = {kind: [c.name for c in checks if c.kind == kind and c.failed] for kind in _PARTS}
    parts = [f"{_PARTS[k]} {', '.join(map(str, names))}" for k, names in failed.items() if names]
    if parts:
        return f"the record contradicts {' and '.join(parts)}; see checks.adequacy"
    kinds = {MARGIN: "margins", DEPENDENCE: "dependence", FORECASTS: "forecasts"}
    done = [word for kind, word in kinds.items() if any(c.kind == kind for c in checks)]
    return f"no misfit found in the {' or the '.join(done)}" if done else "none applies"
