"""The averaged estimator beyond the record: its return levels, and its values for gaps."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import log_ndtr, ndtr, ndtri, owens_t

import bmrlib as bmr
from bmrlib import datasets
from bmrlib._beyond.margins.gev import GevMargin
from bmrlib._core.arguments import Array
from bmrlib._core.margin import Columns, Terms
from bmrlib.studies._averaged import COPULAS, averaged_fit, correlated_scores
from bmrlib.studies._scores import bands, score
from bmrlib.studies._study import Study


def _gev(z: Array, xi: Any) -> Array:
    """Unit Fréchet values as GEV ones with μ = 100 and σ = 30."""
    return 100 + 30 * (z ** np.asarray(xi) - 1) / np.asarray(xi)


def _once_in(period: float | Array) -> Array:
    return -1 / np.log1p(-1 / period)


def short_record(rng: np.random.Generator, lam: float | None, shapes: list[float]) -> dict:
    """Log errors of the 50-year level from 15 years, alone and beside 80 years of a neighbour.

    The pairs are Hüsler–Reiss, or independent if ``lam`` is None. ``together`` is a posterior
    mean, and ``alone_mode`` is the level of the most probable GEV law.
    """
    z = 1 / rng.exponential(size=(80, 2)) if lam is None else bmr.HuslerReiss(lam).sample(80, rng)
    table, truth = _gev(z, shapes), _gev(_once_in(50), shapes[1])
    table[15:, 1] = np.nan
    own = Columns(table[:15, 1:], ("y",), Terms(*np.empty((2, 15, 0))))
    mode = GevMargin.estimate(own)[0].from_frechet(np.full((1, 1), _once_in(50))).item()
    level = averaged_fit(table, rng, incomplete="use").return_levels(50).iloc[0]
    return {
        "alone_mode": np.log(mode / truth),
        "together": np.log(level["mean"] / truth),
        "covered": level["lower"] <= truth <= level["upper"],
    }


def return_coverage(rng: np.random.Generator, law: str, n: int, shapes: list[float]) -> dict:
    """Whether 95% bands hold the 100-year level, and the period of two 20-year levels at once."""
    both = _once_in(20)
    if law == "logistic":
        model = bmr.Logistic(0.5)
        z, cdf = model.sample(n, rng), model.cdf([both, both])
    else:
        u, q = rng.random((2, n))
        z, h = -1 / np.log(np.column_stack([u, COPULAS["Gaussian"](q, u)])), ndtri(0.95)
        cdf = ndtr(h) - 2 * owens_t(h, np.sqrt(0.3 / 1.7))
    fit = averaged_fit(_gev(z, shapes), rng)
    return _judged(
        level=(fit.return_levels(100), _gev(_once_in(100), shapes[1])),
        period=(fit.return_period(*_gev(both, shapes)), 1 / (cdf - 0.9)),
    )


def far_coverage(rng: np.random.Generator, n: int, shapes: list[float], tails: str | None) -> dict:
    """Whether 95% bands hold the 100-year level, and the median given four 100-year covariates.

    The five normal scores have correlation 0.7. ``shapes`` are the covariates' and the response's.
    """
    scores = correlated_scores(n, 5, rng)
    fit = averaged_fit(_gev(-1 / log_ndtr(scores), np.repeat(shapes, [4, 1])), rng, tails=tails)
    level, median = _once_in(100), -1 / log_ndtr(ndtri(0.99) * 4 * 0.7 / (1 + 3 * 0.7))
    return _judged(
        level=(fit.return_levels(100), _gev(level, shapes[1])),
        median=(fit.quantiles(0.5, [[_gev(level, shapes[0])] * 4]), _gev(median, shapes[1])),
    )


def joint_tail(rng: np.random.Generator, n: int) -> dict:
    """Scores of two methods where three logistic covariates are all at one return level.

    The paper's estimator has its best order, GEV margins, and the 15 largest rows.
    """
    model, q = bmr.Logistic(0.5, dim=4), np.array([0.1, 0.5, 0.9])
    x = np.outer(_once_in(np.array([10, 30, 100])), np.ones(3))
    table, truth = _gev(model.sample(n, rng), 0.1), model.conditional_quantile(q[:, None], x)
    result: dict[str, Any] = {}
    for method, options in (("averaged", {}), ("angular", _ANGULAR | {"threshold": 1 - 15 / n})):
        fit = averaged_fit(table, rng, method=method, **options)
        scores = score(_gev(truth, 0.1), *bands(fit, q, _gev(x, 0.1)))
        result |= {f"{method}_{name}": scores[name] for name in ("error", "coverage", "width")}
    return result


def _judged(**answers: tuple[pd.DataFrame, Any]) -> dict:
    """Whether each answer's band holds its truth, and the log error of its mean."""
    result: dict[str, Any] = {}
    for name, (table, truth) in answers.items():
        mean, lower, upper = table[["mean", "lower", "upper"]].iloc[0]
        result[f"{name}_covered"] = lower <= truth <= upper
        result[f"{name}_error"] = np.log(mean / truth)
    return result


def hidden_gusts(rng: np.random.Generator, columns: int, share: float) -> dict:
    """Hide a share of the gusts of some stations with 20 years or more, and fill them in."""
    gusts = datasets.load("dutch_gusts")
    gusts = gusts.loc[:, gusts.count() >= 20]
    table = gusts.iloc[:, rng.choice(gusts.shape[1], columns, replace=False)]
    # The longest record is the response, so that every other overlaps it.
    table = table[table.count().sort_values().index]
    hidden = table.notna() & (rng.random(table.shape) < share)
    left = table.mask(hidden).dropna(how="all")
    filled = averaged_fit(left, rng, incomplete="use").fill(rng=rng)
    truth = table.stack().reindex(filled.index).dropna()
    filled = filled.loc[truth.index]
    return {
        "hidden": len(truth),
        "covered": int(truth.between(filled["lower"], filled["upper"]).sum()),
        "absolute_error": (filled["median"] - truth).abs().sum(),
    }


# The chains are shorter than a single fit's, since their noise averages out over the replicates.
_ANGULAR = {"margins": "gev", "margin_uncertainty": True, "order": "auto", "draws": 100, "thin": 5}
_SHAPES = {"like shapes": [0.1, 0.1], "unlike shapes": [0.2, -0.1]}
_FAR_SHAPES = {
    "like": [0.2, 0.2],
    "heavier response": [-0.2, 0.3],
    "lighter response": [0.25, -0.1],
}
STUDIES = (
    Study(
        "averaged-far-coverage",
        far_coverage,
        {
            f"{kind}, {tails or 'default'}, n = {n}": {"n": n, "shapes": shapes, "tails": tails}
            for kind, shapes in _FAR_SHAPES.items()
            for tails in (None, "own")
            for n in (30, 60)
        },
        100,
    ),
    Study(
        "averaged-short-record",
        short_record,
        {
            f"{name}, {kind}": {"lam": lam, "shapes": shapes}
            for name, lam in (("lambda = 0.3", 0.3), ("independent", None))
            for kind, shapes in _SHAPES.items()
        },
        100,
    ),
    Study(
        "averaged-return-coverage",
        return_coverage,
        {
            f"{law}, {kind}": {"law": law, "shapes": shapes}
            for law in ("logistic", "Gaussian")
            for kind, shapes in _SHAPES.items()
        },
        100,
        {"n": 60},
    ),
    Study("averaged-joint-tail", joint_tail, {f"n = {n}": {"n": n} for n in (50, 100)}, 80),
    Study("averaged-fill", hidden_gusts, {"four stations": {"columns": 4}}, 60, {"share": 0.1}),
)
