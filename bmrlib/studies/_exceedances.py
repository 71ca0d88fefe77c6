"""Fits to exceedances: the coverage of their bands, and their forecasts beside rivals."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import log_ndtr, ndtri, ndtri_exp
from scipy.stats import laplace

import bmrlib as bmr
from bmrlib._beyond.margins.pareto import THRESHOLD, ParetoMargin
from bmrlib._core.arguments import Array
from bmrlib._fit.record.record import read_record
from bmrlib.checks._held_out import pinball, quantile_regression, ridge
from bmrlib.studies._averaged import LEVELS, TAIL_Q
from bmrlib.studies._study import Study

_ALPHA, _RHO, _SHAPE = 0.5, 0.7, 0.1
_IN_STEP = -1 / np.log([0.95, 0.99, 0.999])


def _sample(law: str, p: int, n: int, rng: np.random.Generator) -> Array:
    if law == "logistic":
        return bmr.Logistic(_ALPHA, dim=p + 1).sample(n, rng)
    shared, own = rng.standard_normal((n, 1)), rng.standard_normal((n, p + 1))
    return -1 / log_ndtr(np.sqrt(_RHO) * shared + np.sqrt(1 - _RHO) * own)


def _truth(law: str, x: Array) -> Array:
    """The quantiles (k, n) at ``TAIL_Q`` given ``x`` (n, p), on the unit Fréchet scale."""
    if law == "logistic":
        model = bmr.Logistic(_ALPHA, dim=x.shape[1] + 1)
        return np.array([model.conditional_quantile(q, x.squeeze()) for q in TAIL_Q])
    slope = _RHO / (1 + _RHO * (x.shape[1] - 1))
    spread = np.sqrt(1 - _RHO * slope * x.shape[1])
    return -1 / log_ndtr(slope * ndtri_exp(-1 / x).sum(axis=1) + spread * ndtri(TAIL_Q)[:, None])


def coverage(rng: np.random.Generator, law: str, p: int, method: str, n: int) -> dict[str, Any]:
    """Whether 95% bands from ``n`` weeks hold the truth, with a threshold of 0.9.

    Each quantile's ``in_step`` is the share of three cases whose covariates are equally rare, and
    ``scattered`` that of ten new weeks in which a covariate is above its 0.95-quantile.
    """
    weeks = pd.date_range("1980-01-06", periods=n, freq="W")
    data = pd.DataFrame(_sample(law, p, n, rng) ** _SHAPE, weeks)
    new = _sample(law, p, 1000, rng)[:, :-1]
    x = np.vstack([np.tile(_IN_STEP[:, None], p), new[new.max(axis=1) > _IN_STEP[0]][:10]])
    fit = bmr.fit(data, method=method, threshold=THRESHOLD, progress=False, rng=rng)

    def covered(table: pd.DataFrame, z: Any) -> Array:
        truth = np.ravel(z) ** _SHAPE
        return ((table["lower"] <= truth) & (truth <= table["upper"])).to_numpy()

    table, truth = fit.quantiles(TAIL_Q, x**_SHAPE), _truth(law, x)
    held = covered(table, truth).reshape(len(TAIL_Q), -1)
    century = -1 / np.log1p(-7 / 36_525)
    return {
        "in_step": held[:, :3].mean(axis=1),
        "scattered": held[:, 3:].mean(axis=1),
        "level": covered(fit.return_levels(100, unit="years"), century)[0],
        "error": np.abs(np.log(table["mean"] / truth.ravel() ** _SHAPE)).mean(),
    }


def _heffernan_tawn(train: pd.DataFrame, new: Array) -> Array:
    """Quantiles (k, n) under Y = aX + XᵇZ on the Laplace scale, with the residuals' law for Z."""
    margins = ParetoMargin.estimate(read_record(train, None, None).columns)

    def scores(column: int, values: Array) -> Array:
        # The cap keeps a covariate beyond its fitted end point from ruining the forecast.
        z = np.minimum(margins[column].to_frechet(values)[0], 100 * len(train))
        return laplace.ppf(np.exp(-1 / z))

    x, y = (scores(j, values) for j, values in enumerate(train.to_numpy().T))
    x, y = np.array([x, y])[:, x > laplace.ppf(THRESHOLD)]

    def deviance(point: Array) -> float:
        residuals = (y - point[0] * x) * x ** -point[1]
        return np.log(residuals.var()) + 2 * point[1] * np.log(x).mean()

    a, b = minimize(deviance, [0.5, 0], bounds=[(-1, 1), (-1, 1)]).x
    at = scores(0, new)
    quantiles = a * at + np.outer(np.quantile((y - a * x) * x**-b, LEVELS), at**b)
    return margins[1].from_frechet(-1 / laplace.logcdf(quantiles)[None])[0]


