"""Margins that move: bands beyond the record, false warnings of drift, and the markets."""

from typing import Any

import numpy as np
import pandas as pd

import bmrlib as bmr
from bmrlib._core.arguments import Array
from bmrlib._fit.record.record import read_record
from bmrlib._fit.review.chronology import drift
from bmrlib.checks._held_out import baselines, held_out
from bmrlib.studies._study import Study

_Q, _PERIODS = np.array([0.1, 0.5, 0.9]), np.array([10, 100])
# The covariate is at its median, and at its 10-year level, in the year that is asked about.
_X = -1 / np.log([0.5, 0.9])
_FIRST_YEAR = 1931
# μ in the first year, its yearly rise, σ and ξ, in metres: much like two tide gauges.
_GAUGES = ((3.5, 0.004, 0.16, 0.1), (2.5, 0.006, 0.2, -0.1))


def beyond_record(rng: np.random.Generator, method: str, alpha: float, n: int, ahead: int) -> dict:
    """Fit ``n`` years of a logistic law on rising margins, and score the bands of a later year."""
    model, years = bmr.Logistic(alpha), _FIRST_YEAR + np.arange(n)
    z, then = model.sample(n, rng), years[-1] + ahead
    data = pd.DataFrame({name: _level(j, z[:, j], years) for j, name in enumerate("xy")}, years)
    fit = bmr.fit(data, method=method, location="time", progress=False, rng=rng)

    def covered(table: pd.DataFrame, truth: Any) -> float:
        return float(np.mean((table["lower"] <= truth) & (truth <= table["upper"])))

    at = {"time": then}
    quantiles = fit.quantiles(_Q, _level(0, _X, then), at=at)
    truth = _level(1, model.conditional_quantile(_Q[:, None], _X), then).ravel()
    levels = _level(1, -1 / np.log1p(-1 / _PERIODS), then)
    slopes = fit.margin_parameters().xs("mu: time", level="parameter")
    return {
        "quantiles": covered(quantiles, truth),
        "return_levels": covered(fit.return_levels(_PERIODS, at=at), levels),
        "slopes": covered(slopes, [gauge[1] for gauge in _GAUGES]),
    }


def false_alarms(
    rng: np.random.Generator, n: int, alpha: float, columns: int, gaps: float, samples: int
) -> dict:
    """The share of stationary monthly records in which ``fit`` would give any warning of drift."""
    months, warned = pd.date_range("1850-01-31", periods=n, freq="ME"), []
    for z in bmr.Logistic(alpha, dim=columns).sample(samples * n, rng).reshape(samples, n, -1):
        data = pd.DataFrame(np.where(rng.random(z.shape) < gaps, np.nan, z), months)
        warned.append(bool(drift(read_record(data, None, None, incomplete="use"), ())))
    return {"warned": np.mean(warned)}


def markets(rng: np.random.Generator, response: str, q: list[float], folds: int) -> dict:
    """Held-out pinball losses at each ``q`` for the paper's weekly maxima, with folds by year.

    ``averaged`` and ``scaled`` (linear quantile regression) are relative to volatility, and
    ``plain`` is not. Each has a row for all weeks, and one for the covariate's worst tenth.
    """
    if not (loaded := bmr.datasets.load_markets()).is_paper:
        raise ValueError("This study needs the paper's series. Run python -m bmrlib.datasets.")
    losses = bmr.losses(loaded.prices)
    volatility = bmr.volatility(losses, "W").dropna()
    maxima = bmr.block_maxima(losses, "W").loc[volatility.index]
    levels, fold = np.array(q), np.asarray(maxima.index.year % folds)
    options: dict[str, Any] = {"q": q, "folds": fold, "by": "block", "progress": False, "rng": rng}
    scores = bmr.checks.skill(maxima, response, relative_to=volatility, **options)
    linear = "linear quantile regression"
    plain = baselines(read_record(maxima, response, None), levels)[linear]
    tables = {
        "averaged": scores[scores["forecaster"] == "averaged"],
        "scaled": scores[scores["forecaster"] == linear],
        "plain": held_out(linear, plain, maxima[response], levels, fold),
    }
    worst = maxima.drop(columns=response).squeeze().nlargest(len(maxima) // 10).index

    def means(table: pd.DataFrame, column: str) -> list[pd.Series]:
        return [rows.groupby("q")[column].mean() for rows in (table, table.loc[worst])]

    return {name: means(table, "loss") for name, table in tables.items()} | {
        f"{name}_exceeded": means(table, "exceeded") for name, table in tables.items()
    }


def _level(column: int, z: Array, year: Any) -> Array:
    start, rise, scale, shape = _GAUGES[column]
    return start + rise * (year - _FIRST_YEAR) + scale * (z**shape - 1) / shape


_DEPENDENCE = {"strong": 0.3, "moderate": 0.65}
_RECORDS = {
    "strong dependence": {"alpha": 0.2, "columns": 2, "gaps": 0},
    "weak dependence": {"alpha": 0.9, "columns": 2, "gaps": 0},
    "nine columns with gaps": {"alpha": 0.6, "columns": 9, "gaps": 0.2},
}

STUDIES = (
    *(
        Study(
            f"moving-{method}",
            beyond_record,
            {name: {"alpha": alpha} for name, alpha in _DEPENDENCE.items()},
            replicates,
            {"method": method, "n": 90, "ahead": 10},
        )
        for method, replicates in (("likelihood", 70), ("averaged", 100))
    ),
    Study(
        "drift-warnings",
        false_alarms,
        {
            f"{name}, n = {n}": cell | {"n": n}
            for name, cell in _RECORDS.items()
            for n in (40, 2000)
        },
        10,
        {"samples": 50},
    ),
    Study(
        "moving-markets",
        markets,
        {name: {"response": name} for name in ("nyse", "nasdaq")},
        1,
        {"q": [0.75, 0.9, 0.95], "folds": 4},
    ),
)
