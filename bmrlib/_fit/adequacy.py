"""Tests of a fit against its own record: each margin's upper tail, and the dependence.

Both start from the probability that the fit gives to each value. They take no seed, so a fit that
is loaded says what it said when it was made.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, ndtr, ndtri_exp

from bmrlib._arguments import Array
from bmrlib._fit.columns import Label
from bmrlib._fit.fitted import Fitted
from bmrlib._fit.record import Record
from bmrlib._laws.batch import Laws
from bmrlib._margins.base import Margin

MARGIN, DEPENDENCE = "margin", "dependence"
_PARTS = {MARGIN: "the margin of", DEPENDENCE: "the dependence on"}
# The chance that a true model fails any check of one kind. The columns share it.
LEVEL = 0.01
# When a true margin has been fitted, its statistic is close to lognormal, whatever the count of
# rows. This median and this standard deviation of the logarithm are from simulated fits.
_MEDIAN, _SPREAD = 0.165, 0.5
# Neighbouring ranks share their errors. As the dependence nears perfect, simulation shows that this
# raises the upper quantiles of its statistic by this share.
_RANK_NOISE = 0.4
# Polynomials up to this degree see a trend in the residuals' level, spread or skewness.
_DEGREE = 3
_FEWEST_ROWS = 20
_DRAWS = 50
# The normal scores of the conditional quantiles between which residuals are interpolated.
_SCORES = np.linspace(-2.5, 2.5, 11)
# Probabilities nearer to 0 or 1 are rounding error.
_EDGE = 1e-12


@dataclass(frozen=True, eq=False)
class Check:
    """A test of one ``kind`` on the column with this number, which fails below its ``level``.

    The fit says that the ``probabilities`` are uniform. They are those of the column's ``values``,
    or for the dependence those of the ``responses`` given the covariates.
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
    """A column as unit Fréchet values ``z``. Each stands for those from ``low`` to ``high``."""

    z: Array
    low: Array
    high: Array


def run_checks(fitted: Fitted) -> list[Check]:
    """The checks that apply: of margins that have parameters, and of a law fitted to whole rows."""
    record, margins = fitted.record, fitted.as_sampled().thinned(_DRAWS).margins
    of_law = fitted.settings["method"] != "angular"
    if not of_law and not margins[0].named_parameters():
        return []
    columns = [_placed(record, j, margin) for j, margin in enumerate(margins)]
    checks = _of_margins(record, margins, columns)
    return checks + _of_dependence(fitted, columns) if of_law else checks


def margins_alone(record: Record, kind: type[Margin]) -> list[Check]:
    """The checks of margins that are fitted one by one, to learn whether a remedy would work."""
    margins = kind.estimate(record.columns)
    return _of_margins(record, margins, [_placed(record, j, m) for j, m in enumerate(margins)])


def _placed(record: Record, j: int, margin: Margin) -> _Column:
    """Column j under the mean of the margin's maps, on the scale of normal scores."""
    margin, values = margin.at(record.columns.terms), record.data.to_numpy()[:, j]
    divisors = 1 if record.divisors is None else record.divisors.to_numpy()[:, j]

    def mean(z: Array) -> Array:
        scores = ndtri_exp(-1 / z.clip(0.03, 1 / _EDGE)).mean(axis=0)
        return -1 / np.log(ndtr(scores))

    z = mean(margin.to_frechet(values / divisors))
    distinct, place, counts = np.unique(values, return_inverse=True, return_counts=True)
    tied = (counts[place] > 1) & ~np.isnan(values)
    if not tied.any():
        return _Column(z, z, z)
    # Tied values were rounded, so they reach half-way to their neighbours. At an end of the column
    # they may have been censored, so they reach without limit.
    distinct = distinct[~np.isnan(distinct)]
    edges = np.r_[distinct[0], distinct[:-1] + np.diff(distinct) / 2, distinct[-1]]
    low, high = (
        mean(margin.threshold(edges.take(place + side, mode="clip") / divisors)) for side in (0, 1)
    )
    low[place == 0], high[place == len(distinct) - 1] = 0.03, 1 / _EDGE
    return _Column(z, np.where(tied, low, z), np.where(tied, high, z))


def _of_margins(record: Record, margins: tuple[Margin, ...], columns: list[_Column]) -> list[Check]:
    checks, data = [], record.data.to_numpy()
    for j, (margin, column) in enumerate(zip(margins, columns, strict=True)):
        if not margin.named_parameters():
            continue
        rows = np.lexsort([column.low, data[:, j]])[: np.isfinite(data[:, j]).sum()]
        values = data[rows, j]
        low, high = np.exp(-1 / column.low[rows]), np.exp(-1 / column.high[rows])
        # Ties are spread evenly over their interval.
        first, last = values.searchsorted(values), values.searchsorted(values, "right")
        u = low + (high - low) * (np.arange(len(rows)) - first + 0.5) / (last - first)
        # A margin with a rate has parameters only for that share of its values, at the top.
        rate = np.mean(margin.named_parameters().get("rate", 1))
        statistic = _upper_anderson_darling(1 - (1 - u[u >= 1 - rate]) / rate)
        p = float(ndtr(np.log(_MEDIAN / statistic) / _SPREAD))
        level = LEVEL / len(margins)
        checks.append(
            Check(MARGIN, j, record.names[j], statistic, p, level, values, u, data[rows, -1])
        )
    return checks


def _upper_anderson_darling(u: Array) -> float:
    """n ∫ {Fₙ(t) − t}² / (1 − t) dt, where Fₙ is the distribution function of the sample ``u``."""
    u, n = np.sort(u).clip(0, 1 - _EDGE), len(u)
    return float(n / 2 - 2 * u.sum() - (2 - np.arange(1, 2 * n, 2) / n) @ np.log1p(-u))


def _of_dependence(fitted: Fitted, columns: list[_Column]) -> list[Check]:
    record, law = fitted.record, fitted.laws.central()
    data, z = record.data.to_numpy(), np.column_stack([column.z for column in columns])
    rows = np.flatnonzero(fitted.used[0] & ~np.isnan(data[:, -1]))
    rows = rows[np.lexsort([*z[rows].T, *data[rows].T])]  # so that the given order cannot matter
    data, x = data[rows], z[None, rows, :-1]
    low, high = _conditional_cdf(law, np.array(columns[-1][1:])[:, rows], x)
    # A tied response is put anywhere in its interval, by numbers that are the same every time.
    u = low + (high - low) * np.random.default_rng(0).random(len(rows))
    ranked = np.isfinite(fitted.margins[-1].limits).any()
    checks, level = [], LEVEL / x.shape[-1]
    for j, name in enumerate(record.names[:-1]):
        has = ~np.isnan(data[:, j])
        if has.sum() < _FEWEST_ROWS:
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
        checks.append(Check(DEPENDENCE, j, name, statistic, p, level, *shown))
    return checks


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


def verdict(checks: list[Check]) -> str:
    """A line for a summary."""
    failed = {kind: [c.name for c in checks if c.kind == kind and c.failed] for kind in _PARTS}
    parts = [f"{_PARTS[k]} {', '.join(map(str, names))}" for k, names in failed.items() if names]
    if parts:
        return f"the record contradicts {' and '.join(parts)}; see checks.adequacy"
    kinds = {MARGIN: "margins", DEPENDENCE: "dependence"}
    done = [word for kind, word in kinds.items() if any(c.kind == kind for c in checks)]
    return f"no misfit found in the {' or the '.join(done)}" if done else "none applies"
