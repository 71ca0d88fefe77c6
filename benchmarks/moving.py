"""Each row times a whole call of `bmr.fit` with `location="time"` on a logistic sample with a
trend, and divides by the time of the same method, with the same kind of margins, on the same sample
without the trend. Each time is the least of two calls, after compilation. The last row times the
checks for a trend, a season and serial dependence that every fit makes.
"""

from functools import partial

import numpy as np
import pandas as pd

import bmrlib as bmr
from benchmarks._timing import row, timed
from bmrlib._fit.chronology import drift
from bmrlib._fit.record import Record

METHODS = {"likelihood": "gev", "averaged": "smooth"}


def measure() -> list[dict]:
    rows = []
    for method, margins in METHODS.items():
        fit = partial(bmr.fit, method=method, margins=margins, progress=False, rng=0)
        for n in (90, 1000):
            steady = np.log(bmr.Logistic(alpha=0.5).sample(n, rng=0))
            rising = steady + np.linspace(0, 2, n)[:, None]
            base = timed(partial(fit, steady), repeats=2)[0]
            ratio = timed(partial(fit, rising, location="time"), repeats=2)[0] / base
            work = f"{method.capitalize()} fit with a trend, n = {n}"
            rows.append(row(work, ratio, "×", "one without", most=2))

    hours = pd.date_range("1960", periods=500_000, freq="h")
    record = Record(pd.DataFrame(np.random.default_rng(0).gumbel(size=(len(hours), 50)), hours))
    seconds = timed(partial(drift, record, (), True), repeats=2)[0]
    return [*rows, row("Checks for drift, 500,000 rows of 50 columns", seconds, "s")]
