"""Each row times all that `bmr.fit` does to review its result, and divides by the time of the whole
call, with default settings and after compilation. That includes the checks of the margins and of
the dependence, and those for columns out of line, historic peaks and drift. The columns are GEV
with logistic dependence. Each time is the least of three calls.
"""

import warnings
from functools import partial

import bmrlib as bmr
from benchmarks._timing import fit, row, table, timed
from bmrlib._fit.review.review import review

FITS = [("averaged", 30, 1), ("averaged", 50, 3), ("averaged", 1000, 1), ("likelihood", 50, 1)]


def measure() -> list[dict]:
    warnings.simplefilter("ignore", bmr.BmrWarning)
    rows = []
    for method, n, p in FITS:
        whole, fitted = timed(partial(fit, table(n, p, 0), method=method), repeats=3)
        part = timed(partial(review, fitted._fitted), repeats=3)[0]
        work = f"Checks in the {method} fit to {n:,} rows of {p + 1} columns"
        rows.append(row(work, part / whole, "×", "the fit", most=0.1))
    return rows