def _ridge(x: Array, y: Array, new: Array) -> Array:
    """Ridge regression on the values. On their logarithms it does worse in Ireland."""
    old, new = ((values[:, None] - x.mean()) / x.std() for values in (x, new))
    return y.mean() + ridge(old, y - y.mean(), new, LEVELS)


def forecasts(rng: np.random.Generator, response: str, folds: int) -> dict[str, Any]:
    """Learn from one year in ``folds``, and forecast the others' 5% of rows with the largest x.

    An Irish station is forecast from the one most correlated with it. A "year" is a run of 52 rows,
    since Newlyn's have no dates. ``loss`` is each forecaster's total in each year.
    """
    table = bmr.datasets.load("newlyn")
    if response not in table:
        table = bmr.block_maxima(bmr.datasets.load("irish_wind"), "W", incomplete="keep")
        table = table[[table.corr()[response].drop(response).idxmax(), response]]
    (x, y), year = table.to_numpy().T, np.arange(len(table)) // 52
    errors, years, adequate = [], [], []
    for fold in range(folds):
        seen = year % folds == fold
        train, asked = table[seen], ~seen & (x > np.quantile(x, 0.95))
        high = seen & (x > np.quantile(x[seen], THRESHOLD))
        ours, whole = (
            bmr.fit(train, method="averaged", threshold=threshold, progress=False, rng=rng)
            for threshold in (THRESHOLD, None)
        )
        found = {
            "exceedances": ours.predict(x[asked], LEVELS).to_numpy().T,
            "Heffernan–Tawn": _heffernan_tawn(train, x[asked]),
            "linear": quantile_regression(x[high, None], y[high], x[asked, None], LEVELS),
            "averaged, all rows": whole.predict(x[asked], LEVELS).to_numpy().T,
            "linear, all rows": quantile_regression(x[seen, None], y[seen], x[asked, None], LEVELS),
            "ridge, all rows": _ridge(x[seen], y[seen], x[asked]),
        }
        errors.append(y[asked] - np.array(list(found.values())))
        years.append(year[asked])
        adequate.append(bmr.checks.adequacy(whole)["passed"].all())
    error, in_year = np.concatenate(errors, axis=-1), np.eye(year[-1] + 1)[np.concatenate(years)]
    return {
        "forecasters": list(found),
        "loss": pinball(error, LEVELS[:, None]).mean(axis=1) @ in_year,
        "covered": ((error[:, 0] >= 0) & (error[:, -1] <= 0)).mean(axis=1),
        "adequate": np.mean(adequate),
    }


_CELLS = {
    f"{law}, p = {p}": {"law": law, "p": p, "method": "averaged"}
    for p in (1, 3)
    for law in ("logistic", "Gaussian")
} | {"logistic, p = 1, likelihood": {"law": "logistic", "p": 1, "method": "likelihood"}}
_RESPONSES = [*pd.read_csv(bmr.datasets.path("irish_wind"), index_col=0, nrows=0), "surge"]

STUDIES = (
    Study("exceedances-coverage", coverage, _CELLS, 40, {"n": 2000}),
    Study(
        "exceedances-forecasts",
        forecasts,
        {name: {"response": name} for name in _RESPONSES},
        1,
        {"folds": 3},
    ),
)
