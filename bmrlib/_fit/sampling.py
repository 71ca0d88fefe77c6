"""The third step of a fit: running its estimator, and going on until its chains converge."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from bmrlib._core.estimator import ChainEstimator, Estimate, Plan
from bmrlib._core.progress import Progress, progress_bar
from bmrlib._fit.estimation import FittedParts, assembled
from bmrlib._fit.record.record import Record
from bmrlib._fit.review.convergence import diagnostics, faults

# How often the chains may go on. Each time at most doubles their length.
EXTENSIONS = 5


def sample(
    record: Record, plan: Plan, rng: np.random.Generator, *, progress: bool, may_extend: bool
) -> tuple[FittedParts, pd.DataFrame | None]:
    """The posterior, and the diagnostics of its chains if it has any."""
    with progress_bar(progress) as bar:
        if not isinstance(plan.estimator, ChainEstimator):
            return assembled(record, plan, plan.estimator.estimate(plan, rng, bar)), None
        estimates = plan.estimator.estimates(plan, rng, bar)
        return converged(record, plan, estimates, bar, EXTENSIONS if may_extend else 0)


def converged(
    record: Record, plan: Plan, estimates: Iterator[Estimate], bar: Progress, extensions: int
) -> tuple[FittedParts, pd.DataFrame]:
    """The first estimate to pass its diagnostics, or else that after so many ``extensions``."""
    # The matrices are small: more threads would only slow them and make results vary.
    with threadpool_limits(1):
        while True:
            fitted = assembled(record, plan, next(estimates))
            checked = diagnostics(fitted)
            if not extensions or not (wrong := faults(fitted, checked)):
                return fitted, checked
            bar.restart(wrong[0])
            extensions -= 1
