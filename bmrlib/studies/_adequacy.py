"""How often a fit warns that its record contradicts it, rightly and wrongly."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import bmrlib as bmr
from bmrlib._core.arguments import Array
from bmrlib._core.errors import withheld
from bmrlib._fit.review.chronology import faults
from bmrlib.studies._averaged import COPULAS, averaged_fit, correlated_scores
from bmrlib.studies._study import Study


def _gev(z: Array) -> Array:
    return 10 * z**0.1


def _copula(name: str) -> Callable[[int, np.random.Generator], Array]:
    def sample(n: int, rng: np.random.Generator) -> Array:
        u, q = rng.random((2, n))
        return _gev(-1 / np.log(np.column_stack([u, COPULAS[name](q, u)])))

    return sample


def _logistic(n: int, rng: np.random.Generator) -> Array:
    return _gev(bmr.Logistic(0.5).sample(n, rng))


def _network(n: int, rng: np.random.Generator) -> Array:
    """Four lognormal columns with a correlation of 0.7, rounded, and a tenth of them missing."""
    scores = correlated_scores(n, 4, rng)
    return np.where(rng.random((n, 4)) < 0.1, np.nan, np.round(30 * np.exp(0.4 * scores)))


def _pareto(xi: float, n: int, rng: np.random.Generator) -> Array:
    """Logistic dependence, on margins that are exactly generalised Pareto."""
    return ((-np.expm1(-1 / bmr.Logistic(0.5).sample(n, rng))) ** -xi - 1) / xi


def _u_shaped(n: int, rng: np.random.Generator) -> Array:
    x, noise = rng.normal(size=(2, n))
    return np.column_stack([x, x**2 + noise])


def _dry_years(n: int, rng: np.random.Generator) -> Array:
    """Floods, but for a quarter of the years, in which there is next to no flow."""
    dry = rng.random((n, 1)) < 0.25
    return np.where(dry, rng.uniform(0, 0.1, (n, 2)), _logistic(n, rng) - 7)


def _out_of_line(n: int, rng: np.random.Generator) -> Array:
    x, y = _logistic(n + 1, rng).T
    return np.column_stack([x[1:], y[:-1]])


_LAWS = {name: _copula(name) for name in ("Gaussian", "Clayton", "Frank", "Student")}
_LAWS |= {"logistic": _logistic, "network": _network, "U-shaped": _u_shaped}
_LAWS |= {"dry years": _dry_years, "out of line": _out_of_line}
_SHAPES = {f"Pareto, ξ = {xi}": partial(_pareto, xi) for xi in (-0.3, 0.6, 1)}
_LAWS |= _SHAPES | {"Gaussian network": lambda n, rng: correlated_scores(n, 4, rng)}
_LAWS |= {"logistic network": lambda n, rng: _gev(bmr.Logistic(0.5, dim=3).sample(n, rng))}


def warned(rng: np.random.Generator, law: str, n: int, method: str, samples: int) -> dict[str, Any]:
    """How many samples draw a warning of misfit, and how many one of a slip or historic peaks."""
    options: dict[str, Any] = {"method": method, "chains": 1, "draws": 50}
    options |= {"incomplete": "use"} if method == "averaged" else {"warmup": 200}
    options |= {"threshold": 0.9} if law in _SHAPES else {}
    counts = {"misfit": 0, "chronology": 0, "samples": samples}
    for _ in range(samples):
        with withheld(bmr.DataWarning) as told:
            fit = averaged_fit(_LAWS[law](n, rng), rng, **options)
        counts["misfit"] += any(isinstance(warning, bmr.MisfitWarning) for warning in told)
        counts["chronology"] += bool(faults(fit._fitted.record))
    return counts


# The law, the rows, the method, and the samples in a replicate. The first ten hold their model.
_CELLS = [
    ("logistic", 30, "averaged", 20),
    ("logistic", 2000, "averaged", 10),
    ("network", 30, "averaged", 20),
    ("network", 2000, "averaged", 5),
    ("logistic", 30, "likelihood", 10),
    ("logistic", 2000, "likelihood", 10),
    *((law, 300, "averaged", 20) for law in _SHAPES),
    ("logistic network", 1000, "auto", 4),
    ("Gaussian network", 1000, "auto", 2),
    ("Gaussian", 2000, "likelihood", 2),
    ("Clayton", 1000, "averaged", 6),
    ("Frank", 1000, "averaged", 6),
    ("Student", 1000, "averaged", 3),
    ("Clayton", 50, "averaged", 5),
    ("U-shaped", 100, "averaged", 5),
    ("dry years", 50, "averaged", 5),
    ("out of line", 40, "averaged", 5),
]

STUDIES = [
    Study(
        "adequacy",
        warned,
        {
            f"{law}, n = {n}, {method}": {"law": law, "n": n, "method": method, "samples": samples}
            for law, n, method, samples in _CELLS
        },
        replicates=10,
    )
]
