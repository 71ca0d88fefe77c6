"""Accuracy and mixing with several covariates, on logistic samples with known margins."""

from typing import Any

import numpy as np

import bmrlib as bmr
from bmrlib._core.errors import withheld
from bmrlib.studies._scores import bands, score
from bmrlib.studies._study import Study

_Q = np.array([0.3, 0.5, 0.7])
_N = 10_000
_POINTS = 100
# Shorter chains than a single fit's, since their noise averages out over the replicates.
_SHORT = {"chains": 2, "draws": 200, "warmup": 300, "thin": 10}
_RECIPES: dict[str, dict[str, Any]] = {
    "paper": {"law": "approximate", "sampler": "metropolis", "chains": 1},
    "approximate": {"law": "approximate", **_SHORT},
    "exact": _SHORT,
    "order_170": {"order": 170, **_SHORT},
    "auto": {"order": "auto", **_SHORT},
}


def accuracy(rng: np.random.Generator, alpha: float) -> dict:
    """Fit one sample by every recipe, and score each at covariates drawn from the model."""
    model = bmr.Logistic(alpha, dim=3)
    z, x = model.sample(_N, rng), model.sample(_POINTS, rng)[:, :-1]
    truth = model.conditional_quantile(_Q[:, None], x)
    result: dict[str, Any] = {}
    for name, options in _RECIPES.items():
        with withheld(bmr.ConvergenceWarning):
            fit = bmr.fit(z, margins="frechet", progress=False, rng=rng, **options)
        scores = score(truth, *bands(fit, _Q, x))
        result |= {
            f"{name}_error": scores["error"],
            f"{name}_error_by_q": np.sqrt((scores["log_ratio"] ** 2).mean(axis=1)),
            f"{name}_coverage": scores["coverage"],
            f"{name}_order": fit.settings["order"],
        }
    return result


def mixing(rng: np.random.Generator, alpha: float, dim: int, **options: Any) -> dict:
    """Fit one sample with chains of the default length, and diagnose its quantiles."""
    z = bmr.Logistic(alpha, dim=dim).sample(_N, rng)
    # Naming the sampler stops a fit from running longer chains when the first ones fail.
    options = {"sampler": "gibbs"} | options
    fit = bmr.fit(z, margins="frechet", progress=False, rng=rng, **options)
    diagnostics = fit.diagnostics()
    return {
        "r_hat": diagnostics["r_hat"].max(),
        "ess": diagnostics["ess_bulk"].min(),
        "order": fit.settings["order"],
    }


_RUNS: dict[str, dict[str, Any]] = {
    "paper's sampler": {"sampler": "metropolis"},
    "paper's order": {},
    "auto": {"order": "auto"},
}
_MIXING = {
    f"d = {dim}, alpha = {alpha}, {name}": {"dim": dim, "alpha": alpha, **options}
    for dim in (3, 4)
    for alpha in (0.1, 0.5, 0.9)
    for name, options in _RUNS.items()
} | {
    f"d = {dim}, alpha = 0.1, order 170": {"dim": dim, "alpha": 0.1, "order": 170} for dim in (3, 4)
}

STUDIES = (
    Study("several-accuracy", accuracy, {f"alpha = {a}": {"alpha": a} for a in (0.1, 0.5)}, 20),
    Study("several-mixing", mixing, _MIXING, 2),
)
