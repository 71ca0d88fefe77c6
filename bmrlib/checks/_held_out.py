"""Forecasting each fold of rows from the others: the scores, and the baselines to beat."""

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import linprog
from scipy.special import stdtrit

from bmrlib._core import arguments as check
from bmrlib._core.arguments import Array
from bmrlib._fit.record.record import Record
from bmrlib._fit.review.adequacy import pinball
from bmrlib._fit.review.screening import FEWEST_ROWS

Rows: TypeAlias = NDArray[np.bool_]
Folds: TypeAlias = NDArray[np.intp]

# From ``x`` (n, p), ``y`` (n,), ``new`` (m, p) and ``q`` (k,) to the quantiles (k, m).
Regression: TypeAlias = Callable[[Array, Array, Array, Array], Array]
_PENALTIES = np.geomspace(1e-3, 1e4, 71)


def numbered(folds: ArrayLike, count: int) -> Folds:
    """A label for each of ``count`` rows, as the numbers 0, 1, …"""
    numbers, distinct = pd.factorize(np.ravel(folds))
    if len(numbers) != count or len(distinct) < 2 or (numbers < 0).any():
        raise ValueError(
            f"folds must give a label to each of the {count:,} rows, and use at least two."
        )
    return numbers


def held_out(
    name: str, forecaster: Callable[[Rows], ArrayLike], y: pd.Series, q: Array, folds: Folds
) -> pd.DataFrame:
    """The scores of a ``forecaster``, with a row for each level and each value of ``y``.

    It is told which rows are held out, and returns their quantiles as (len(q), rows). Rows of the
    fold −1 are never held out, and have no score.
    """
    forecasts, scored = np.empty((len(q), len(y))), folds >= 0
    for fold in np.unique(folds[scored]):
        what, held = f"The forecast of {name!r}", folds == fold
        values = check.finite(what, forecaster(held))
        if values.shape != (shape := (len(q), int(held.sum()))):
            raise ValueError(f"{what} must have shape {shape}, but has shape {values.shape}.")
        forecasts[:, held] = values
    observed, tables = y.to_numpy()[scored], []
    for level, forecast in zip(q, forecasts[:, scored], strict=True):
        error = observed - forecast
        columns = {"forecaster": name, "q": level, "y": observed, "forecast": forecast}
        scores = {"exceeded": error > 0, "loss": pinball(error, level)}
        tables.append(pd.DataFrame(columns | scores, y.index[scored]))
    return pd.concat(tables)


def baselines(record: Record, q: Array) -> dict[str, Callable[[Rows], Array]]:
    """Each baseline, as a function from the rows that are held out to their quantiles.

    They get the help that a fit to the record gets. They work relative to its divisors, regress on
    the terms that move its margins, and use its rows with gaps.
    """
    values = record.columns.values
    terms = np.unique(np.hstack(record.columns.terms), axis=1)
    unit = np.ones(len(values)) if record.divisors is None else record.divisors.to_numpy()[:, -1]

    def forecast(regression: Regression, columns: Array, logs: bool, held: Rows) -> Array:
        seen = columns.copy()
        seen[held, -1] = np.nan
        logs = logs and bool(np.nanmin(seen) >= 0)
        # A zero has no logarithm, so a table with one is lifted a little.
        shift = 0.1 * np.nanmean(seen, axis=0) * (np.nanmin(seen) == 0)
        table = np.hstack([terms, np.log(seen + shift) if logs else seen])
        result = _with_gaps(regression, table[~np.isnan(table[:, -1])], table[held, :-1], q)
        result = np.exp(result) - shift[-1] if logs else result
        return np.maximum(result, 0 if np.nanmin(seen[:, -1]) >= 0 else -np.inf) * unit[held]

    return {
        "no covariates": partial(forecast, quantile_regression, values[:, -1:], False),
        "linear quantile regression": partial(forecast, quantile_regression, values, False),
        "ridge regression": partial(forecast, ridge, values, True),
    }


def quantile_regression(x: Array, y: Array, new: Array, q: Array) -> Array:
    """The planes of least pinball loss (Koenker and Bassett, 1978), sorted where they cross."""
    if not x.size:  # the least loss is often a tie between two values
        return np.outer(np.quantile(y, q, method="weibull"), np.ones(len(new)))
    design, planes = np.vstack([np.ones(len(x)), x.T]), []
    for level in q:
        # The coefficients are the multipliers of the dual problem, which is the smaller.
        dual = linprog(-y, A_eq=design, b_eq=np.zeros(len(design)), bounds=(level - 1, level))
        if not dual.success:
            raise ValueError(f"Linear quantile regression failed: {dual.message}")
        planes.append(-dual.eqlin.marginals)
    return np.sort(np.array(planes) @ np.vstack([np.ones(len(new)), new.T]), axis=0)


def ridge(x: Array, y: Array, new: Array, q: Array) -> Array:
    """Predictive quantiles of the normal linear model, with the most probable ridge penalty.

    ``x`` and ``y`` are centred. Along the eigenvectors of x'x the slopes are independent.
    """
    n, (sizes, axes) = len(y), np.linalg.eigh(x.T @ x)
    products, new = y @ x @ axes, new @ axes
    variances = 1 / (sizes + _PENALTIES[:, None])
    squares = np.maximum(y @ y - variances @ products**2, 1e-300)
    evidence = np.log(_PENALTIES[:, None] * variances).sum(axis=1) - (n - 1) * np.log(squares)
    best = evidence.argmax()
    spread = np.sqrt(squares[best] / (n - 1) * (1 + 1 / n + new**2 @ variances[best]))
    return new @ (variances[best] * products) + np.outer(stdtrit(n - 1, q), spread)


def _with_gaps(regression: Regression, training: Array, new: Array, q: Array) -> Array:
    """Forecast each new row from the covariates that it has, on standardised complete rows."""
    result, present = np.empty((len(q), len(new))), ~np.isnan(training)
    patterns, of_row = np.unique(~np.isnan(new), axis=0, return_inverse=True)
    for number, pattern in enumerate(patterns):
        used = sorted(np.flatnonzero(pattern).tolist(), key=lambda j: -present[:, j].sum())
        while used and present[:, used].all(axis=1).sum() < FEWEST_ROWS:
            used.pop()  # the covariate with the most gaps
        table = training[present[:, used].all(axis=1)][:, [*used, -1]]
        centre, spread = table.mean(axis=0), np.where(np.ptp(table, 0) > 0, table.std(axis=0), 1)
        table, rows = (table - centre) / spread, of_row.ravel() == number
        cases = (new[rows][:, used] - centre[:-1]) / spread[:-1]
        found = regression(table[:, :-1], table[:, -1], cases, q)
        result[:, rows] = centre[-1] + spread[-1] * found
    return result
