"""Fits have default settings, and are timed after compilation, with their checks. The pairs are
weekly, and GEV with ξ = 0.1 and logistic dependence, α = 0.5. The threshold is 0.9. Each time is
the mean over three samples. The likelihood estimator's sampler works on tables whose size hardly
depends on the number of rows, so a threshold saves it nothing.
"""

import warnings
from functools import partial

import pandas as pd

import bmrlib as bmr
from benchmarks._timing import row, timed


def seconds(method: str, n: int, threshold: float | None, seed: int) -> float:
    weeks = pd.date_range("1700-01-03", periods=n, freq="W")
    data = pd.DataFrame(bmr.Logistic(0.5).sample(n, rng=seed) ** 0.1, weeks)
    fit = partial(bmr.fit, data, method=method, threshold=threshold, progress=False, rng=0)
    return timed(fit)[0]


def measure() -> list[dict]:
    warnings.simplefilter("ignore", bmr.BmrWarning)
    rows, cases = [], [(2500, 0.9), (2500, None), (25_000, 0.9)]
    for method in ("averaged", "likelihood"):
        for threshold in (0.9, None):
            seconds(method, 200, threshold, 0)
        times = pd.DataFrame([seconds(method, *case, seed) for case in cases] for seed in range(3))
        base, whole, longer = times.mean()
        work = f"{method.capitalize()} fit with a threshold"
        rows += [
            row(f"{work}, 2,500 weeks", base, "s"),
            row(f"{work}, 2,500 weeks", base / whole, "×", "no threshold", most=0.5),
            row(f"{work}, 25,000 weeks", longer / base, "×", "2,500 weeks", most=12),
        ]
    return rows
