"""The averaged estimator on simulated laws, max-stable or not, and among useless covariates."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

import bmrlib as bmr
from bmrlib._core.arguments import Array
from bmrlib.checks._held_out import pinball
from bmrlib.studies._scores import SCENARIOS, Q, X, bands, score
from bmrlib.studies._study import Study

TAIL_Q = np.array([0.1, 0.5, 0.9, 0.99])
LEVELS = np.array([0.05, 0.25, 0.5, 0.75, 0.9, 0.95])


def averaged_fit(data: Any, rng: np.random.Generator, **options: Any) -> bmr.Fit:
    """A fit by the averaged method with its default chains, unless the options say otherwise."""
    options = {"method": "averaged"} | options
    return bmr.fit(data, progress=False, rng=rng, **options)


def correlated_scores(n: int, d: int, rng: np.random.Generator) -> Array:
    """Standard normal scores (n, d), of which each pair has the correlation 0.7."""
    return np.sqrt(0.7) * rng.normal(size=(n, 1)) + np.sqrt(0.3) * rng.normal(size=(n, d))


def _frechet(u: Array) -> Array:
    return -1 / np.log(u)


def _student(q: Array, u: Array) -> Array:
    t = stdtrit(4, u)
    return stdtr(4, 0.7 * t + np.sqrt((4 + t**2) * 0.51 / 5) * stdtrit(5, q))


def _inverted(q: Array, u: Array) -> Array:
    return -np.expm1(-1 / bmr.Logistic(0.5).conditional_quantile(1 - q, _frechet(1 - u)))


# The q-quantile of V given U = u. Each has a Kendall's τ of about 1/2, and the average holds only
# the first two.
COPULAS: dict[str, Callable[[Array, Array], Array]] = {
    "Gaussian": lambda q, u: ndtr(0.7 * ndtri(u) + np.sqrt(0.51) * ndtri(q)),
    "inverted logistic": _inverted,
    "Clayton": lambda q, u: (1 + (q ** (-2 / 3) - 1) / u**2) ** -0.5,
    "Frank": lambda q, u: -np.log1p(q * np.expm1(-5.7) / (q + (1 - q) * np.exp(-5.7 * u))) / 5.7,
    "Student": _student,
}


def _both(z: Array, truth: Array, q: Array, rng: np.random.Generator) -> dict[str, Any]:
    result: dict[str, Any] = {}
    for method in ("averaged", "likelihood"):
        fit = averaged_fit(z, rng, method=method, margins="frechet")
        scores = score(truth, *bands(fit, q, X))
        result |= {f"{method}_{name}": scores[name] for name in ("error", "coverage", "width")}
        if method == "averaged":
            result["max_stable_share"] = fit.tail_weights()["mean"].iloc[0]
            result["misfit"] = not bmr.checks.adequacy(fit)["passed"].all()
    return result


def other_copula(rng: np.random.Generator, copula: str, n: int) -> dict:
    """Score two methods on one sample from a copula that is not max-stable, with known margins."""
    quantile, (u, q) = COPULAS[copula], rng.random((2, n))
    z = _frechet(np.column_stack([u, quantile(q, u)]))
    return _both(z, _frechet(quantile(TAIL_Q[:, None], np.exp(-1 / X))), TAIL_Q, rng)


def paper_scenario(rng: np.random.Generator, scenario: int, n: int) -> dict:
    """Score two methods on one sample from a scenario of the paper, with known margins."""
    model = SCENARIOS[scenario]
    return _both(model.sample(n, rng), model.conditional_quantile(Q[:, None], X), Q, rng)


def noise(rng: np.random.Generator, alpha: float, n: int, extra: int, tests: int) -> dict:
    """The pinball loss on new rows with two real covariates, alone and among ``extra`` others.

    The three real columns are logistic, and all columns are GEV with ξ = 0.1.
    """
    real = bmr.Logistic(alpha, dim=3).sample(n + tests, rng)
    table = np.hstack([_frechet(rng.random((n + tests, extra))), real]) ** 0.1
    result: dict[str, Any] = {}
    for name, rows in (("alone", table[:, extra:]), ("among_noise", table)):
        fit = averaged_fit(rows[:n], rng, tails="shared")
        error = rows[n:, -1:] - fit.predict(rows[n:, :-1], LEVELS).to_numpy()
        result[name] = pinball(error, LEVELS).mean()
    return result | {"weights": fit.covariate_weights()["mean"].to_numpy()}


def trivariate(rng: np.random.Generator, alpha: float, n: int) -> dict:
    """Scores with two logistic covariates, on the samples of the study "several-accuracy"."""
    model, q = bmr.Logistic(alpha, dim=3), np.array([0.3, 0.5, 0.7])
    z, x = model.sample(n, rng), model.sample(100, rng)[:, :-1]
    fit = averaged_fit(z, rng, margins="frechet")
    scores = score(model.conditional_quantile(q[:, None], x), *bands(fit, q, x))
    return {name: scores[name] for name in ("error", "coverage")}


STUDIES = (
    Study("averaged-copulas", other_copula, {c: {"copula": c} for c in COPULAS}, 10, {"n": 1000}),
    Study(
        "averaged-paper",
        paper_scenario,
        {f"scenario {scenario}": {"scenario": scenario} for scenario in SCENARIOS},
        6,
        {"n": 5000},
    ),
    Study(
        "averaged-noise",
        noise,
        {"alpha = 0.5": {"alpha": 0.5}},
        30,
        {"n": 60, "extra": 10, "tests": 100},
    ),
    Study(
        "averaged-trivariate",
        trivariate,
        {f"alpha = {alpha}": {"alpha": alpha} for alpha in (0.1, 0.5)},
        2,
        {"n": 10_000},
    ),
)
