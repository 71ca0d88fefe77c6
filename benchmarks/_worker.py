"""The jobs of ``jobs.py``, in a process of their own so that any version of bmrlib can do them.

Each line of input is a kind of job, a seed and options, as JSON. Each line of output is the CPU
seconds that it took, and whether it drew a ``ConvergenceWarning``. Use only public names here.
"""

import io
import json
import sys
import time
import warnings
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

import bmrlib as bmr

LAWS = {
    "logistic 0.5": bmr.Logistic(0.5),
    "logistic 0.9": bmr.Logistic(0.9),
    "Coles–Tawn": bmr.ColesTawn(0.5, 100),
    "three covariates": bmr.Logistic(0.5, dim=4),
}
Work = Callable[[], Any]


def fitting(seed: int, n: int, law: str = "logistic 0.5", **options: Any) -> Work:
    weeks = pd.date_range("1900-01-07", periods=n, freq="W")
    data = pd.DataFrame(LAWS[law].sample(n, rng=seed) ** 0.1, weeks).add_prefix("x")
    return partial(bmr.fit, data, progress=False, rng=seed, **options)


@cache
def fitted(method: str) -> bmr.Fit:
    return fitting(0, 1000, method=method)()


def asking(seed: int, method: str, question: str) -> Work:
    fit, x = fitted(method), np.random.default_rng(seed).uniform(1, 1.3, 10)
    return {
        "quantiles": partial(fit.quantiles, [0.05, 0.5, 0.95], x),
        "exceedance_probability": partial(fit.exceedance_probability, 1.3, x),
        "predict": partial(fit.predict, x, [0.05, 0.5, 0.95]),
        "return_levels": partial(fit.return_levels, [10, 100]),
        "return_period": partial(fit.return_period, x[0], 1.3),
        "simulate": partial(fit.simulate, 1000, rng=seed),
    }[question]


def reading(seed: int, rows: int) -> Work:
    days = pd.date_range("1880-01-01", periods=rows).strftime("%d.%m.%Y").rename("date")
    values = np.random.default_rng(seed).gumbel(20, 5, (rows, 4)).round(1)
    text = pd.DataFrame(values, days).add_prefix("gauge").to_csv(sep=";", decimal=",")
    return lambda: bmr.read_table(io.StringIO(text))


if __name__ == "__main__":
    for line in sys.stdin:
        kind, seed, options = json.loads(line)
        with warnings.catch_warnings(record=True, action="always") as caught:
            work = {"fit": fitting, "ask": asking, "read": reading}[kind](seed, **options)
            start = time.process_time()
            work()
            seconds = time.process_time() - start
        warned = any(warning.category is bmr.ConvergenceWarning for warning in caught)
        print(json.dumps([seconds, warned]), flush=True)
