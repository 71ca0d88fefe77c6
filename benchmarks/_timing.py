"""The clock and the data that the benchmarks share, and the form of their rows."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import pandas as pd

import bmrlib as bmr

T = TypeVar("T")

fit = partial(bmr.fit, progress=False, rng=0)


def timed(work: Callable[[], T], repeats: int = 1) -> tuple[float, T]:
    """The least CPU seconds that ``work`` takes in ``repeats`` calls, and its last result."""
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        result = work()
        seconds.append(time.process_time() - start)
    return min(seconds), result


def table(n: int, p: int, seed: int) -> pd.DataFrame:
    """``n`` rows of ``p`` covariates and a response."""
    return pd.DataFrame(bmr.Logistic(0.5, dim=p + 1).sample(n, rng=seed) ** 0.1).add_prefix("x")


def row(
    work: str,
    measured: float,
    unit: str,
    baseline: str = "",
    *,
    least: float | None = None,
    most: float | None = None,
) -> dict[str, Any]:
    """A row whose target, if it has one, is to be at ``least`` or at ``most`` some number."""
    fields = {"work": work, "baseline": baseline, "measured": measured, "unit": unit, "target": ""}
    if least is not None:
        return fields | {"target": f"at least {least:,g}", "met": measured >= least}
    if most is not None:
        return fields | {"target": f"at most {most:,g}", "met": measured <= most}
    return fields
