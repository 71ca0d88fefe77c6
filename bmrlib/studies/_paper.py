"""The paper's Monte Carlo study, and two other estimators on the same samples."""

from typing import Any

import numpy as np

import bmrlib as bmr
from bmrlib.studies._scores import SCENARIOS, Q, X, score, score_fit
from bmrlib.studies._study import Study

_TRUE_FAMILIES = {1: "husler_reiss", 2: "logistic", 3: "coles_tawn"}
# Shorter chains than a single fit's, since their noise averages out over the replicates.
_ANGULAR = {"method": "angular", "sampler": "gibbs", "draws": 500, "warmup": 200, "thin": 2}
_CELLS = {
    f"scenario {scenario}, n = {n}": {"scenario": scenario, "n": n}
    for scenario in SCENARIOS
    for n in (5000, 10000)
}
_SMALLER = {name: cell for name, cell in _CELLS.items() if cell["n"] == 5000}


def bernstein_fit(
    rng: np.random.Generator, scenario: int, n: int, margins: str = "frechet", **options: Any
) -> dict:
    """Draw a sample, fit it with ``bmr.fit``, by default with known margins, and score the fit."""
    model = SCENARIOS[scenario]
    fit = bmr.fit(model.sample(n, rng), margins=margins, progress=False, rng=rng, **options)
    diagnostics = fit.diagnostics()
    return score_fit(fit, model) | {
        "r_hat": diagnostics["r_hat"].max(),
        "ess": diagnostics["ess_bulk"].min(),
        "ess_tail": diagnostics["ess_tail"].min(),
        "diverging": np.mean(fit.stats.get("diverging", 0.0)),
        "order": fit.settings["order"],
        "warmup": fit.settings["warmup"],
    }


def parametric_fit(rng: np.random.Generator, scenario: int, n: int) -> dict:
    """Draw a sample, fit its true family by maximum likelihood, and score the fit."""
    model = SCENARIOS[scenario]
    fit = bmr.fit_parametric(
        model.sample(n, rng), family=_TRUE_FAMILIES[scenario], margins="frechet"
    )
    return score(*(law.conditional_quantile(Q[:, None], X) for law in (model, fit.model)))


STUDIES = (
    Study("paper-angular", bernstein_fit, _CELLS, 500, _ANGULAR),
    Study("paper-likelihood", bernstein_fit, _CELLS, 100, {"method": "likelihood"}),
    Study(
        "paper-ranks", bernstein_fit, _SMALLER, 60, {"method": "likelihood", "margins": "empirical"}
    ),
    Study("paper-parametric", parametric_fit, _CELLS, 100),
)
