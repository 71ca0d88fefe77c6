"""Times are CPU seconds on one core, with default settings. A first process starts with an empty
Numba cache, and a later one with the cache that it left. Both include the imports. The other jobs
are timed after compilation, as the least of three calls, and a fit includes its checks. The columns
are GEV with ξ = 0.1 and logistic dependence, α = 0.5. The question is three quantiles at ten values
of the covariate. The file has four gauges, with dates written day first and decimal commas.
"""

import io
import os
import re
import subprocess
import sys
import warnings
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import bmrlib as bmr
from benchmarks._timing import fit, row, table, timed

README = Path(__file__).parents[1] / "README.md"
PROGRAMS = {
    "The README's example": re.findall(r"```python\n(.*?)```", README.read_text("utf-8"), re.S)[0],
    "A likelihood fit of 1,000 rows": (
        "import bmrlib as bmr; bmr.fit(bmr.Logistic(0.5).sample(1000, rng=0), rng=0)"
    ),
}
FITS = [("averaged", 50), ("averaged", 2500), ("likelihood", 50), ("likelihood", 2500)]
FITS += [("angular", 2500)]


def process(program: str, folder: str) -> float:
    """The seconds of a new process that works, and keeps Numba's cache, in ``folder``."""
    command = [sys.executable, "-c", f"{program}\nimport time; print(time.process_time())"]
    environment = os.environ | {"NUMBA_CACHE_DIR": folder, "MPLBACKEND": "Agg"}
    return float(subprocess.check_output(command, cwd=folder, env=environment).split()[-1])


def daily_file(rows: int) -> str:
    days = pd.date_range("1880-01-01", periods=rows).strftime("%d.%m.%Y").rename("date")
    values = np.random.default_rng(0).gumbel(20, 5, (rows, 4)).round(1)
    return pd.DataFrame(values, days).add_prefix("gauge").to_csv(sep=";", decimal=",")


def measure() -> list[dict]:
    warnings.simplefilter("ignore", bmr.BmrWarning)
    rows = []
    for name, program in PROGRAMS.items():
        with TemporaryDirectory() as folder:
            for which in ("first", "later"):
                rows.append(row(f"{name}, in a {which} process", process(program, folder), "s"))
    for method, n in FITS:
        seconds, fitted = timed(partial(fit, table(n, 1, 0), method=method), 3)
        question = partial(fitted.quantiles, [0.05, 0.5, 0.95], np.linspace(1, 1.3, 10))
        rows.append(row(f"Fit by the {method} method, {n:,} rows", seconds, "s"))
        if n == 2500:
            rows.append(row(f"A question to that {method} fit", timed(question, 3)[0], "s"))
    text = daily_file(30_000)
    seconds, _ = timed(lambda: bmr.read_table(io.StringIO(text)), 3)
    return [*rows, row("Reading a file of 30,000 days", seconds, "s")]
