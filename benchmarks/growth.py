"""Each time is the mean over three samples of a fit with one covariate and default settings, after
compilation and with its checks. The columns are GEV with ξ = 0.1 and logistic dependence, α = 0.5.
"""

import warnings
from functools import partial
from statistics import fmean

import bmrlib as bmr
from benchmarks._timing import fit, row, table, timed

SIZES = {
    "averaged": (50, 200, 1000, 5000),
    "likelihood": (50, 200, 1000, 5000, 50_000),
    "angular": (1000, 5000, 50_000),
}


def measure() -> list[dict]:
    """For a plot, each row also has its ``method`` and its number of ``rows``."""
    warnings.simplefilter("ignore", bmr.BmrWarning)
    rows = []
    for method, sizes in SIZES.items():
        fit(table(sizes[0], 1, 0), method=method)
        for n in sizes:
            seconds = fmean(timed(partial(fit, table(n, 1, s), method=method))[0] for s in range(3))
            rows.append(row(f"{method}, {n:,} rows", seconds, "s") | {"method": method, "rows": n})
    return rows
